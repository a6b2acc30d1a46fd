//! What could wake each thread of an inspection.

use std::iter;

use rustc_hash::FxHashMap;

use super::deadlock;
use crate::{
    event::{
        Device, Pid, Signal, SignalSet, Text, Who,
        inspection::{
            Channel, Endpoint, Inspected, Inspection, Socket, SocketState, Wait, WakerKind,
        },
    },
    explain::{Certainty, leftovers},
    model::Model,
};

#[derive(Clone, Copy)]
pub struct Holder {
    pub who: Who,
    pub end: Endpoint,
    /// How it is known that a process which has ended left it behind.
    pub left_over: Option<Certainty>,
}

/// Why the end of other processes would wake a thread.
#[derive(Clone, Copy, PartialEq)]
pub enum Interest {
    /// Its call names them.
    Awaited,
    /// It takes SIGCHLD, in a handler or by a call.
    Signalled,
    /// Only a timer wakes it, so it may be asking about them again and again.
    Polled,
}

/// One thing that could let a process go on.
#[derive(Clone)]
pub enum Waker<'a> {
    Busy,
    Zombie,
    Frozen(&'a Text),
    Debugger(Pid),
    /// `wait` is set if it is stopped in a call on its terminal.
    Stopped,
    Processes(Vec<Who>, Interest),
    /// A pipe, a named pipe or a socket pair.
    Pipe(Endpoint, Vec<Holder>),
    Connection(Endpoint, &'a Socket, Vec<Holder>),
    Lock(Endpoint, Vec<Holder>),
    Listener(&'a Socket),
    TerminalInput(Device),
    TerminalOutput(Device),
    /// A pty's master, with the foreground job of that terminal.
    Master(Endpoint, Vec<Who>),
    Other(WakerKind),
}

#[derive(Clone)]
pub struct Reason<'a> {
    /// `None` for what concerns the whole process.
    pub wait: Option<&'a Wait>,
    pub waker: Waker<'a>,
}

pub struct Node<'a> {
    pub inspected: &'a Inspected,
    pub parent: Option<Pid>,
    /// Those of its first thread come first.
    pub reasons: Vec<Reason<'a>>,
    /// The waits that are in a deadlock.
    pub deadlocked: Vec<&'a Wait>,
}

pub struct Graph<'a> {
    pub model: &'a Model,
    pub inspection: &'a Inspection,
    pub(super) nodes: FxHashMap<Pid, Node<'a>>,
    children: FxHashMap<Pid, Vec<&'a Inspected>>,
}

impl Waker<'_> {
    /// The processes that could act on it.
    pub fn actors(&self) -> Vec<Pid> {
        match self {
            Self::Debugger(pid) => vec![*pid],
            Self::Processes(all, _) | Self::Master(_, all) => {
                all.iter().map(|who| who.pid).collect()
            }
            _ => self.holders().iter().map(|holder| holder.who.pid).collect(),
        }
    }

    pub fn holders(&self) -> &[Holder] {
        match self {
            Self::Pipe(_, holders) | Self::Connection(_, _, holders) | Self::Lock(_, holders) => {
                holders
            }
            _ => &[],
        }
    }

    pub fn is(&self, kind: WakerKind) -> bool {
        matches!(self, Self::Other(own) if *own == kind)
    }
}

impl Node<'_> {
    pub fn who(&self) -> Who {
        self.inspected.process
    }

    pub fn has(&self, kind: WakerKind) -> bool {
        self.reasons.iter().any(|reason| reason.waker.is(kind))
    }

    /// Whether a signal may come from a timer. `/proc` does not show an alarm that is set.
    pub fn may_have_alarm(&self) -> bool {
        self.inspected.has_timer || !self.inspected.caught.among(SignalSet::TIMERS).is_empty()
    }

    pub fn is_busy(&self) -> bool {
        self.reasons
            .iter()
            .any(|reason| matches!(reason.waker, Waker::Busy))
    }

    pub fn is_ended(&self) -> bool {
        self.reasons
            .iter()
            .any(|reason| matches!(reason.waker, Waker::Zombie))
    }

    /// Whether its first thread is in this wait.
    pub fn is_first(&self, wait: &Wait) -> bool {
        wait.threads.is_empty() || wait.threads.contains(&self.who().pid)
    }
}

type Holders<'a> = FxHashMap<Channel, Vec<(&'a Inspected, Endpoint)>>;

impl<'a> Graph<'a> {
    pub fn new(model: &'a Model, inspection: &'a Inspection) -> Self {
        let mut graph = Self {
            model,
            inspection,
            nodes: FxHashMap::default(),
            children: FxHashMap::default(),
        };
        let mut holders = Holders::default();
        let parent_of =
            |one: &Inspected| one.parent.or_else(|| Some(model.find(one.process)?.ppid));
        for one in &inspection.processes {
            if let Some(parent) = parent_of(one) {
                graph.children.entry(parent).or_default().push(one);
            }
            for held in &one.holds {
                holders
                    .entry(held.channel.key())
                    .or_default()
                    .push((one, *held));
            }
        }
        for children in graph.children.values_mut() {
            children.sort_by_key(|child| (child.process.start, child.process.pid));
        }
        let sockets = inspection
            .sockets
            .iter()
            .map(|socket| (Channel::Socket(socket.inode), socket))
            .collect();
        for inspected in &inspection.processes {
            let reasons = graph.reasons(inspected, &holders, &sockets);
            let node = Node {
                inspected,
                parent: parent_of(inspected),
                reasons,
                deadlocked: Vec::new(),
            };
            graph.nodes.insert(inspected.process.pid, node);
        }
        for (pid, wait) in deadlock::find(&graph) {
            graph
                .nodes
                .entry(pid)
                .and_modify(|node| node.deadlocked.push(wait));
        }
        graph
    }

    pub fn node(&self, pid: Pid) -> Option<&Node<'a>> {
        self.nodes.get(&pid)
    }

    /// Oldest first, zombies included.
    pub fn children(&self, pid: Pid) -> &[&'a Inspected] {
        self.children.get(&pid).map_or(&[], Vec::as_slice)
    }

    pub fn descends_from(&self, pid: Pid, ancestor: Pid) -> bool {
        let by_model = || {
            let both = self.model.process(pid).zip(self.model.process(ancestor));
            both.is_some_and(|(process, ancestor)| self.model.descends_from(process, ancestor.who))
        };
        let parents = iter::successors(self.node(pid).and_then(|node| node.parent), |pid| {
            self.node(*pid)?.parent
        });
        // A damaged recording can have a cycle of parents.
        parents
            .take(self.nodes.len())
            .any(|parent| parent == ancestor)
            || by_model()
    }

    fn has_ended(&self, one: &Inspected) -> bool {
        // What ended just after the look was alive in it, and its parent's wait was no wait for a zombie.
        if one.parent.is_some() {
            return one.status.is_some() || one.waits.is_empty() && !one.busy;
        }
        // A recording of format 2 has the end only in the model.
        let process = self.model.find(one.process);
        one.status.is_some() || process.is_some_and(|process| !process.is_alive())
    }

    pub fn live_children(&self, pid: Pid) -> Vec<Who> {
        let children = self.children(pid).iter();
        children
            .filter(|child| !self.has_ended(child))
            .map(|child| child.process)
            .collect()
    }

    /// The member of its group that is stopped in a call on the terminal. Such a call stops them all.
    pub fn stopped_by_member(&self, node: &Node<'_>) -> Option<Pid> {
        let group = self.model.find(node.who())?.pgid;
        let is_at_terminal =
            |reason: &Reason<'_>| matches!(reason.waker, Waker::Stopped) && reason.wait.is_some();
        let members = self.model.live_members(group).into_iter();
        members
            .filter(|member| !self.model.in_foreground(member))
            .map(|member| member.who.pid)
            .find(|pid| {
                self.node(*pid).is_some_and(|member| {
                    let signal = member.inspected.stop_signal;
                    member.reasons.iter().any(is_at_terminal)
                        && signal.is_none_or(Signal::is_background_stop)
                })
            })
    }

    /// What holds a whole process, whatever its threads were doing.
    fn standstill(&self, one: &'a Inspected) -> Option<Reason<'a>> {
        let is_on_terminal = |wait: &&Wait| {
            matches!(
                wait.ends[..],
                [Endpoint {
                    channel: Channel::Terminal(_),
                    ..
                }]
            ) && !wait.open_ended
        };
        // A recording of format 2 has the stop only in the model.
        let is_stopped = one.stopped || one.parent.is_none() && self.model.is_stopped(one.process);
        let (waker, wait) = match (&one.frozen, one.debugger) {
            _ if self.has_ended(one) => (Waker::Zombie, None),
            (Some(cgroup), _) => (Waker::Frozen(cgroup), None),
            (_, Some(debugger)) => (Waker::Debugger(debugger), None),
            _ if is_stopped => (Waker::Stopped, one.waits.iter().find(is_on_terminal)),
            _ => return None,
        };
        Some(Reason { wait, waker })
    }

    fn reasons(
        &self,
        one: &'a Inspected,
        holders: &Holders<'a>,
        sockets: &FxHashMap<Channel, &'a Socket>,
    ) -> Vec<Reason<'a>> {
        if let Some(reason) = self.standstill(one) {
            return vec![reason];
        }
        let whole = |waker| Reason { wait: None, waker };
        let mut reasons = Vec::from_iter(one.busy.then(|| whole(Waker::Busy)));
        for wait in &one.waits {
            let ends = wait
                .ends
                .iter()
                .map(|end| self.behind(one, wait, *end, holders, sockets));
            let others = wait.other_wakers().iter().copied().map(Waker::Other);
            let wakers = self
                .awaited_processes(one, wait)
                .into_iter()
                .chain(ends)
                .chain(others);
            reasons.extend(wakers.map(|waker| Reason {
                wait: Some(wait),
                waker,
            }));
        }
        let children = self.live_children(one.process.pid);
        let takes_sigchld = [one.caught, one.taken]
            .iter()
            .any(|set| set.contains(Signal::SIGCHLD));
        if !children.is_empty() && !one.waits.iter().any(|wait| wait.child == Some(Pid(0))) {
            let interest = if takes_sigchld {
                Interest::Signalled
            } else {
                Interest::Polled
            };
            reasons.push(whole(Waker::Processes(children, interest)));
        }
        if one.partial || reasons.is_empty() {
            reasons.push(whole(Waker::Other(WakerKind::Unknown)));
        }
        reasons
    }

    fn awaited_processes(&self, one: &Inspected, wait: &Wait) -> Option<Waker<'a>> {
        let named = wait
            .processes
            .iter()
            .chain(wait.child.iter().filter(|child| **child != Pid(0)));
        let found: Option<Vec<_>> = named
            .map(|pid| {
                self.inspection
                    .inspected(*pid)
                    .filter(|other| !self.has_ended(other))
            })
            .collect();
        // One of them has ended or is out of sight, so the call may be about to return.
        let Some(found) = found else {
            return Some(Waker::Other(WakerKind::Unknown));
        };
        let mut all: Vec<_> = found.iter().map(|other| other.process).collect();
        if wait.child == Some(Pid(0)) {
            all.extend(self.live_children(one.process.pid));
        }
        match wait.child {
            _ if !all.is_empty() => Some(Waker::Processes(all, Interest::Awaited)),
            Some(_) => Some(Waker::Other(WakerKind::Unknown)),
            None => None,
        }
    }

    /// What is at the other end of a descriptor.
    fn behind(
        &self,
        one: &Inspected,
        wait: &Wait,
        end: Endpoint,
        all: &Holders<'a>,
        sockets: &FxHashMap<Channel, &'a Socket>,
    ) -> Waker<'a> {
        let waiter = one.process;
        let holder = |(other, held): &(&Inspected, Endpoint)| {
            // A socket pair or a terminal is somebody's output only as a standard stream.
            let is_output = match end.channel {
                Channel::Pipe(_) => true,
                Channel::Socket(_) => (1..=2).contains(&held.descriptor),
                Channel::Master(_) => held.descriptor <= 2,
                _ => false,
            };
            let left_over = (end.read && is_output)
                .then(|| leftovers::is_left_over(self.model, other.process, waiter, end));
            Holder {
                who: other.process,
                end: *held,
                left_over: left_over.flatten(),
            }
        };
        let candidates = end
            .counterpart()
            .and_then(|key| all.get(&key))
            .into_iter()
            .flatten();
        let mut holders: Vec<_> = candidates
            .filter(|(_, held)| end.is_served_by(held))
            .map(holder)
            .collect();
        holders.sort_by_key(|holder| (holder.who.start, holder.who.pid));
        holders.dedup_by_key(|holder| holder.who);
        match (end.channel, sockets.get(&end.channel)) {
            (Channel::Terminal(device), _) if end.write => Waker::TerminalOutput(device),
            (Channel::Terminal(device), _) => Waker::TerminalInput(device),
            (Channel::Master(device), _) => {
                let is_in_front = |other: &&Inspected| {
                    other.foreground_of.is_some_and(|own| own.may_be(device))
                        && !self.has_ended(other)
                };
                let in_front = self.inspection.processes.iter().filter(is_in_front);
                let job: Vec<_> = in_front.map(|other| other.process).collect();
                if !job.is_empty() {
                    return Waker::Master(end, job);
                }
                // With no session on it, a pty is like a pipe: it ends when the last holder closes it.
                if !holders.is_empty() && holders.iter().all(|holder| holder.left_over.is_some()) {
                    return Waker::Pipe(end, holders);
                }
                holders.retain(|holder| holder.who != waiter);
                Waker::Master(end, holders.iter().map(|holder| holder.who).collect())
            }
            (Channel::Flock(_), _) => Waker::Lock(end, holders),
            (Channel::RecordLock(..), _) => {
                // The record locks of one process do not exclude each other.
                holders.retain(|holder| holder.who != waiter || holder.end.taker.is_none());
                Waker::Lock(end, holders)
            }
            (_, Some(socket)) if socket.state == SocketState::Listening => Waker::Listener(socket),
            (_, Some(socket)) => Waker::Connection(end, socket, holders),
            // An event loop keeps a pipe to wake itself with, from a handler or from another thread.
            _ if is_event_loop(one, wait)
                && end.read
                && !holders.is_empty()
                && holders.iter().all(|holder| holder.who == waiter) =>
            {
                Waker::Other(WakerKind::Event)
            }
            _ if is_lifeline(one, wait, end, &holders) => Waker::Other(WakerKind::Hangup),
            _ => Waker::Pipe(end, holders),
        }
    }
}

fn is_event_loop(one: &Inspected, wait: &Wait) -> bool {
    let call = wait.call.to_string();
    call.contains("poll") || call.contains("select") || one.waits.len() > 1
}

/// A worker that takes its orders as signals watches a pipe from its parent only to learn of the
/// parent's death.
fn is_lifeline(one: &Inspected, wait: &Wait, end: Endpoint, holders: &[Holder]) -> bool {
    matches!(end.channel, Channel::Pipe(_))
        && end.read
        && end.descriptor != 0
        && one.forked
        && wait.wakers.contains(&WakerKind::Signal)
        && matches!(holders, [only] if Some(only.who.pid) == one.parent)
}
