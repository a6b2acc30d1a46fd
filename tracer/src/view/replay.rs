//! The view over a recording, which steps through it in both directions.

use std::{io, path::Path, pin::pin, time::Duration};

use anyhow::{Result, ensure};

use super::{
    board::Board,
    draw::draw,
    keys::{self, Action},
    screen::{self, Input, Screen},
    state::{Pane, State},
};
use crate::{
    analysis::Analysis,
    drive::{live, replay},
    findings::{Report, limits::SETTLE},
    model::Model,
    output::{Sink, describe, style},
    trace::{Body, Event, Header, period::Window},
};

/// About a gigabyte of memory.
const MOST_EVENTS: usize = 3_000_000;
/// A step back replays from the last copy of the model, of which at most this many are kept.
const CHECKPOINTS: usize = 64;

/// Positions count the events that have happened.
#[derive(Default)]
struct Timeline {
    events: Vec<Event>,
    /// The positions that the arrow keys stop at.
    stops: Vec<usize>,
    headers: Vec<(usize, Header)>,
    reports: Vec<(usize, Report)>,
    checkpoints: Vec<(usize, Model)>,
    spacing: usize,
}

impl Sink for Timeline {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        self.headers.push((self.events.len(), header.clone()));
        Ok(())
    }

    fn report(&mut self, report: &Report) -> io::Result<()> {
        // A finding may be reported a second late, and belongs where its cause has just taken
        // effect.
        let settled = match report {
            Report::Finding(finding) => finding.time + SETTLE,
            Report::Repeat(_, repeat) => repeat.time + SETTLE,
        };
        let position = self.events.partition_point(|event| event.time < settled);
        self.reports.insert(
            self.reports.partition_point(|(at, _)| *at <= position),
            (position, report.clone()),
        );
        Ok(())
    }

    /// Keeps every event, since the model needs also those that the filters hide.
    fn feed(&mut self, analysis: &mut Analysis, event: &Event) -> io::Result<()> {
        if self.events.len() == MOST_EVENTS {
            return Err(io::Error::other(format!(
                "the view holds at most {MOST_EVENTS} events; open one piece, or filter with \
                 `replay --json`"
            )));
        }
        let step = analysis.feed(event);
        self.reports(&step.due)?;
        self.events.push(event.clone());
        self.reports(&step.caused)?;
        if step.selected
            && !matches!(
                event.body,
                Body::Snapshot(_) | Body::Found(_) | Body::User(_) | Body::Tick(_)
            )
        {
            self.stops.push(self.events.len());
        }
        if self.events.len().is_multiple_of(1024 << self.spacing) {
            self.checkpoints
                .push((self.events.len(), analysis.model.clone()));
            if self.checkpoints.len() == CHECKPOINTS {
                self.spacing += 1;
                self.checkpoints
                    .retain(|(position, _)| position.is_multiple_of(1024 << self.spacing));
            }
        }
        Ok(())
    }
}

struct Cursor {
    position: usize,
    model: Model,
}

impl Timeline {
    fn seek(&self, cursor: &mut Cursor, to: usize) {
        let checkpoint = self
            .checkpoints
            .iter()
            .rfind(|(position, _)| *position <= to);
        if to < cursor.position
            || checkpoint.is_some_and(|(position, _)| *position > cursor.position)
        {
            (cursor.position, cursor.model) = checkpoint.cloned().unwrap_or_default();
        }
        for position in cursor.position..to {
            if let Ok(index) = self
                .headers
                .binary_search_by_key(&position, |(position, _)| *position)
            {
                cursor.model = Model::new(&self.headers[index].1);
            }
            cursor.model.apply(&self.events[position]);
        }
        cursor.position = to;
    }

    fn board(&self, position: usize) -> Board {
        let mut board = Board::default();
        let event = |seq| {
            self.events.get(
                self.events
                    .binary_search_by_key(&seq, |event| event.seq)
                    .ok()?,
            )
        };
        self.reports
            .iter()
            .take_while(|(at, _)| *at <= position)
            .for_each(|(_, report)| board.add(report, event));
        board
    }

    fn target(&self, position: usize, action: Action, routine: bool) -> Option<usize> {
        let findings = self.reports.iter().filter(
            |(_, report)| matches!(report, Report::Finding(finding) if routine || !finding.routine),
        );
        let mut findings = findings.map(|(at, _)| *at);
        match action {
            Action::StepFinding { forward: true } => findings.find(|at| *at > position),
            Action::StepFinding { forward: false } => findings.rfind(|at| *at < position),
            Action::StepEvent(by) => {
                let here = self
                    .stops
                    .partition_point(|stop| *stop <= position)
                    .saturating_sub(1);
                self.stops
                    .get(here.saturating_add_signed(by))
                    .or(self.stops.last())
                    .copied()
            }
            _ => None,
        }
    }

    fn status(&self, position: usize) -> String {
        let passed = self.stops.partition_point(|stop| *stop <= position);
        let event = passed
            .checked_sub(1)
            .map(|last| &self.events[self.stops[last] - 1]);
        let event = event.map_or_else(String::new, |event| {
            format!("{}  {}", style::clock(event.time), describe(&event.body))
        });
        let lost = self.events[..position].iter().filter_map(|event| {
            if let Body::Lost(lost) = &event.body {
                Some(lost.count)
            } else {
                None
            }
        });
        let lost = lost
            .reduce(u64::saturating_add)
            .map_or_else(String::new, |lost| format!("{lost} LOST  "));
        format!("{passed}/{}  {lost}{event}", self.stops.len())
    }
}

async fn browse(timeline: &Timeline, analysis: &Analysis, routine: bool) -> Result<()> {
    let mut screen = Screen::open()?;
    let mut state = State::new(true, routine);
    let mut stop = pin!(live::termination()?);
    let mut cursor = Cursor {
        position: 0,
        model: Model::default(),
    };
    let first_finding = timeline.target(0, Action::StepFinding { forward: true }, routine);
    timeline.seek(
        &mut cursor,
        first_finding
            .or(timeline.stops.first().copied())
            .unwrap_or(0),
    );
    let mut board = timeline.board(cursor.position);
    loop {
        let drawn = screen.is_ready();
        if drawn {
            state.update(&cursor.model, &board, |process| analysis.selects(process));
            let status = timeline.status(cursor.position);
            screen.draw(|frame| draw(frame, &mut state, &cursor.model, &status))?;
        }
        let hidden = !screen.is_shown();
        let input = tokio::select! {
            () = &mut stop => Input::Closed,
            () = screen::lost(), if hidden => Input::Closed,
            input = screen.input() => input?,
            () = tokio::time::sleep(Duration::from_millis(5)), if !drawn => Input::Redraw,
        };
        let pressed = match input {
            Input::Closed => return Ok(()),
            Input::Redraw => continue,
            Input::Keys(pressed) => pressed,
        };
        for key in pressed {
            match keys::press(&mut state, key) {
                Some(Action::Quit) => return Ok(()),
                Some(Action::Suspend) => screen.suspend(true),
                Some(action)
                    if let Some(to) = timeline.target(cursor.position, action, state.routine) =>
                {
                    timeline.seek(&mut cursor, to);
                    board = timeline.board(to);
                    if let Action::StepFinding { .. } = action {
                        state.pane = Pane::Findings;
                        state.finding = usize::MAX - 1;
                        state.detail_scroll = 0;
                    }
                }
                _ => {}
            }
            state.update(&cursor.model, &board, |process| analysis.selects(process));
        }
    }
}

pub fn show(path: &Path, window: &Window, analysis: &mut Analysis, routine: bool) -> Result<()> {
    ensure!(
        screen::is_available(),
        "--ui needs a terminal; without it, replay prints lines"
    );
    let mut timeline = Timeline::default();
    replay::analyse(path, window, true, analysis, &mut timeline)?;
    live::runtime()?.block_on(browse(&timeline, analysis, routine))
}
