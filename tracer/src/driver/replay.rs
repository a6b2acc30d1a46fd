//! Feeds a recording to whatever wants its events.

use std::{
    ops::ControlFlow,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use super::{coverage::Coverage, feed};
use crate::{
    analysis::{Analysis, downtime::Gap},
    event::{
        Body, Span, Time,
        omission::{Downtime, Omission, Place},
        period::Period,
    },
    limits::{INCIDENT, LONGEST_WAIT},
    options::window::Window,
    output::{Sink, dated},
    recording::{
        catalog::{Catalog, Files, Outline},
        missing::Missing,
        reader::{Item, Reader, is_live},
        redact::{self, Redactor},
    },
    text,
};

/// Where the packaged service records.
const RECORDER: &str = "/var/log/tracer";
/// A quick replay shows no progress bar.
const QUICK: Duration = Duration::from_millis(500);
const EVENTS_BETWEEN_LOOKS: u64 = 4096;

/// For a question that names no file. `None` if the service has never run.
pub fn recorder() -> Result<Option<PathBuf>> {
    match std::fs::read_dir(RECORDER).map(|mut entries| entries.next()) {
        Ok(Some(_)) => Ok(Some(RECORDER.into())),
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
            bail!("only root may read the flight recorder in {RECORDER}; ask again with sudo")
        }
        _ => Ok(None),
    }
}

pub fn file_or_recorder(file: Option<PathBuf>) -> Result<PathBuf> {
    if let Some(file) = file {
        return Ok(file);
    }
    let Some(directory) = recorder()? else {
        bail!(
            "name a recording, or turn on the flight recorder with `sudo systemctl enable --now \
             tracer`"
        )
    };
    text::tell(&format!("reading the flight recorder in {RECORDER}"));
    Ok(directory)
}

fn bar() -> Result<ProgressBar> {
    let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} {eta}")?;
    Ok(bar.with_style(style).with_finish(ProgressFinish::AndClear))
}

/// What one pass over a recording came to.
struct Pass {
    result: Result<()>,
    notes: Vec<String>,
    omissions: Vec<Omission>,
}

impl Pass {
    /// `asked` decides which omissions matter.
    fn make(
        mut reader: Reader,
        asked: Period,
        bar: &ProgressBar,
        progress: bool,
        mut visit: impl FnMut(Item) -> Result<ControlFlow<()>>,
    ) -> Self {
        let mut coverage = Coverage::new(asked);
        let mut visit_all = || {
            let mut is_due = progress;
            let mut count = 0;
            while let Some(item) = reader.next()? {
                coverage.observe(&item);
                if visit(item)?.is_break() {
                    break;
                }
                count += 1;
                if is_due && count % EVENTS_BETWEEN_LOOKS == 0 && bar.elapsed() > QUICK {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                    is_due = false;
                }
            }
            Ok(())
        };
        let result = visit_all();
        bar.finish_and_clear();
        Self {
            result,
            notes: reader.notes.iter().map(str::to_owned).collect(),
            omissions: coverage.finish(reader.take_omissions()),
        }
    }

    /// A pass over all of a recording. A pipe is followed as it comes.
    fn whole(
        path: &Path,
        progress: bool,
        visit: impl FnMut(Item) -> Result<ControlFlow<()>>,
    ) -> Result<Self> {
        let bar = bar()?;
        let reader = Catalog::open(path)?.read(&bar);
        let progress = progress && !is_live(path);
        Ok(Self::make(reader, Period::default(), &bar, progress, visit))
    }

    /// After an error, the error is all there is to say.
    fn warn(&self) {
        if self.result.is_err() {
            return;
        }
        self.notes.iter().for_each(|note| text::warn(note));
        for omission in &self.omissions {
            // The output itself has a line for each rest between two runs.
            if !matches!(omission, Omission::Unrecorded(_, Downtime::BetweenRuns)) {
                text::warn(&Missing(omission).to_string());
            }
        }
    }
}

pub fn read(
    path: &Path,
    progress: bool,
    visit: impl FnMut(Item) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let pass = Pass::whole(path, progress, visit)?;
    pass.warn();
    pass.result
}

/// The part of a recording that a question is about. It can be read more than once.
pub struct Excerpt {
    files: Files,
    /// No event from this time on is needed.
    pub horizon: Option<Time>,
    pub period: Period,
    /// The part of the period that is read. What is missing elsewhere does not matter.
    relevant: Period,
    /// The time of the first event of the whole recording.
    pub oldest: Option<Time>,
    /// How far past the period to read. A finding can come after its time.
    pub overrun: Span,
    pub redact: bool,
    /// A pass has met an omission that could hide a finding.
    pub is_incomplete: bool,
    /// The warnings have been shown.
    has_warned: bool,
}

impl Excerpt {
    pub fn open(path: &Path, window: &Window) -> Result<Self> {
        let mut excerpt = Self {
            files: Catalog::open(path)?.into_files()?,
            horizon: None,
            period: Period::default(),
            relevant: Period::default(),
            oldest: None,
            overrun: LONGEST_WAIT,
            redact: false,
            is_incomplete: false,
            has_warned: false,
        };
        let files = &mut excerpt.files;
        excerpt.oldest = files.start();
        // Reading it will tell what is wrong with a file that has no start.
        let Some(start) = files.start().filter(|_| window.is_given()) else {
            return Ok(excerpt);
        };
        let end = window.is_daily().then(|| files.end()).flatten();
        let period = window.within(Period {
            from: start,
            until: end.unwrap_or(start).max(start),
        });
        ensure!(
            period.from <= period.until,
            "--since is {}, which is after --until, {}",
            dated(period.from),
            dated(period.until)
        );
        // The causes of what happened in the period may lie a little before it.
        excerpt.horizon = files.narrow(period.widened(INCIDENT, LONGEST_WAIT));
        (excerpt.period, excerpt.relevant) = (period, period);
        Ok(excerpt)
    }

    /// Leaves out the pieces before the first and after the last in which `word` occurs. One more
    /// stays at the start, for the causes.
    pub fn narrow_to(&mut self, word: &[u8]) {
        let Some(period) = self.files.mentions(word) else {
            return;
        };
        self.horizon = self.files.narrow(period).or(self.horizon);
        self.relevant = self.relevant.shared_with(period);
    }

    pub fn outlines(&self) -> Option<Vec<Outline>> {
        self.files.outlines()
    }

    /// A replay of items that the caller makes. `rotated` is when the first piece began, if older
    /// ones are gone.
    pub fn outline<'a, S: Sink>(
        &self,
        analysis: &'a mut Analysis,
        sink: &'a mut S,
        rotated: Option<Time>,
    ) -> OutlineReplay<'a, S> {
        let place = |until| Place {
            piece: None,
            period: Period {
                until,
                ..Period::default()
            },
        };
        OutlineReplay {
            omissions: rotated
                .map(place)
                .map(Omission::RotatedAway)
                .into_iter()
                .collect(),
            coverage: Coverage::new(self.period),
            run: self.run(analysis, sink),
        }
    }

    fn run<'a, S>(&self, analysis: &'a mut Analysis, sink: &'a mut S) -> Run<'a, S> {
        analysis.asked = self.period;
        Run {
            analysis,
            sink,
            last: self.period.until + self.overrun,
            horizon: self.horizon,
            has_begun: false,
            is_past: false,
        }
    }

    pub fn analyse(
        &mut self,
        progress: bool,
        analysis: &mut Analysis,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let bar = bar()?;
        let reader = self.files.read(&bar);
        let mut redactor = Redactor::default();
        let mut run = self.run(analysis, sink);
        let mut pass = Pass::make(reader, self.relevant, &bar, progress, |mut item| {
            if self.redact {
                redactor.redact(&mut item);
            }
            run.take(item)
        });
        if !std::mem::replace(&mut self.has_warned, true) {
            pass.warn();
        }
        self.is_incomplete |= pass.omissions.iter().any(Omission::could_hide_finding);
        if self.redact {
            pass.omissions.iter_mut().for_each(redact::omission);
        }
        run.finish(pass)
    }
}

pub struct OutlineReplay<'a, S> {
    run: Run<'a, S>,
    coverage: Coverage,
    omissions: Vec<Omission>,
}

impl<S: Sink> OutlineReplay<'_, S> {
    pub fn take(&mut self, item: Item) -> Result<()> {
        self.coverage.observe(&item);
        self.run.take(item).map(drop)
    }

    pub fn sink(&mut self) -> &mut S {
        self.run.sink
    }

    pub fn finish(self) -> Result<()> {
        let pass = Pass {
            result: Ok(()),
            notes: Vec::new(),
            omissions: self.coverage.finish(self.omissions),
        };
        pass.warn();
        self.run.finish(pass)
    }
}

struct Run<'a, S> {
    analysis: &'a mut Analysis,
    sink: &'a mut S,
    /// Later events are passed over.
    last: Time,
    /// The reading stops at this time.
    horizon: Option<Time>,
    has_begun: bool,
    is_past: bool,
}

impl<S: Sink> Run<'_, S> {
    fn take(&mut self, item: Item) -> Result<ControlFlow<()>> {
        let Self { analysis, sink, .. } = self;
        match &item {
            Item::Header(header) if self.has_begun && header.started > self.last => {
                let rebooted = header.boot_id != analysis.header.boot_id;
                self.fall_silent(header.started, rebooted)?;
            }
            Item::Header(header) => {
                self.has_begun = true;
                feed::end_of_run(analysis, *sink)?;
                sink.begin(&analysis.begin(header))?;
            }
            Item::Event(event) if self.horizon.is_some_and(|horizon| event.time >= horizon) => {
                return Ok(ControlFlow::Break(()));
            }
            // The events that were lost just before the first one after the period may lie in it.
            Item::Event(event)
                if event.time > self.last
                    && (self.is_past || !matches!(event.body, Body::Lost(_))) =>
            {
                self.is_past = true;
            }
            Item::Event(event) => {
                if let Some(gap) = analysis.downtime.gap_before(event.time)
                    && gap.until.max(gap.from) >= analysis.period.from
                {
                    sink.gap(gap)?;
                }
                feed::event(analysis, *sink, event)?;
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// The next run begins only after the period.
    fn fall_silent(&mut self, until: Time, rebooted: bool) -> Result<()> {
        let from = self.analysis.model.now().time;
        if !std::mem::replace(&mut self.is_past, true) && from < self.analysis.period.until {
            self.sink.gap(Gap {
                from,
                until,
                rebooted,
            })?;
        }
        Ok(())
    }

    /// What precedes a damaged line is still reported.
    fn finish(self, pass: Pass) -> Result<()> {
        for omission in pass.omissions {
            self.analysis.completeness.omit(omission);
        }
        if pass.result.is_err() {
            feed::pending(self.analysis, self.sink)?;
            return pass.result;
        }
        feed::end_of_run(self.analysis, self.sink)?;
        self.sink.end(self.analysis)?;
        super::save_baseline(self.analysis)
    }
}

/// Analyses a recording into `sink`. A pipe is followed as it comes, unless a window is given.
pub fn analyse(
    path: &Path,
    window: &Window,
    progress: bool,
    analysis: &mut Analysis,
    sink: &mut impl Sink,
) -> Result<()> {
    if window.is_given() {
        return Excerpt::open(path, window)?.analyse(progress, analysis, sink);
    }
    let mut run = Run {
        analysis,
        sink,
        last: Time(i64::MAX),
        horizon: None,
        has_begun: false,
        is_past: false,
    };
    let pass = Pass::whole(path, progress, |item| run.take(item))?;
    pass.warn();
    run.finish(pass)
}
