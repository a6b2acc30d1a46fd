//! A deadlock is a set of threads whose every waker is known, and is in the set.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Graph, Interest, Node, Waker};
use crate::event::{
    Pid, Signal,
    inspection::{Wait, WakerKind},
};

/// Threads that share a wait count as one, by their process and the index of that wait.
type Unit = (Pid, usize);

/// A process that waits for itself alone, and catches one of these, is waiting for that signal.
const ORDERS: [Signal; 4] = [
    Signal::SIGTERM,
    Signal::SIGHUP,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
];

fn units_of(graph: &Graph<'_>, pid: Pid) -> Option<Vec<Unit>> {
    let count = graph.node(pid)?.inspected.waits.len();
    (count > 0).then(|| (0..count).map(|index| (pid, index)).collect())
}

/// The threads that could wake this one. `None` if anything else could.
fn wakers(graph: &Graph<'_>, node: &Node<'_>, wait: &Wait) -> Option<Vec<Unit>> {
    let (pid, caught) = (node.who().pid, node.inspected.caught);
    // The C library goes back to these waits after a handler.
    if let ([WakerKind::Join | WakerKind::Mutex], Some(owner)) = (&wait.wakers[..], wait.owner) {
        let index = node
            .inspected
            .waits
            .iter()
            .position(|other| other.threads.contains(&owner))?;
        let is_held = !node
            .reasons
            .iter()
            .any(|reason| reason.wait.is_none() && !matches!(reason.waker, Waker::Processes(..)));
        return is_held.then(|| vec![(pid, index)]);
    }
    if node.may_have_alarm() {
        return None;
    }
    let takes_orders = ORDERS.iter().any(|signal| caught.contains(*signal));
    let mut actors = Vec::new();
    for reason in &node.reasons {
        match (&reason.waker, reason.wait) {
            (_, Some(other))
                if !std::ptr::eq(other, wait) && !matches!(reason.waker, Waker::Stopped) => {}
            (Waker::Processes(_, Interest::Polled), _) if !takes_orders => {}
            (Waker::Other(WakerKind::OwnThreads), _) => actors.push(pid),
            // A call that only a handler ends is a wait for children, if that is what it handles.
            (Waker::Other(WakerKind::Signal), _)
                if caught.contains(Signal::SIGCHLD)
                    && !takes_orders
                    && !graph.live_children(pid).is_empty() => {}
            (
                Waker::Processes(..) | Waker::Pipe(..) | Waker::Connection(..) | Waker::Lock(..),
                _,
            ) => {
                actors.extend(Some(reason.waker.actors()).filter(|all| !all.is_empty())?);
            }
            _ => return None,
        }
    }
    if actors.is_empty() || takes_orders && actors.iter().all(|actor| *actor == pid) {
        return None;
    }
    let units: Option<Vec<_>> = actors
        .into_iter()
        .map(|actor| units_of(graph, actor))
        .collect();
    Some(units?.concat())
}

/// The units that can be reached from `starts`, and `starts` themselves.
fn reach(edges: &FxHashMap<Unit, Vec<Unit>>, starts: Vec<Unit>) -> FxHashSet<Unit> {
    let mut found = FxHashSet::default();
    let mut stack = starts;
    while let Some(unit) = stack.pop() {
        if found.insert(unit) {
            stack.extend(edges.get(&unit).into_iter().flatten());
        }
    }
    found
}

/// The waits that form a deadlock, without those that only queue behind one.
pub fn find<'a>(graph: &Graph<'a>) -> Vec<(Pid, &'a Wait)> {
    let mut closed = FxHashMap::default();
    let mut open = Vec::new();
    let mut waiters = FxHashMap::<Unit, Vec<Unit>>::default();
    for (pid, node) in &graph.nodes {
        for (index, wait) in node.inspected.waits.iter().enumerate() {
            let unit = (*pid, index);
            let Some(wakers) = wakers(graph, node, wait) else {
                open.push(unit);
                continue;
            };
            wakers
                .iter()
                .for_each(|waker| waiters.entry(*waker).or_default().push(unit));
            closed.insert(unit, wakers);
        }
    }
    let hopeful = reach(&waiters, open);
    closed.retain(|unit, _| !hopeful.contains(unit));
    let mut settled = FxHashSet::default();
    let mut members = Vec::new();
    for unit in closed.keys() {
        if settled.contains(unit) {
            continue;
        }
        // It is a member if all that it waits for also waits for it. Either way, nothing else that
        // waits for it can be in another cycle with no way out.
        let (awaited, waiting) = (reach(&closed, vec![*unit]), reach(&waiters, vec![*unit]));
        if awaited.is_subset(&waiting) {
            members.extend(awaited);
        }
        settled.extend(waiting);
    }
    members.sort_unstable();
    let wait = |(pid, index): Unit| Some((pid, &graph.node(pid)?.inspected.waits[index]));
    members.into_iter().filter_map(wait).collect()
}
