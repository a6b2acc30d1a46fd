//! Every way in which a trace falls short of what happened.
//!
//! A passing gate, a baseline and "0 deaths" all claim that nothing else happened. They may do so
//! only if this account has no hole that could hide it.

use crate::{
    event::{
        Body, Event, Header, Time, Who,
        inspection::{Inspection, Purpose},
        omission::Omission,
        period::Period,
    },
    limits::LONGEST_WAIT,
    model::{Model, Process},
};

/// More only make the list longer.
const MOST_UNREAD: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub enum Hole {
    /// The probes could not queue this many events, or they are missing from the file.
    LostEvents(u64),
    /// The collector of `run` ended while this command was still running.
    EndedEarly(Who),
    Omitted(Omission),
    /// This many inspections were dropped, or came too late.
    MissedInspections(u64),
    /// An inspection could not read these processes in full. The list is empty if it met a limit,
    /// or if the recording does not name them.
    Unread(Vec<Who>),
}

/// What a hole could hide.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Nothing,
    /// The findings that rest on inspections. Every event is there.
    Inspections,
    Events,
}

impl Hole {
    /// The name in JSON.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::LostEvents(_) => "lost-events",
            Self::EndedEarly(_) => "ended-early",
            Self::Omitted(omission) => omission.kind(),
            Self::MissedInspections(_) => "missed-inspections",
            Self::Unread(_) => "unread-processes",
        }
    }

    pub fn reach(&self) -> Reach {
        match self {
            Self::Omitted(omission) if !omission.could_hide_finding() => Reach::Nothing,
            Self::LostEvents(_) | Self::EndedEarly(_) | Self::Omitted(_) => Reach::Events,
            Self::MissedInspections(_) | Self::Unread(_) => Reach::Inspections,
        }
    }
}

#[derive(Default)]
pub struct Completeness {
    omissions: Vec<Omission>,
    lost: u64,
    ended_early: Option<Who>,
    missed_inspections: u64,
    unread: Option<Vec<Who>>,
    /// The time of the event before, where a loss may have begun.
    previous: Option<Time>,
}

impl Completeness {
    /// The driver calls this for each omission that it meets, before the sink's `end`.
    pub fn omit(&mut self, omission: Omission) {
        self.omissions.push(omission);
    }

    /// Call it after the model has seen the event. Only holes that touch `period` count.
    pub fn observe(&mut self, model: &Model, header: &Header, period: Period, event: &Event) {
        let since_previous = Period {
            from: self.previous.replace(event.time).unwrap_or(Time(i64::MIN)),
            until: event.time,
        };
        match &event.body {
            // A finding comes a little after its cause, which may be among the events that were lost.
            Body::Lost(lost)
                if period
                    .widened(LONGEST_WAIT, LONGEST_WAIT)
                    .overlaps(since_previous) =>
            {
                self.lost = self.lost.saturating_add(lost.count);
            }
            Body::Inspection(inspection) if period.contains(event.time) => {
                self.inspected(inspection)
            }
            // A recording that was cut down to a period ends where it was cut.
            Body::End(_)
                if model.ending.is_none()
                    && header.period.until == Time(i64::MAX)
                    && event.time <= period.until =>
            {
                let command = header.command.and_then(|pid| model.process(pid));
                // The output of a filter may show the command as a sender, and leave its exit out.
                let is_followed = |one: &Process| header.filters.is_empty() || one.execed.is_some();
                let running = command
                    .filter(|one| one.is_alive() && model.is_command(one) && is_followed(one));
                self.ended_early = self.ended_early.or(running.map(|one| one.who));
            }
            _ => {}
        }
    }

    fn inspected(&mut self, inspection: &Inspection) {
        self.missed_inspections = self
            .missed_inspections
            .saturating_add(inspection.passed_over);
        if inspection.purpose != Purpose::Rule || !inspection.partial {
            return;
        }
        let unread = self.unread.get_or_insert_default();
        for who in &inspection.unread {
            if unread.len() < MOST_UNREAD && !unread.contains(who) {
                unread.push(*who);
            }
        }
    }

    pub fn holes(&self) -> Vec<Hole> {
        let counted = |count: u64, hole: fn(u64) -> Hole| (count > 0).then(|| hole(count));
        let omitted = self.omissions.iter().cloned().map(Hole::Omitted);
        omitted
            .chain(counted(self.lost, Hole::LostEvents))
            .chain(self.ended_early.map(Hole::EndedEarly))
            .chain(counted(self.missed_inspections, Hole::MissedInspections))
            .chain(self.unread.clone().map(Hole::Unread))
            .collect()
    }

    /// The holes that could hide a finding of some kind.
    pub fn hiding_findings(&self) -> Vec<Hole> {
        let mut holes = self.holes();
        holes.retain(|hole| hole.reach() != Reach::Nothing);
        holes
    }

    /// The holes in which a process could have started, been signalled or ended.
    pub fn hiding_events(&self) -> Vec<Hole> {
        let mut holes = self.holes();
        holes.retain(|hole| hole.reach() == Reach::Events);
        holes
    }
}
