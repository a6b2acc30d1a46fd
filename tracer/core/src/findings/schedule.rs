//! What the rules have put off until later.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Context, Diagnosis};
use crate::{
    event::{Origin, Pgid, Pid, Sid, Signal, Stamp, Stream, Time, Who},
    model::{Model, SharedSent},
};

/// What the signals of one batch have in common.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Topic {
    Process(Pid),
    Group(Pgid),
    Hangup { sid: Sid, origin: Origin },
    Orphaning { pgid: Pgid, by: Option<Pid> },
    Sending { sender: Pid, signal: Signal },
    Receiving { pgid: Pgid, signal: Signal },
}

/// The name of a kind of finding.
pub type Kind = &'static str;

pub type AbsenceCheck = Box<dyn Fn(&Model) -> Option<Box<dyn Diagnosis>> + Send>;

pub enum Task {
    /// It is brought forward when the trace ends.
    Act(Box<dyn FnOnce(&mut Context<'_>) + Send>),
    /// It rests on something that fails to happen, so an end or a gap in the trace cancels it.
    Absence { since: Stamp, check: AbsenceCheck },
}

pub struct Timer {
    pub kind: Kind,
    pub task: Task,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Slot {
    due: Time,
    /// Timers of one moment fire in the order of their making.
    number: u64,
}

#[derive(Default)]
pub struct Schedule {
    timers: BTreeMap<Slot, Timer>,
    scheduled: u64,
    pub batches: FxHashMap<(Kind, Topic), Vec<SharedSent>>,
    /// When each claim runs out.
    pub claims: FxHashMap<(Kind, Topic), Time>,
    /// Somebody takes inspections, as in a live trace. A replay has their answers already.
    pub is_inspected: bool,
    pub last_look: Option<super::look::Look>,
    pub leftover_check: Option<LeftoverCheck>,
}

/// All the looks that are due, merged into one. However many processes end, none is dropped.
#[derive(Default)]
pub struct LeftoverCheck {
    pub left: Vec<Who>,
    pub outputs: FxHashSet<Stream>,
    /// The leftovers that are due for their first look, and since when.
    pub due: Vec<(Pid, Time)>,
}

impl Schedule {
    pub fn schedule(&mut self, due: Time, timer: Timer) {
        self.scheduled += 1;
        self.timers.insert(
            Slot {
                due,
                number: self.scheduled,
            },
            timer,
        );
    }

    pub fn due(&self) -> Option<Time> {
        self.timers.keys().next().map(|slot| slot.due)
    }

    /// The next timer and its time, unless that is after `until`.
    pub fn take_due(&mut self, until: Time) -> Option<(Time, Timer)> {
        let next = self.timers.first_entry()?;
        let due = next.key().due;
        (due <= until).then(|| (due, next.remove()))
    }

    /// Whether a batch is unjudged, or a check would yield a finding if nothing more happened.
    pub fn has_open_case(&self, model: &Model) -> bool {
        let is_open = |timer: &Timer| match &timer.task {
            Task::Absence { check, .. } => check(model).is_some(),
            Task::Act(_) => false,
        };
        !self.batches.is_empty() || self.timers.values().any(is_open)
    }
}
