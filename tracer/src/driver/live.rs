//! Runs a live trace: drains a source, records, analyses and reports, until told to stop.

use std::{future::pending, os::fd::OwnedFd, pin::pin, time::Duration};

use anyhow::Result;
use nix::sys::signal::Signal;
use tokio::{
    io::unix::AsyncFd,
    signal::unix::{SignalKind, signal},
    time::sleep,
};

use crate::{
    analysis::Analysis,
    capture::{self, Capture, Keep, Source, clock::Clock, inspect::Inspector},
    event::{Body, Header, Mark, Span, Time, inspection::Inspection, request::Request},
    os::sys,
    output::{Sink, Tee, summary::Entries},
    recording::{
        destination::Destination,
        recorder::{self, Recorder},
    },
};

/// After a drain the collector sleeps this long, so that one wake-up serves many events.
const PAUSE: Duration = Duration::from_millis(10);

const FIRST_PAUSE: Duration = Duration::from_millis(1);

pub struct Live<S> {
    pub analysis: Analysis,
    /// The caller's sink, and one that makes the entries of a directory's summary.
    pub sinks: Tee<S, Entries>,
    readiness: AsyncFd<OwnedFd>,
    clock: Clock,
    inspector: Inspector,
    source: Box<dyn Source>,
    header: Header,
    recorder: Option<Recorder>,
    pause: Duration,
    /// For `--no-args`.
    pub hides_names: bool,
}

pub fn runtime() -> Result<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?)
}

/// Completes at SIGINT, SIGTERM or SIGHUP. One that is ignored, as under nohup, stays so.
pub fn termination() -> Result<impl Future<Output = ()>> {
    let listen = |which: Signal| {
        (which != Signal::SIGHUP || !sys::is_ignored(which))
            .then(|| signal(SignalKind::from_raw(which as i32)))
    };
    let mut signals = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]
        .into_iter()
        .filter_map(listen)
        .collect::<Result<Vec<_>, _>>()?;
    Ok(std::future::poll_fn(move |context| {
        let came = signals
            .iter_mut()
            .any(|signal| signal.poll_recv(context).is_ready());
        if came {
            std::task::Poll::Ready(())
        } else {
            std::task::Poll::Pending
        }
    }))
}

impl<S: Sink> Live<S> {
    /// With the probes as its source.
    pub fn start(
        options: capture::Options,
        destination: Option<Destination>,
        analysis: Analysis,
        sink: S,
    ) -> Result<Self> {
        // A small ring would overflow during the pause.
        let pause = PAUSE.min(Duration::from_nanos(
            u64::from(options.tuning.buffer_size) * 4,
        ));
        let hides_names = options.tuning.no_args;
        let batch_bytes = destination.as_ref().and_then(recorder::batch_bytes);
        let (capture, header) = Capture::start(capture::Options {
            batch_bytes,
            ..options
        })?;
        let live = Self::new(Box::new(capture), header, destination, analysis, sink)?;
        Ok(Self {
            pause,
            hides_names,
            ..live
        })
    }

    pub fn new(
        source: Box<dyn Source>,
        header: Header,
        destination: Option<Destination>,
        mut analysis: Analysis,
        mut sink: S,
    ) -> Result<Self> {
        // A full quota must be an error to report, not a signal to die of.
        sys::set_ignored(Signal::SIGXFSZ, true);
        let readiness = sys::register(source.descriptor())?;
        let recorder = destination
            .map(|destination| Recorder::start(destination, &header))
            .transpose()?;
        sink.begin(&analysis.begin(&header))?;
        analysis.engine.ask_for_inspections();
        let mut live = Self {
            analysis,
            sinks: Tee(
                sink,
                recorder
                    .as_ref()
                    .is_some_and(Recorder::has_summary)
                    .then(Entries::default),
            ),
            readiness,
            clock: source.clock(),
            inspector: Inspector::new(source.clock()),
            source,
            header,
            recorder,
            pause: PAUSE,
            hides_names: false,
        };
        live.dispatch_opening()?;
        live.flush()?;
        Ok(live)
    }

    fn dispatch(&mut self) -> Result<()> {
        let events = self.source.queue().take();
        if let Some(recorder) = &mut self.recorder {
            events.iter().try_for_each(|event| recorder.event(event))?;
        }
        Ok(events
            .iter()
            .try_for_each(|event| super::feed::event(&mut self.analysis, &mut self.sinks, event))?)
    }

    fn dispatch_opening(&mut self) -> Result<()> {
        self.dispatch()?;
        self.recorder.iter_mut().try_for_each(Recorder::opened)
    }

    fn flush(&mut self) -> Result<()> {
        self.recorder.iter_mut().try_for_each(Recorder::flush)?;
        self.summarise();
        Ok(self.sinks.flush()?)
    }

    fn summarise(&mut self) {
        if let (Some(recorder), Some(Entries(lines))) = (&mut self.recorder, &mut self.sinks.1)
            && !lines.is_empty()
        {
            recorder.summarise(&std::mem::take(lines));
        }
    }

    /// The time of the oldest event that is on the disk.
    pub fn oldest_recorded(&self) -> Option<Time> {
        Some(
            self.recorder
                .as_ref()?
                .oldest()
                .unwrap_or(self.header.started),
        )
    }

    /// Begins a new piece of the recording, if `is_due` says so.
    fn rotate_if(&mut self, is_due: fn(&Recorder) -> bool) -> Result<()> {
        let Some(recorder) = self.recorder.as_mut().filter(|recorder| is_due(recorder)) else {
            return Ok(());
        };
        recorder.rotate(&self.header)?;
        if recorder.is_down() {
            return Ok(());
        }
        let model = &self.analysis.model;
        self.source
            .queue()
            .open_piece(model.listing(), model.is_whole());
        self.dispatch_opening()
    }

    /// Handles one batch. True if the source has nothing more.
    fn step(&mut self, keep: Keep<'_>) -> Result<bool> {
        self.rotate_if(Recorder::wants_rotation)?;
        // Read first: every event before this moment is then in the drain.
        let now = self.clock.now();
        if self.analysis.engine.due().is_some_and(|due| due <= now) || !self.inspector.is_idle() {
            self.source.refresh();
        }
        let empty = self.source.drain(keep)?;
        // An answer must not come before the events that it already reflects.
        while empty && let Some(inspection) = self.inspector.answer() {
            self.source
                .queue()
                .push(self.clock.now(), Body::Inspection(inspection.into()));
        }
        self.dispatch()?;
        if empty && self.analysis.engine.due().is_some_and(|due| due <= now) {
            // A replay meets its deadlines by these, as the live run did.
            self.source.queue().push(now, Body::Tick(Mark {}));
            self.dispatch()?;
        }
        if self.inspector.is_idle() {
            self.inspect_for_rules();
        }
        self.flush()?;
        Ok(empty)
    }

    fn inspect_for_rules(&mut self) {
        if let Some(request) = self.analysis.engine.take_request(&self.analysis.model) {
            self.inspect(request);
        }
    }

    /// The answer comes as an event.
    pub fn inspect(&mut self, mut request: Request) {
        request.hides_names = self.hides_names;
        self.inspector.ask(request);
    }

    fn due(&self) -> Option<Time> {
        self.analysis
            .engine
            .due()
            .into_iter()
            .chain(self.source.due())
            .min()
    }

    /// Sleeps until there is work. When the machine is idle, nothing wakes the collector.
    async fn idle(&self) -> Result<()> {
        let until = |due: Time| (due - self.clock.now()).duration();
        sleep(
            self.due()
                .map_or(self.pause, |due| until(due).min(self.pause)),
        )
        .await;
        let deadline = async {
            match self.due() {
                Some(due) => sleep(until(due)).await,
                None => pending().await,
            }
        };
        tokio::select! {
            ready = self.readiness.readable() => ready?.clear_ready(),
            () = deadline => {}
            () = self.inspector.answered.notified() => {}
        }
        Ok(())
    }

    /// Traces until `stop` completes. `keep` may change or drop each event.
    pub async fn until<T>(&mut self, stop: impl Future<Output = T>, keep: Keep<'_>) -> Result<T> {
        let mut stop = pin!(stop);
        loop {
            let empty = self.step(keep)?;
            tokio::select! {
                biased;
                value = &mut stop => return Ok(value),
                () = tokio::task::yield_now(), if !empty => {}
                result = self.idle(), if empty => result?,
            }
        }
    }

    /// Takes in what is queued now. A storm could go on for ever, so it stops at the present.
    pub fn catch_up(&mut self, keep: Keep<'_>) -> Result<()> {
        let now = self.clock.now();
        self.source.refresh();
        while !self.step(keep)? && self.analysis.model.now().time < now {}
        Ok(())
    }

    /// Traces until `is_done` says so, or for `limit` at most. Returns whether it said so.
    pub async fn until_done(
        &mut self,
        limit: Span,
        keep: Keep<'_>,
        is_done: impl Fn(&Analysis) -> bool,
    ) -> Result<bool> {
        let end = self.clock.now() + limit;
        self.catch_up(keep)?;
        let mut pause = FIRST_PAUSE;
        while !is_done(&self.analysis) {
            if self.clock.now() >= end {
                return Ok(false);
            }
            self.until(sleep(pause), keep).await?;
            self.catch_up(keep)?;
            pause = PAUSE.min(pause * 2);
        }
        Ok(true)
    }

    /// Inspects, and waits until the model has the answer. A read of `/proc` can hang, so an empty
    /// answer stands in after `limit`.
    pub async fn look(&mut self, request: Request, limit: Span, keep: Keep<'_>) -> Result<()> {
        let empty = Inspection {
            partial: true,
            ..Inspection::empty(request.purpose, request.about.clone())
        };
        let asked = self.analysis.model.now();
        self.inspect(request);
        let is_answered = |analysis: &Analysis| {
            let latest = analysis.model.inspection.as_ref();
            latest.is_some_and(|(at, answer)| *at > asked && answer.purpose == empty.purpose)
        };
        if !self.until_done(limit, keep, is_answered).await? {
            self.add(Body::Inspection(empty.into()))?;
        }
        Ok(())
    }

    /// Puts an event of the driver's own into the trace.
    pub fn add(&mut self, body: Body) -> Result<()> {
        self.source.queue().push(self.clock.now(), body);
        self.dispatch()?;
        self.flush()
    }

    pub fn now(&self) -> Time {
        self.clock.now()
    }

    /// Ends the recording and the output. The source is still to be closed, which is slow.
    pub fn finish(mut self, keep: Keep<'_>) -> Result<(Analysis, S, Box<dyn Source>)> {
        self.catch_up(keep)?;
        self.rotate_if(Recorder::is_down)?;
        self.inspect_for_rules();
        for inspection in self.inspector.finish() {
            self.source
                .queue()
                .push(self.clock.now(), Body::Inspection(inspection.into()));
        }
        self.source.finish()?;
        self.source
            .queue()
            .push(self.clock.now(), Body::End(Mark {}));
        self.dispatch()?;
        self.summarise();
        self.recorder.iter_mut().try_for_each(Recorder::close)?;
        self.sinks.end(&self.analysis)?;
        self.sinks.flush()?;
        super::save_baseline(&self.analysis)?;
        Ok((self.analysis, self.sinks.0, self.source))
    }
}
