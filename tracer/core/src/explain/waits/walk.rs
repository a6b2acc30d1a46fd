//! Follows the waits of one process to all their ends.

use std::{collections::VecDeque, iter};

use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    Graph, Holder, Interest, Node, Reason, Step, Verdict, WaitState, Waker,
    chain::End,
    leads::{deadlocked_step, is_child_handler, last_resort, leads},
};
use crate::{
    event::{
        Pid, Who,
        inspection::{Channel, WakerKind},
    },
    explain::{Certainty, cure},
};

pub(super) struct Walk<'g> {
    graph: &'g Graph<'g>,
    root: Pid,
    /// How each process was first reached.
    came_from: FxHashMap<Pid, Step<'g>>,
    /// Who waits for each process within the tree.
    waiters: FxHashMap<Pid, Vec<Pid>>,
    visited: Vec<(Pid, bool)>,
    queue: VecDeque<(Pid, bool)>,
    seen: FxHashSet<Pid>,
    pub ends: Vec<End<'g>>,
}

impl<'g> Walk<'g> {
    /// `None` if the process was not inspected.
    pub fn start_at(graph: &'g Graph<'g>, root: Pid) -> Option<Self> {
        let mut walk = Self {
            graph,
            root,
            came_from: FxHashMap::default(),
            waiters: FxHashMap::default(),
            visited: Vec::new(),
            queue: VecDeque::from([(root, false)]),
            seen: FxHashSet::from_iter([root]),
            ends: Vec::new(),
        };
        while !walk.queue.is_empty() {
            while let Some((pid, is_outside)) = walk.queue.pop_front() {
                walk.visit(graph.node(pid)?, is_outside);
            }
            walk.close_loose_ends();
            walk.follow_handlers();
        }
        walk.close_cycle();
        Some(walk)
    }

    fn end(&mut self, step: Step<'g>, state: WaitState, is_outside: bool) {
        self.ends.push(End {
            step,
            state,
            is_outside,
        });
    }

    fn follow(&mut self, step: Step<'g>, to: Pid, is_outside: bool) {
        if self.graph.node(to).is_none() {
            return self.end(step, WaitState::Unknown, is_outside);
        }
        if !is_outside {
            self.waiters
                .entry(to)
                .or_default()
                .push(step.node.who().pid);
        }
        if self.seen.insert(to) {
            self.came_from.insert(to, step);
            // The tree comes first, so that none of it is first reached from outside.
            let place = if is_outside {
                self.queue.len()
            } else {
                self.queue.partition_point(|(_, outside)| !outside)
            };
            self.queue.insert(place, (to, is_outside));
        }
    }

    pub fn is_in_tree(&self, pid: Pid) -> bool {
        pid == self.root || self.graph.descends_from(pid, self.root)
    }

    /// For a lock, a connection or a named pipe, whose holder may be anybody.
    fn follow_holders(&mut self, step: Step<'g>, holders: &[Pid], is_outside: bool) {
        if holders.is_empty() || !holders.iter().all(|holder| self.is_in_tree(*holder)) {
            self.end(step, WaitState::Blocked, is_outside);
        }
        for holder in holders {
            self.follow(step, *holder, is_outside || !self.is_in_tree(*holder));
        }
    }

    fn follow_pipe(&mut self, step: Step<'g>, reason: &'g Reason<'g>, is_outside: bool) {
        let Waker::Pipe(end, holders) = &reason.waker else {
            return;
        };
        let pid = step.node.who().pid;
        let others: Vec<_> = holders
            .iter()
            .filter(|holder| holder.who.pid != pid)
            .collect();
        let is_busy = |holder: Pid| self.graph.node(holder).is_some_and(Node::is_busy);
        let is_quiet = !others.iter().any(|holder| is_busy(holder.who.pid));
        let is_known = !step.node.has(WakerKind::Unread);
        if is_quiet
            && is_known
            && !others.is_empty()
            && others.iter().all(|holder| holder.left_over.is_some())
        {
            let holder = others[0].who.pid;
            self.came_from.entry(holder).or_insert(step);
            self.waiters.entry(holder).or_default().push(pid);
            self.ends.extend(self.graph.node(holder).map(|node| End {
                step: Step { node, reason: None },
                state: WaitState::OutputHeld,
                is_outside,
            }));
            return;
        }
        let is_stdin = end.descriptor == 0 && end.read && !end.opening;
        if is_stdin
            && is_quiet
            && is_known
            && others
                .iter()
                .all(|holder| self.graph.descends_from(pid, holder.who.pid))
        {
            return self.end(step, WaitState::WantsInput, is_outside);
        }
        if matches!(end.channel, Channel::NamedPipe(_)) {
            return self.follow_holders(step, &reason.waker.actors(), is_outside);
        }
        if holders.is_empty() || !is_known {
            self.end(step, WaitState::Unknown, is_outside);
        }
        others
            .iter()
            .for_each(|holder| self.follow(step, holder.who.pid, is_outside));
    }

    /// A shell that waits for any child is waiting for its foreground job.
    fn awaited(&self, node: &Node<'_>, all: &[Who]) -> Vec<Pid> {
        let is_in_front = |pid: &Pid| {
            self.graph
                .node(*pid)
                .is_some_and(|child| child.inspected.foreground_of.is_some())
        };
        let (front, back): (Vec<_>, Vec<_>) = all.iter().map(|who| who.pid).partition(is_in_front);
        if !front.is_empty()
            && node.inspected.foreground_of.is_none()
            && cure::is_job_shell_of(self.graph.model, node.who())
        {
            return front;
        }
        [front, back].concat()
    }

    fn take(&mut self, node: &'g Node<'g>, reason: &'g Reason<'g>, is_outside: bool) {
        let step = Step {
            node,
            reason: Some(reason),
        };
        let state = match &reason.waker {
            Waker::Processes(all, _) => {
                return self
                    .awaited(node, all)
                    .into_iter()
                    .for_each(|pid| self.follow(step, pid, is_outside));
            }
            Waker::Master(_, job) if !job.is_empty() => {
                return job
                    .iter()
                    .for_each(|who| self.follow(step, who.pid, is_outside));
            }
            Waker::Stopped
                if reason.wait.is_none()
                    && let Some(member) = self.graph.stopped_by_member(node) =>
            {
                return self.follow(step, member, is_outside);
            }
            Waker::Pipe(..) => return self.follow_pipe(step, reason, is_outside),
            Waker::Connection(..) | Waker::Lock(..) => {
                return self.follow_holders(step, &reason.waker.actors(), is_outside);
            }
            Waker::Debugger(pid) if self.graph.node(*pid).is_some_and(Node::is_busy) => {
                WaitState::Working
            }
            Waker::Busy => WaitState::Working,
            Waker::Zombie => WaitState::Ended,
            Waker::Frozen(_) | Waker::Debugger(_) | Waker::Stopped => WaitState::Stopped,
            Waker::Listener(_) | Waker::Other(WakerKind::FileChange) => WaitState::Serving,
            Waker::TerminalInput(_) => WaitState::WantsInput,
            Waker::TerminalOutput(_)
            | Waker::Other(WakerKind::Disk | WakerKind::NetworkFileSystem) => WaitState::Blocked,
            Waker::Other(WakerKind::Timer) => WaitState::Sleeping,
            // It stands in for the timers of its helpers.
            Waker::Other(WakerKind::Join | WakerKind::OwnThreads) if node.has(WakerKind::Timer) => {
                WaitState::Sleeping
            }
            Waker::Master(..) | Waker::Other(_) => WaitState::Unknown,
        };
        self.end(step, state, is_outside);
    }

    fn visit(&mut self, node: &'g Node<'g>, is_outside: bool) {
        self.visited.push((node.who().pid, is_outside));
        let is_stuck = |reason: &Reason<'_>| {
            reason.wait.is_some_and(|wait| {
                node.deadlocked
                    .iter()
                    .any(|stuck| std::ptr::eq(*stuck, wait))
            })
        };
        if let Some(step) = deadlocked_step(node) {
            self.end(step, WaitState::Deadlocked, is_outside);
        }
        if node.deadlocked.len() == node.inspected.waits.len() && !node.deadlocked.is_empty() {
            return;
        }
        for reason in leads(self.graph, node)
            .into_iter()
            .filter(|reason| !is_stuck(reason))
        {
            self.take(node, reason, is_outside);
        }
    }

    /// The processes of the tree that lead to no end. The last to be reached come first, so that a
    /// parent is not told in place of its child.
    fn loose(&self) -> Vec<&'g Node<'g>> {
        let inside = self.ends.iter().filter(|end| !end.is_outside);
        let mut stack: Vec<_> = inside.map(|end| end.step.node.who().pid).collect();
        let mut has_end = FxHashSet::default();
        while let Some(pid) = stack.pop() {
            if has_end.insert(pid) {
                stack.extend(self.waiters.get(&pid).into_iter().flatten());
            }
        }
        let visited = self.visited.iter().rev();
        visited
            .filter(|(pid, is_outside)| !is_outside && !has_end.contains(pid))
            .filter_map(|(pid, _)| self.graph.node(*pid))
            .collect()
    }

    /// Gives an end to each process that has none, if it has a timer or leads nowhere.
    fn close_loose_ends(&mut self) {
        for node in self.loose() {
            let is_own = |reason: &&Reason<'_>| {
                reason
                    .waker
                    .actors()
                    .iter()
                    .all(|actor| *actor == node.who().pid)
            };
            if node.has(WakerKind::Timer) {
                self.end(last_resort(node), WaitState::Sleeping, false);
            } else if leads(self.graph, node).iter().all(is_own)
                && !node.reasons.iter().any(is_child_handler)
            {
                self.end(last_resort(node), WaitState::Unknown, false);
            }
        }
    }

    /// In a cycle that is no deadlock, a handler for the end of a child may be the way out. Where
    /// all waits leave the tree and end nowhere, such a child may be what seals a deadlock.
    fn follow_handlers(&mut self) {
        let mut nodes: Vec<_> = self.loose().into_iter().map(|node| (node, false)).collect();
        if nodes.is_empty() && self.ends.iter().all(|end| end.state == WaitState::Blocked) {
            let visited = self
                .visited
                .iter()
                .filter_map(|(pid, _)| self.graph.node(*pid));
            nodes.extend(visited.map(|node| (node, true)));
        }
        for (node, is_outside) in nodes {
            if let Some(reason) = node.reasons.iter().find(|reason| is_child_handler(reason)) {
                self.take(node, reason, is_outside);
            }
        }
    }

    /// A cycle that is left ends at the member that something else could wake.
    fn close_cycle(&mut self) {
        let loose = self.loose();
        let has_way_out = |node: &&&Node<'_>| {
            // A wait for a signal is a wait for children, if that is what it handles.
            let awaits_children = node.reasons.iter().any(is_child_handler);
            node.may_have_alarm()
                || node.has(WakerKind::Event)
                || node.has(WakerKind::Hangup)
                || node.has(WakerKind::Signal) && !awaits_children
        };
        let has_no_end = self.ends.iter().all(|end| end.is_outside);
        let last = loose.first().filter(|_| has_no_end);
        if let Some(node) = loose.iter().find(has_way_out).or(last) {
            self.end(last_resort(node), WaitState::Unknown, false);
        }
    }

    /// A process that cannot write because the event loop which waits for it does not read that pipe.
    /// The loop may yet do so, so this is no deadlock, and no part of the verdict.
    pub fn unread_output(&self) -> Option<End<'g>> {
        let inside = self.visited.iter().filter(|(_, is_outside)| !is_outside);
        let nodes = inside.filter_map(|(pid, _)| self.graph.node(*pid));
        let steps = nodes.flat_map(|node| {
            let step = move |reason| Step {
                node,
                reason: Some(reason),
            };
            node.reasons.iter().map(step)
        });
        let is_unread = |step: &Step<'g>| {
            let Some(Waker::Pipe(end, holders)) = step.reason.map(|reason| &reason.waker) else {
                return false;
            };
            let path = self.path_to(*step);
            let ignores_it = |holder: &Holder| {
                let mut waiters = path.iter().rev().skip(1).map(|step| step.node);
                waiters
                    .find(|node| node.who() == holder.who)
                    .is_some_and(|node| {
                        let mut awaited = node.inspected.awaited();
                        node.has(WakerKind::Event)
                            && !awaited.any(|own| own.read && own.channel == holder.end.channel)
                    })
            };
            end.write && !end.opening && !holders.is_empty() && holders.iter().all(ignores_it)
        };
        steps.into_iter().find(is_unread).map(|step| End {
            step,
            state: WaitState::Blocked,
            is_outside: false,
        })
    }

    pub fn path_to(&self, last: Step<'g>) -> Vec<Step<'g>> {
        let before = |step: &Step<'g>| {
            let pid = step.node.who().pid;
            self.came_from
                .get(&pid)
                .copied()
                .filter(|_| pid != self.root)
        };
        let mut path: Vec<_> = iter::successors(Some(last), before)
            .take(self.came_from.len() + 1)
            .collect();
        path.reverse();
        path
    }

    /// Goes on past the end of a path, to the rest of a deadlock or to the holder of a lock.
    pub fn extend(&self, path: &mut Vec<Step<'g>>, state: WaitState) {
        while let Some(reason) = path.last().and_then(|step| step.reason) {
            let is_new = |node: &&Node<'_>| !path.iter().any(|step| step.node.who() == node.who());
            let mut actors = reason
                .waker
                .actors()
                .into_iter()
                .filter_map(|pid| self.graph.node(pid))
                .filter(is_new);
            match state {
                WaitState::Deadlocked => match actors.find_map(deadlocked_step) {
                    Some(step) => path.push(step),
                    None => return,
                },
                WaitState::Blocked => {
                    let first_lead = |node| {
                        leads(self.graph, node)
                            .first()
                            .map_or(last_resort(node), |reason| Step {
                                node,
                                reason: Some(reason),
                            })
                    };
                    let holder = actors.next().map(first_lead);
                    return path.extend(holder);
                }
                _ => return,
            }
        }
    }

    pub fn verdict(&self, end: &End<'g>) -> Verdict {
        let mut path = self.path_to(end.step);
        if end.state == WaitState::Deadlocked {
            self.extend(&mut path, end.state);
        }
        let is_inferred = |step: &Step<'_>| {
            step.reason.is_some_and(|reason| {
                reason.wait.is_some_and(|wait| wait.guessed)
                    || match &reason.waker {
                        Waker::Processes(_, interest) => *interest == Interest::Polled,
                        // `/proc` shows no time limit of a socket.
                        Waker::Connection(..) => end.state == WaitState::Deadlocked,
                        Waker::Pipe(awaited, holders) => match end.state {
                            WaitState::Deadlocked => matches!(awaited.channel, Channel::Socket(_)),
                            WaitState::OutputHeld => holders
                                .iter()
                                .any(|holder| holder.left_over == Some(Certainty::Inferred)),
                            _ => holders.is_empty() && end.state == WaitState::WantsInput,
                        },
                        Waker::Other(kind) => *kind == WakerKind::Mutex,
                        _ => false,
                    }
            })
        };
        let certainty = if path.iter().any(is_inferred) {
            Certainty::Inferred
        } else {
            Certainty::Seen
        };
        Verdict {
            state: end.state,
            certainty,
            process: end.step.node.who(),
        }
    }
}
