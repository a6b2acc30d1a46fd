//! The view over a live capture.

use std::{
    collections::VecDeque,
    io,
    pin::pin,
    time::{Duration, Instant},
};

use anyhow::Result;
use tokio::{sync::Notify, time::sleep_until};

use super::{
    board::Board,
    draw::draw,
    keys::{self, Action},
    screen::{Input, Screen},
    state::State,
};
use crate::{
    analysis::{Analysis, Policy, gate::Verdict},
    capture,
    driver::{
        feed,
        live::{self, Live},
    },
    event::{Event, Filter, Who, inspection::Purpose, request::Request},
    findings::Report,
    model::Model,
    output::{
        Sink,
        lines::{Format, Lines},
        notices,
        style::Painter,
    },
    recording::destination::Destination,
    text::outlet::Outlet,
    words,
};

pub use super::screen::is_available;

/// Events kept to show as evidence, and as a process's own.
const RECENT: usize = 2048;
/// The least time between two frames for events. A finding or a key is drawn at once.
const FRAME: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_millis(10);
/// The selected process is inspected again with the first frame after this. It is longer than the
/// rate's window, so that an idle view comes to rest.
const STALE: Duration = Duration::from_millis(2500);
const RATE_WINDOW: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Feed {
    pub board: Board,
    recent: VecDeque<Event>,
    changed: bool,
    urgent: bool,
    wake: std::rc::Rc<Notify>,
}

impl Sink for Feed {
    fn event(&mut self, _: &Analysis, event: &Event) -> io::Result<()> {
        self.recent
            .drain(..self.recent.len().saturating_sub(RECENT));
        self.recent.push_back(event.clone());
        if !std::mem::replace(&mut self.changed, true) {
            self.wake.notify_one();
        }
        Ok(())
    }

    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
        let recent = &self.recent;
        self.board.add(report, |seq| {
            recent.get(recent.binary_search_by_key(&seq, |event| event.seq).ok()?)
        });
        self.changed = true;
        self.urgent |= matches!(report, Report::Finding(finding) if !finding.routine);
        self.wake.notify_one();
        Ok(())
    }
}

/// Events a second, over the last window.
struct Rate {
    since: Instant,
    events: u64,
    value: u64,
}

impl Rate {
    /// When the figure on the screen will be out of date. An idle machine has no such moment.
    fn due(&self, events: u64) -> Option<Instant> {
        (self.value > 0 || events > self.events).then(|| self.since + RATE_WINDOW)
    }

    fn measure(&mut self, events: u64) {
        if self.since.elapsed() >= RATE_WINDOW {
            let value =
                ((events - self.events) as f64 / self.since.elapsed().as_secs_f64()).round() as u64;
            *self = Self {
                since: Instant::now(),
                events,
                value,
            };
        }
    }
}

fn status(analysis: &Analysis, rate: u64, paused: bool) -> String {
    let mode = if paused {
        "PAUSED, still collecting"
    } else {
        "live"
    };
    let lost = if analysis.summary.lost == 0 {
        "0 lost".into()
    } else {
        format!("{} LOST", analysis.summary.lost)
    };
    format!(
        "{mode}  |  {}  |  {rate}/s  |  {lost}",
        words::count(analysis.summary.events, "event")
    )
}

async fn show(live: &mut Live<Feed>, routine: bool, stop: impl Future<Output = ()>) -> Result<()> {
    let mut screen = Screen::open()?;
    let mut state = State::new(false, routine);
    let mut stop = pin!(stop);
    let mut rate = Rate {
        since: Instant::now(),
        events: live.analysis.summary.events,
        value: 0,
    };
    let mut frozen: Option<(Model, Board)> = None;
    let wake = live.sinks.0.wake.clone();
    let mut inspected: Option<(Who, Instant)> = None;
    let mut drawn = Instant::now();
    let mut next_frame = Some(Instant::now());
    loop {
        let events = live.analysis.summary.events;
        let is_due = next_frame.is_some_and(|due| due <= Instant::now());
        if is_due && !screen.is_ready() {
            next_frame = Some(Instant::now() + RETRY);
        } else if is_due {
            rate.measure(events);
            let (model, board) = frozen.as_ref().map_or(
                (&live.analysis.model, &live.sinks.0.board),
                |(model, board)| (model, board),
            );
            state.update(model, board, |process| live.analysis.selects(process));
            state.update_events(live.sinks.0.recent.iter().rev());
            screen.wants_mouse = state.mouse;
            let status = status(&live.analysis, rate.value, frozen.is_some());
            screen.draw(|frame| draw(frame, &mut state, model, &status))?;
            drawn = Instant::now();
            if let Some(who) = state.selected_process()
                && inspected.is_none_or(|(last, at)| last != who || at.elapsed() > STALE)
            {
                inspected = Some((who, drawn));
                live.inspect(Request::of_waits(Purpose::User, vec![who.pid]));
            }
            live.sinks.0.changed = false;
            live.sinks.0.urgent = false;
            next_frame = rate.due(events);
        }
        let wait = async {
            tokio::select! {
                () = &mut stop => Ok(Some(Input::Closed)),
                input = screen.input() => input.map(Some),
                () = wake.notified() => Ok(None),
                () = sleep_until(next_frame.unwrap_or(drawn).into()), if next_frame.is_some() => Ok(None),
            }
        };
        match live.until(wait, &mut |_| true).await?? {
            Some(Input::Closed) => return Ok(()),
            Some(Input::Keys(pressed)) => {
                let mut paused = frozen.is_some();
                for key in pressed {
                    match keys::handle(&mut state, &key) {
                        Some(Action::Quit) => return Ok(()),
                        Some(Action::Suspend) => screen.suspend(true),
                        Some(Action::Pause) => paused = !paused,
                        _ => {}
                    }
                }
                if paused != frozen.is_some() {
                    frozen =
                        paused.then(|| (live.analysis.model.clone(), live.sinks.0.board.clone()));
                }
                next_frame = Some(drawn + RETRY);
            }
            Some(Input::Redraw) => next_frame = Some(Instant::now()),
            None if live.sinks.0.changed => {
                let due = drawn + if live.sinks.0.urgent { RETRY } else { FRAME };
                next_frame = Some(next_frame.map_or(due, |planned| planned.min(due)));
            }
            None => {}
        }
    }
}

pub async fn watch(
    format: Format,
    policy: &Policy,
    options: capture::Options,
    destination: Option<Destination>,
) -> Result<Verdict> {
    let termination = live::termination()?;
    let routine = policy.shows_routine();
    let mut live = Live::start(
        options,
        destination,
        Analysis::new(Filter::default(), policy.clone()),
        Feed::default(),
    )?;
    let shown = show(&mut live, routine, termination).await;
    let (analysis, feed, source) = live.finish(&mut |_| true)?;
    source.close(true);
    shown?;
    // The findings would otherwise vanish with the view. The terminal may be gone, which is no
    // error.
    let mut lines = Lines::new(
        Outlet::new(io::stdout()),
        format,
        Painter::for_stream(&io::stdout()),
        routine,
    );
    let reports: Vec<_> = feed
        .board
        .shown(true)
        .into_iter()
        .map(|entry| Report::Finding(entry.finding))
        .collect();
    _ = feed::reports(&analysis, &mut lines, &reports)
        .and_then(|()| lines.end(&analysis))
        .and_then(|()| lines.out.close());
    notices::print(&analysis, routine);
    Ok(analysis.verdict())
}
