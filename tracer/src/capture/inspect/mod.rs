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

use self::descriptors::{Index, Table};
use super::{clock::Clock, snapshot::Row};
use crate::event::{
    Device, Pid, Span, Time,
    inspection::{Candidate, Channel, Endpoint, Focus, Inspected, Inspection, Request},
};

pub use self::worker::Inspector;

/// An inspection that meets this limit is marked as partial.
const MOST_PROCESSES: usize = 4096;
/// A leftover that has ended when a look comes this late may have held up its reader unseen.
const LATE: Span = Span::millis(1000);
/// With more waits or descriptors than this, a rule's inspection keeps only those that it asked about.
const MOST_ENDS: usize = 16;

struct Walk<'a> {
    request: &'a Request,
    clock: Clock,
    candidates: FxHashMap<Pid, Candidate>,
    /// Read only once a holder is wanted.
    index: Option<Index>,
    queue: VecDeque<Pid>,
    holds: FxHashMap<Pid, Vec<Endpoint>>,
    sought: FxHashSet<(Channel, bool)>,
    terminals: Vec<(Device, Pid)>,
    /// With a focus: the channels whose ends matter.
    wanted: FxHashSet<Channel>,
    /// Those whose descriptors could not all be read.
    unread: FxHashSet<Pid>,
    /// A leftover holds an output whose reader was not found.
    lacks_reader: bool,
}

impl Walk<'_> {
    /// Returns how many it has newly found.
    fn seek_holders(&mut self, awaited: Endpoint) -> usize {
        if !self.sought.insert((awaited.channel, awaited.write)) {
            return 0;
        }
        let index = self
            .index
            .get_or_insert_with(|| Index::read(&self.request.candidates));
        let mut holders = index.serving(&awaited);
        // One descriptor shows that a process holds the channel.
        holders.dedup_by_key(|(holder, _)| *holder);
        for &(holder, held) in &holders {
            let holds = self.holds.entry(holder).or_default();
            if !holds.contains(&held) {
                holds.push(held);
            }
            self.wanted.insert(held.channel);
            self.queue.push_back(holder);
        }
        holders.len()
    }

    /// Follows all of its waits.
    fn follow(&mut self, inspected: &Inspected) {
        let pid = inspected.process.pid;
        self.queue.extend(inspected.debugger);
        for wait in &inspected.waits {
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
        for &awaited in inspected.awaited() {
            self.seek_holders(awaited);
            if let Channel::Terminal(device) = awaited.channel {
                self.terminals.push((device, pid));
            }
        }
    }

    /// Follows only its waits on the wanted channels, and keeps little of the others.
    fn follow_wanted(&mut self, inspected: &mut Inspected) {
        let is_wanted = |end: &Endpoint| self.wanted.contains(&end.channel);
        for wait in &mut inspected.waits {
            if wait.ends.len() > MOST_ENDS {
                wait.ends.retain(is_wanted);
                wait.open_ended = true;
            }
        }
        if inspected.waits.len() > MOST_ENDS {
            inspected
                .waits
                .retain(|wait| wait.ends.iter().any(is_wanted));
        }
        let awaited: Vec<_> = inspected.awaited().copied().filter(is_wanted).collect();
        for end in awaited {
            self.seek_holders(end);
        }
    }

    fn start_at(&mut self, processes: &[Pid]) {
        self.queue.extend(processes);
        for pid in processes {
            if let Some(device) = self.candidates.get(pid).and_then(|one| one.terminal) {
                self.seek_holders(Endpoint::of_terminal(device));
                self.terminals.push((device, *pid));
            }
        }
    }

    /// Starts at those who read what a leftover still holds. Most leftovers hold nothing, and then
    /// no other process is looked at.
    fn start_at_readers(&mut self, focus: &Focus) {
        if focus.outputs.is_empty() {
            return;
        }
        for pid in &self.request.about {
            let Some(table) = self.candidates.get(pid).map(Table::of) else {
                continue;
            };
            let listing = table.list(descriptors::MOST);
            if !listing.is_whole {
                self.unread.insert(*pid);
            }
            for (descriptor, channel) in listing.channels {
                if channel
                    .stream()
                    .is_some_and(|one| focus.outputs.contains(&one))
                    && !self.sought.contains(&(channel, true))
                    && let Some(end) = table.awaited(descriptor, true)
                {
                    self.lacks_reader |= self.seek_holders(end) == 0;
                }
            }
        }
    }

    fn visit_all(&mut self, inspection: &mut Inspection) {
        let mut visited = FxHashSet::default();
        while inspection.processes.len() < MOST_PROCESSES
            && let Some(pid) = self.queue.pop_front()
        {
            if visited.insert(pid)
                && let Some(candidate) = self.candidates.get(&pid)
                && let Some(mut inspected) = process::read(candidate, self.clock)
            {
                match self.request.focus {
                    Some(_) => self.follow_wanted(&mut inspected),
                    None => self.follow(&inspected),
                }
                inspection.processes.push(inspected);
            }
        }
        self.unread
            .extend(self.index.iter().flat_map(|index| &index.unread));
        // The kernel refuses to show the descriptors of a process that is exiting.
        let mut unread = std::mem::take(&mut self.unread);
        unread.retain(|pid| self.is_alive(*pid));
        for inspected in &mut inspection.processes {
            let pid = inspected.process.pid;
            inspected.holds = self.holds.remove(&pid).unwrap_or_default();
            inspected.partial |= unread.contains(&pid);
        }
        inspection.partial = self.queue.iter().any(|pid| !visited.contains(pid));
        self.unread = unread;
    }

    fn is_alive(&self, pid: Pid) -> bool {
        let known = self.candidates.get(&pid).map(|candidate| candidate.who);
        Row::read(pid, self.clock)
            .is_some_and(|row| Some(row.view.who()) == known && !row.view.ended)
    }

    /// Records what the rules asked for and did not get.
    fn account_for(&mut self, focus: &Focus, inspection: &mut Inspection) {
        let hidden = inspection
            .processes
            .iter()
            .filter(|one| one.denied || one.partial);
        self.unread.extend(hidden.map(|one| one.process.pid));
        let listed: FxHashSet<_> = inspection
            .processes
            .iter()
            .map(|one| one.process.pid)
            .collect();
        // Once the reader is known, a stranger that cannot be read changes nothing.
        let matters = |one: &&Candidate| {
            self.lacks_reader
                || listed.contains(&one.who.pid)
                || listed.contains(&one.ppid)
                || self.request.about.contains(&one.who.pid)
        };
        inspection.unread = self
            .request
            .candidates
            .iter()
            .filter(|one| self.unread.contains(&one.who.pid) && self.is_alive(one.who.pid))
            .filter(matters)
            .map(|one| one.who)
            .collect();
        inspection.partial |= !inspection.unread.is_empty();
        let now = self.clock.now();
        let is_missed = |(pid, due): &(Pid, Time)| now - *due > LATE && !self.is_alive(*pid);
        inspection.passed_over = focus.due.iter().any(is_missed).into();
    }
}

pub fn inspect(request: &Request, clock: Clock) -> Inspection {
    let mut walk = Walk {
        request,
        clock,
        candidates: request
            .candidates
            .iter()
            .map(|candidate| (candidate.who.pid, *candidate))
            .collect(),
        index: None,
        queue: VecDeque::new(),
        holds: FxHashMap::default(),
        sought: FxHashSet::default(),
        terminals: Vec::new(),
        wanted: FxHashSet::default(),
        unread: FxHashSet::default(),
        lacks_reader: false,
    };
    let mut inspection = Inspection::empty(request.purpose, request.about.clone());
    if let Some(focus) = &request.focus {
        walk.start_at_readers(focus);
        walk.start_at(&focus.leaders);
        walk.visit_all(&mut inspection);
        walk.account_for(focus, &mut inspection);
        return inspection;
    }
    walk.start_at(&request.about);
    walk.visit_all(&mut inspection);
    inspection.partial |= !walk.unread.is_empty();
    // Only a person's question opens a terminal.
    for (device, user) in walk.terminals {
        if inspection.terminal(device).is_none() {
            let state = terminals::state(device, user, &inspection);
            inspection.terminals.extend(state);
        }
    }
    inspection
}
