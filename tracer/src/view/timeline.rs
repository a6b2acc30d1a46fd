//! A recording in memory, with the model at any point of it.

use std::io;

use anyhow::Result;

use super::{board::Board, keys::Action};
use crate::{
    analysis::Analysis,
    event::{Body, Event, Header, period::Period},
    findings::Report,
    limits::SETTLE,
    model::Model,
    options::window::Window,
    os::memory,
    output::{Sink, describe, style},
};

/// About a gigabyte of memory.
const MOST_EVENTS: usize = 3_000_000;
const GROWTH: usize = 8192;
/// A step back replays from the last copy of the model, of which at most this many are kept.
const CHECKPOINTS: usize = 64;

/// Positions count the events that have happened.
#[derive(Default)]
pub struct Timeline {
    pub events: Vec<Event>,
    /// The positions that the arrow keys stop at.
    pub stops: Vec<usize>,
    headers: Vec<(usize, Header)>,
    reports: Vec<(usize, Report)>,
    pub checkpoints: Vec<(usize, Model)>,
    spacing: usize,
}

impl Sink for Timeline {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        self.headers.push((self.events.len(), header.clone()));
        Ok(())
    }

    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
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

    fn before_event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        // What came before the period is kept only as the model that it led to.
        if self.events.is_empty() && event.time >= analysis.period.from {
            self.headers.clear();
            self.checkpoints.push((0, analysis.model.clone()));
        }
        Ok(())
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        self.hidden_event(analysis, event)?;
        if !matches!(
            event.body,
            Body::Snapshot(_) | Body::Found(_) | Body::User(_) | Body::Tick(_)
        ) {
            self.stops.push(self.events.len());
        }
        Ok(())
    }

    /// Keeps every event, since the model needs also those that the filters hide.
    fn hidden_event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        if event.time < analysis.period.from {
            return Ok(());
        }
        self.make_room()?;
        self.events.push(event.clone());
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

pub struct Cursor {
    pub position: usize,
    pub model: Model,
}

impl Timeline {
    pub fn seek(&self, cursor: &mut Cursor, to: usize) {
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

    pub fn board(&self, position: usize) -> Board {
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

    pub fn target(&self, position: usize, action: Action, routine: bool) -> Option<usize> {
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

    pub fn position_at(&self, typed: &str) -> Result<usize, String> {
        let window = Window {
            since: None,
            until: Some(typed.parse()?),
        };
        let (Some(first), Some(last)) = (self.events.first(), self.events.last()) else {
            return Ok(0);
        };
        let until = window
            .within(Period {
                from: first.time,
                until: last.time,
            })
            .until;
        if until < first.time {
            return Err(format!(
                "the recording begins only at {}",
                style::clock(first.time)
            ));
        }
        Ok(self.events.partition_point(|event| event.time <= until))
    }

    /// Doubling the list at once could take more than is left.
    fn make_room(&mut self) -> io::Result<()> {
        if self.events.len() < self.events.capacity() {
            return Ok(());
        }
        let count = self.events.len();
        if count >= MOST_EVENTS || memory::is_short() {
            return Err(io::Error::other(format!(
                "the view has room for only {count} events of this recording; choose a time \
                 with --since and --until, or cut it down with `tracer export --format \
                 recording`"
            )));
        }
        self.events.reserve_exact(GROWTH);
        Ok(())
    }

    pub fn status(&self, position: usize) -> String {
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
