//! Reads from `/proc` what processes are waiting for, and who could wake them.
//!
//! It never opens, reads or polls a pipe or a socket, and takes no lock. Only the tools of `stacks` stop a
//! process, briefly.

mod activity;
mod calls;
mod descriptors;
mod guesses;
mod holders;
mod index;
mod leftovers;
mod parse;
mod process;
mod running_test;
mod sleeper;
mod sockets;
mod stacks;
mod terminals;
mod worker;

use std::{collections::VecDeque, ffi::OsStr, os::unix::ffi::OsStrExt};

use rustc_hash::{FxHashMap, FxHashSet};

use self::{activity::Activity, index::Index, sleeper::Shared};
use super::{
    clock::Clock,
    snapshot::{self, Row},
};
use crate::event::{
    Device, Origin, Pid, Streams, View, Who,
    inspection::{Channel, Endpoint, Inspected, Inspection, Purpose, SocketState, WakerKind},
    request::{Candidate, Request},
};

pub use self::{
    holders::{name_holders, search},
    process::{children_of_thread, exit_status, thread_ids},
    worker::Inspector,
};

/// An inspection that meets this limit is marked as partial.
const MOST_PROCESSES: usize = 4096;

struct Walk<'a> {
    request: &'a Request,
    candidates: &'a [Candidate],
    clock: Clock,
    shared: Shared,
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

impl<'a> Walk<'a> {
    fn new(request: &'a Request, candidates: &'a [Candidate], clock: Clock) -> Self {
        Self {
            request,
            candidates,
            clock,
            shared: Shared::new(candidates),
            index: None,
            queue: VecDeque::new(),
            holds: FxHashMap::default(),
            sought: FxHashSet::default(),
            terminals: Vec::new(),
            wanted: FxHashSet::default(),
            unread: FxHashSet::default(),
            lacks_reader: false,
        }
    }

    fn index(&mut self) -> &Index {
        self.index
            .get_or_insert_with(|| Index::read(self.candidates))
    }

    fn note_holder(&mut self, holder: Pid, held: Endpoint) {
        let holds = self.holds.entry(holder).or_default();
        if !holds.contains(&held) {
            holds.push(held);
        }
        self.wanted.insert(held.channel);
        self.queue.push_back(holder);
    }

    /// Returns how many it has newly found.
    fn seek_holders(&mut self, awaited: Endpoint) -> usize {
        let Some(key) = awaited.counterpart() else {
            return 0;
        };
        if !self.sought.insert((awaited.channel, awaited.write)) {
            return 0;
        }
        let named = key
            .file()
            .and_then(|file| self.shared.named_files.get(&file).cloned());
        let mut holders = match named {
            Some(named) => self
                .index()
                .holding_file(named.file, OsStr::from_bytes(named.path.bytes()).as_ref()),
            None if let Channel::Terminal(device) = key => self.index().holding_terminal(device),
            None => self.index().holding(key),
        };
        holders.retain(|(_, held)| awaited.is_served_by(held));
        // One descriptor shows that a process holds the channel.
        holders.dedup_by_key(|(holder, _)| *holder);
        for &(holder, held) in &holders {
            self.note_holder(holder, held);
        }
        holders.len()
    }

    /// Keeps only the listeners in the waits of an event loop that has some. Any client can wake it,
    /// and its connections may be thousands. True if it had one.
    fn keep_listeners(&self, inspected: &mut Inspected) -> bool {
        let listens = |end: &Endpoint| match end.channel {
            Channel::Socket(inode) => self
                .shared
                .named_sockets
                .get(&inode)
                .is_some_and(|socket| socket.state == SocketState::Listening),
            _ => false,
        };
        let mut is_server = false;
        for wait in inspected
            .waits
            .iter_mut()
            .filter(|wait| wait.ends.iter().any(listens))
        {
            wait.ends
                .retain(|end| listens(end) || matches!(end.channel, Channel::Master(_)));
            is_server = true;
        }
        is_server
    }

    /// Follows all of its waits. It follows its children too, as a handler or a loop with a timer
    /// may be waiting for them.
    fn follow(&mut self, inspected: &mut Inspected) {
        let pid = inspected.process.pid;
        self.queue.extend(inspected.debugger);
        // A server such as init or tmux would lead to the whole machine.
        if !self.keep_listeners(inspected) || self.request.about.contains(&pid) {
            self.queue
                .extend(self.shared.children(pid).iter().map(|child| child.who.pid));
        }
        // Another member of its group may have brought the stop on it.
        if let Some(own) = self
            .shared
            .candidates
            .get(&pid)
            .filter(|_| inspected.stopped)
        {
            let members = self.candidates.iter().filter(|one| one.pgid == own.pgid);
            self.queue.extend(members.map(|member| member.who.pid));
        }
        for wait in &inspected.waits {
            self.queue.extend(&wait.processes);
            self.queue.extend(wait.child);
        }
        for &awaited in inspected.awaited() {
            let job = self.job_behind(awaited);
            if job.is_empty() {
                self.seek_holders(awaited);
            }
            self.queue.extend(job);
            if let Channel::Terminal(device) = awaited.channel {
                self.terminals.push((device, pid));
            }
        }
    }

    /// The foreground job of a pty whose master is awaited.
    fn job_behind(&self, awaited: Endpoint) -> Vec<Pid> {
        let Channel::Master(device) = awaited.channel else {
            return Vec::new();
        };
        let is_on_it = |one: &&Candidate| {
            one.in_foreground && one.terminal.is_some_and(|own| own.may_be(device))
        };
        let job = self.candidates.iter().filter(is_on_it);
        job.map(|one| one.who.pid).collect()
    }

    fn start_at(&mut self, processes: &[Pid]) {
        self.queue.extend(processes);
        for pid in processes {
            if let Some(device) = self.shared.candidates.get(pid).and_then(|one| one.terminal) {
                self.seek_holders(Endpoint::of_terminal(device));
                self.terminals.push((device, *pid));
            }
        }
    }

    /// Returns the counters of each process that it has added to the inspection.
    fn visit_all(&mut self, inspection: &mut Inspection) -> Vec<Activity> {
        let mut visited = FxHashSet::default();
        let mut activities = Vec::new();
        while inspection.processes.len() < MOST_PROCESSES
            && let Some(pid) = self.queue.pop_front()
        {
            if visited.insert(pid)
                && let Some(candidate) = self.shared.candidates.get(&pid).copied()
                && let Some((mut inspected, activity)) =
                    process::read(&mut self.shared, &candidate, self.clock)
            {
                match self.request.focus {
                    Some(_) => self.follow_wanted(&mut inspected),
                    None => self.follow(&mut inspected),
                }
                inspection.processes.push(inspected);
                activities.push(activity);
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
        activities
    }

    fn is_alive(&self, pid: Pid) -> bool {
        let known = self
            .shared
            .candidates
            .get(&pid)
            .map(|candidate| candidate.who);
        Row::read(pid, self.clock)
            .is_some_and(|row| Some(row.view.who()) == known && !row.view.ended)
    }

    /// Marks the waits whose other end a process that could not be read may have inherited: one
    /// that is no older than the waiter, and is in its session or is its child.
    fn mark_unread(&self, inspection: &mut Inspection) {
        let unread: Vec<_> = self
            .unread
            .iter()
            .filter_map(|pid| self.shared.candidates.get(pid))
            .collect();
        for inspected in &mut inspection.processes {
            let Some(waiter) = self.shared.candidates.get(&inspected.process.pid) else {
                continue;
            };
            let is_related = |one: &&Candidate| {
                let is_sibling = one.ppid == waiter.ppid && one.pgid == waiter.pgid;
                let is_younger = one.who.start >= waiter.who.start && one.who.pid != waiter.ppid;
                one.who != waiter.who
                    && (is_sibling
                        || one.ppid == waiter.who.pid
                        || one.sid == waiter.sid && is_younger)
            };
            if !unread.iter().any(is_related) {
                continue;
            }
            for wait in inspected.waits.iter_mut().filter(|wait| {
                wait.ends
                    .iter()
                    .any(|end| !matches!(end.channel, Channel::Terminal(_) | Channel::Master(_)))
            }) {
                wait.wakers.push(WakerKind::Unread);
                wait.open_ended = true;
            }
        }
        inspection.partial |= !unread.is_empty();
    }

    fn watch_for_loop(&self, inspection: &mut Inspection) -> Option<()> {
        let now = self.clock.now();
        let age = |who: Who| now - self.clock.at(who.start * 10_000_000);
        let has_young_child = |parent: &Inspected| match self.shared.children(parent.process.pid) {
            [only] => inspection
                .inspected(only.who.pid)
                .is_some_and(|child| activity::may_loop(parent, child, age)),
            _ => false,
        };
        let index = inspection.processes.iter().position(has_young_child)?;
        let parent = &mut inspection.processes[index];
        parent.started = activity::watch_children(parent.process.pid);
        Some(())
    }

    /// Follows every wait of those that are in the queue.
    fn follow_all(&mut self, inspection: &mut Inspection) {
        let activities = self.visit_all(inspection);
        activities.last().inspect(|last| last.await_window());
        for (inspected, activity) in inspection.processes.iter_mut().zip(&activities) {
            activity.end(&self.shared, inspected);
        }
        self.mark_unread(inspection);
        if self.request.watches_for_loops {
            self.watch_for_loop(inspection);
        }
        for (device, user) in std::mem::take(&mut self.terminals) {
            if inspection.terminal(device).is_none() {
                let state = terminals::state(device, user, inspection);
                inspection.terminals.extend(state);
            }
        }
        let ends = inspection
            .processes
            .iter()
            .flat_map(|one| one.awaited().chain(&one.holds));
        let used: FxHashSet<_> = ends.map(|end| end.channel).collect();
        let sockets = self.shared.named_sockets.values();
        inspection.sockets = sockets
            .filter(|socket| used.contains(&Channel::Socket(socket.inode)))
            .cloned()
            .collect();
        inspection.sockets.sort_by_key(|socket| socket.inode);
        inspection.files = self.shared.named_files.values().cloned().collect();
        if self.request.hides_names {
            inspection.files.clear();
            for socket in &mut inspection.sockets {
                (socket.local, socket.remote, socket.port) = (None, None, None);
            }
        }
    }
}

pub fn streams(view: &View) -> Streams {
    descriptors::Table::of(&Candidate::of(view)).streams()
}

/// The kind of call on its terminal in which a stopped process is.
pub fn terminal_call(view: &View, clock: Clock) -> Option<Origin> {
    let candidate = Candidate::of(view);
    let (inspected, _) = process::read(&mut Shared::new(&[candidate]), &candidate, clock)?;
    inspected.waits.iter().find_map(|wait| match wait.ends[..] {
        [end] if matches!(end.channel, Channel::Terminal(_)) && !wait.open_ended => {
            Some(match end.write {
                _ if wait.is_in("ioctl") => Origin::BackgroundIoctl,
                _ if wait.is_in("kill") => Origin::Process,
                true => Origin::BackgroundWrite,
                false => Origin::BackgroundRead,
            })
        }
        _ => None,
    })
}

/// An inspection leaves the tracer itself out. Without probes that is an ancestor of the command, and
/// the line of parents must not end there.
fn visible_parent(parent: Pid) -> Pid {
    if parent.0 == std::process::id() {
        Pid(std::os::unix::process::parent_id())
    } else {
        parent
    }
}

fn every_process(clock: Clock) -> Vec<Candidate> {
    let rows = snapshot::scan(clock).unwrap_or_default();
    let candidate = |row: &snapshot::Row| Candidate {
        ppid: visible_parent(row.view.ppid),
        ..Candidate::of(&row.view)
    };
    rows.iter().rev().map(candidate).collect()
}

pub fn inspect(request: &Request, clock: Clock) -> Inspection {
    let scanned = request.candidates.is_empty().then(|| every_process(clock));
    let mut walk = Walk::new(
        request,
        scanned.as_ref().unwrap_or(&request.candidates),
        clock,
    );
    let mut inspection = Inspection::empty(request.purpose, request.about.clone());
    if let Some(focus) = &request.focus {
        walk.start_at_readers(focus);
        walk.start_at(&focus.leaders);
        walk.visit_all(&mut inspection);
        walk.account_for(focus, &mut inspection);
        return inspection;
    }
    if request.purpose == Purpose::Closing {
        request
            .about
            .iter()
            .for_each(|pid| _ = walk.note_possessions(*pid));
    }
    walk.start_at(&request.about);
    walk.follow_all(&mut inspection);
    if !request.hides_names {
        running_test::add(&mut inspection);
    }
    if request.reads_stacks {
        stacks::add(&mut inspection);
    }
    inspection
}
