//! Facts that may bear on a wait, although they are no link of its chain.

use super::{Graph, Node, Step, WaitState, Waker};
use crate::{
    event::{Comm, Who, inspection::WakerKind},
    model::Process,
};

/// In hundredths of a second. A pool starts its workers within less than this.
const LATE_START: u64 = 50;

/// A script may well sleep twice, with no loop.
const ROUNDS: usize = 4;

pub enum Clue {
    /// The parent has started these programs in turn, and then the same again.
    Loop {
        parent: Who,
        programs: Vec<Comm>,
        /// The child of the last round that failed, where a trace shows one.
        failed: Option<Who>,
    },
    /// A process that nothing wakes has children that have ended, and has not waited for them.
    DeadChildren {
        parent: Who,
        children: Vec<Who>,
    },
    /// One worker was started after the others, and its parent has waited for a child.
    ReplacedWorker {
        parent: Who,
        newcomer: Who,
    },
    /// Both ends of a connection wait to read from it.
    IdleConnection {
        client: Who,
        server: Who,
    },
    /// The other end of a connection does not read from it, and waits for something that no
    /// descriptor shows.
    InnerWait(Who),
    /// It is in a cycle of waits that only an alarm could break.
    Alarm(Who),
    Seccomp(Who),
    /// The kernel did not show its system calls.
    Denied(Who),
    /// It may wait for a process that could not be read.
    Unread(Who),
}

/// Oldest first, the children that a process was seen to start, if it now waits for one that sleeps.
fn earlier_children<'a>(graph: &Graph<'a>, node: &Node<'_>) -> Vec<&'a Process> {
    let [child] = graph.children(node.who().pid) else {
        return Vec::new();
    };
    let sleeps = matches!(&child.waits[..], [wait] if wait.wakers == [WakerKind::Timer]);
    let is_sibling = |one: &&Process| {
        sleeps
            && one
                .creator
                .is_some_and(|creator| creator.key() == node.who().key())
            && one.who.pid < child.process.pid
    };
    let mut all: Vec<_> = graph.model.departed().filter(is_sibling).collect();
    all.sort_by_key(|one| (one.who.start, one.who.pid));
    all.extend(graph.model.find(child.process));
    all
}

fn looping(graph: &Graph<'_>, node: &Node<'_>) -> Option<Clue> {
    let children = earlier_children(graph, node);
    let mut programs = node.inspected.started.clone();
    if programs.is_empty() {
        programs.extend(children.iter().map(|child| child.who.comm));
        let sleeps = programs
            .iter()
            .filter(|name| Some(*name) == programs.last());
        (sleeps.count() >= ROUNDS).then_some(())?;
    }
    let last = programs.pop()?;
    let start = programs.iter().rposition(|name| *name == last)?;
    let has_failed = |child: &&&Process| {
        child
            .end
            .as_ref()
            .is_some_and(|end| end.code.is_some_and(|code| code != 0))
    };
    Some(Clue::Loop {
        parent: node.who(),
        programs: programs.split_off(start),
        failed: children
            .iter()
            .skip(start)
            .rfind(has_failed)
            .map(|child| child.who),
    })
}

fn replaced_worker(graph: &Graph<'_>, node: &Node<'_>) -> Option<Clue> {
    let mut workers = graph.children(node.who().pid).to_vec();
    workers.retain(|child| child.process.comm == node.who().comm && child.status.is_none());
    let [first, .., last] = workers[..] else {
        return None;
    };
    let is_parked = node.inspected.waits.first()?.wakers == [WakerKind::OwnThreads];
    // Ids are given out in order. A pool starts its workers, and then the threads that tend them.
    let mut threads = node.inspected.waits.iter().flat_map(|wait| &wait.threads);
    let is_late = last.process.start.saturating_sub(first.process.start) > LATE_START
        || threads.any(|thread| (first.process.pid..last.process.pid).contains(thread));
    (is_parked && is_late && node.inspected.has_reaped).then_some(Clue::ReplacedWorker {
        parent: node.who(),
        newcomer: last.process,
    })
}

fn dead_children(graph: &Graph<'_>, node: &Node<'_>) -> Option<Clue> {
    let all = graph.children(node.who().pid).iter();
    let children: Vec<_> = all
        .map(|child| child.process)
        .filter(|child| graph.node(child.pid).is_some_and(Node::is_ended))
        .collect();
    (!children.is_empty()).then_some(Clue::DeadChildren {
        parent: node.who(),
        children,
    })
}

/// What the process at the other end of the last connection does about it.
fn peer(path: &[Step<'_>]) -> Option<Clue> {
    let [.., client, server] = path else {
        return None;
    };
    let Waker::Connection(end, _, holders) = &client.reason?.waker else {
        return None;
    };
    let who = server.node.who();
    let far = holders
        .iter()
        .find(|holder| holder.who == who && end.read)?
        .end
        .channel;
    if server
        .node
        .inspected
        .awaited()
        .any(|own| own.channel == far && own.read)
    {
        return Some(Clue::IdleConnection {
            client: client.node.who(),
            server: who,
        });
    }
    let waker = &server.reason?.waker;
    let is_inner = waker.is(WakerKind::Signal) || waker.is(WakerKind::SharedMemory);
    is_inner.then_some(Clue::InnerWait(who))
}

pub(super) fn find(graph: &Graph<'_>, path: &[Step<'_>], state: WaitState) -> Vec<Clue> {
    let mut clues: Vec<_> = path
        .iter()
        .filter_map(|step| looping(graph, step.node))
        .collect();
    let Some(last) = path.last() else {
        return clues;
    };
    let (who, inspected) = (last.node.who(), last.node.inspected);
    if matches!(state, WaitState::Unknown | WaitState::Deadlocked) {
        clues.extend(
            path.iter()
                .filter_map(|step| replaced_worker(graph, step.node)),
        );
        clues.extend(dead_children(graph, last.node));
    }
    if state == WaitState::Blocked {
        clues.extend(peer(path));
    }
    let lacks_holder = last.reason.is_some_and(|reason| matches!(&reason.waker, Waker::Pipe(_, holders) | Waker::Lock(_, holders) if holders.is_empty()));
    if last.node.has(WakerKind::Unread) || lacks_holder && graph.inspection.partial {
        clues.push(Clue::Unread(who));
    }
    if state == WaitState::Unknown {
        let is_in_cycle = last
            .reason
            .is_some_and(|reason| !reason.waker.actors().is_empty());
        let has_only_alarm = last.node.may_have_alarm() && !last.node.has(WakerKind::Unread);
        clues.extend((is_in_cycle && has_only_alarm).then_some(Clue::Alarm(who)));
        clues.extend(inspected.denied.then_some(Clue::Denied(who)));
        clues.extend(inspected.seccomp.then_some(Clue::Seccomp(who)));
    }
    clues
}
