//! Reads from `/proc` what processes are waiting for, and who could wake them.
//!
//! It never opens, reads or polls a pipe, and stops no process.

mod calls;
mod descriptors;
mod peers;
mod process;
mod terminals;
mod worker;

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use self::descriptors::Index;
use super::clock::Clock;
use crate::trace::{
    Device, Pid,
    inspection::{Candidate, Channel, End, Inspection, Purpose, Request, Sighting},
};

pub use self::worker::Inspector;

/// How much one inspection may read.
#[derive(Clone, Copy)]
pub struct Budget {
    processes: usize,
    descriptors_each: usize,
    descriptors: usize,
}

impl Budget {
    /// What goes into a recording stays far below the limit of a line.
    const RECORDED: Self = Self {
        processes: 128,
        descriptors_each: 1024,
        descriptors: 32_768,
    };
    pub const ONE_OFF: Self = Self {
        processes: 4096,
        descriptors_each: 8192,
        descriptors: 131_072,
    };
}

/// Of each kind, for one process.
const MOST_ENDS: usize = 16;

struct Walk<'a> {
    request: &'a Request,
    candidates: FxHashMap<Pid, Candidate>,
    budget: Budget,
    /// Read only once a holder is wanted.
    index: Option<Index>,
    queue: VecDeque<Pid>,
    holds: FxHashMap<Pid, Vec<End>>,
    sought: FxHashSet<(Channel, bool)>,
    terminals: Vec<(Device, Pid)>,
}

impl Walk<'_> {
    fn index(&mut self) -> &Index {
        self.index
            .get_or_insert_with(|| Index::read(&self.request.candidates, self.budget))
    }

    fn note(&mut self, holder: Pid, held: End) {
        let holds = self.holds.entry(holder).or_default();
        if holds.len() < MOST_ENDS && !holds.contains(&held) {
            holds.push(held);
        }
        self.queue.push_back(holder);
    }

    fn seek_holders(&mut self, awaited: End) {
        if self.sought.insert((awaited.channel, awaited.write)) {
            for (holder, held) in self.index().serving(&awaited) {
                self.note(holder, held);
            }
        }
    }

    fn follow(&mut self, sighting: &Sighting) {
        let pid = sighting.process.pid;
        self.queue.extend(sighting.debugger);
        for wait in &sighting.waits {
            let children = self
                .request
                .candidates
                .iter()
                .filter(|child| child.ppid == pid);
            match wait.child {
                Some(Pid(0)) => self.queue.extend(children.map(|child| child.who.pid)),
                child => self.queue.extend(child),
            }
        }
        for &awaited in sighting.awaited() {
            self.seek_holders(awaited);
            if let Channel::Terminal(device) = awaited.channel {
                self.terminals.push((device, pid));
            }
        }
    }

    fn terminals_of_those_asked_about(&mut self) {
        for pid in &self.request.about {
            if let Some(device) = self
                .candidates
                .get(pid)
                .and_then(|candidate| candidate.terminal)
            {
                self.seek_holders(End::of_terminal(device));
                self.terminals.push((device, *pid));
            }
        }
    }
}

pub fn inspect(request: &Request, budget: Budget, clock: Clock) -> Inspection {
    let mut walk = Walk {
        request,
        candidates: request
            .candidates
            .iter()
            .map(|candidate| (candidate.who.pid, *candidate))
            .collect(),
        budget,
        index: None,
        queue: request.about.iter().copied().collect(),
        holds: FxHashMap::default(),
        sought: FxHashSet::default(),
        terminals: Vec::new(),
    };
    walk.terminals_of_those_asked_about();
    let mut visited = FxHashSet::default();
    let mut processes = Vec::new();
    while processes.len() < budget.processes
        && let Some(pid) = walk.queue.pop_front()
    {
        if visited.insert(pid)
            && let Some(candidate) = walk.candidates.get(&pid)
            && let Some(sighting) = process::sight(candidate, clock)
        {
            walk.follow(&sighting);
            processes.push(sighting);
        }
    }
    for sighting in &mut processes {
        let pid = sighting.process.pid;
        sighting.holds = walk.holds.remove(&pid).unwrap_or_default();
        sighting.partial |= walk
            .index
            .as_ref()
            .is_some_and(|index| index.unread.contains(&pid));
    }
    let is_cut_short = walk.queue.iter().any(|pid| !visited.contains(pid));
    let mut inspection = Inspection {
        purpose: request.purpose,
        about: request.about.clone(),
        processes,
        terminals: Vec::new(),
        partial: is_cut_short || walk.index.is_some_and(|index| !index.unread.is_empty()),
        passed_over: 0,
    };
    // No rule needs a terminal opened.
    if request.purpose != Purpose::Rule {
        for (device, user) in walk.terminals {
            if inspection.terminal(device).is_none() {
                inspection
                    .terminals
                    .extend(terminals::state(device, user, &inspection));
            }
        }
    }
    inspection
}
