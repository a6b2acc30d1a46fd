//! Which of the waits of one process are worth following or telling.

use super::{Graph, Interest, Node, Reason, Step, Waker};
use crate::{
    event::inspection::{Wait, WakerKind},
    explain::cure,
};

/// The reasons that tell what a process is for. Timers and parked threads count last, and a server
/// waits for its clients and not for its supervisor.
pub(super) fn leads<'g>(graph: &Graph<'g>, node: &'g Node<'g>) -> Vec<&'g Reason<'g>> {
    let such = |test: &dyn Fn(&Reason<'_>) -> bool| -> Vec<_> {
        node.reasons.iter().filter(|reason| test(reason)).collect()
    };
    let serves = |reason: &Reason<'_>| {
        matches!(
            reason.waker,
            Waker::Listener(_) | Waker::Other(WakerKind::FileChange)
        )
    };
    let is_direct = |reason: &Reason<'_>| {
        matches!(
            reason.waker,
            Waker::Busy | Waker::Lock(..) | Waker::Processes(_, Interest::Awaited)
        )
    };
    if node.reasons.iter().any(serves) {
        return such(&|reason| serves(reason) || is_direct(reason));
    }
    let reads_terminal = node
        .reasons
        .iter()
        .any(|reason| matches!(reason.waker, Waker::TerminalInput(_)));
    let is_asleep = |reason: &Reason<'_>| {
        reason.wait.is_some_and(|wait| {
            node.is_first(wait)
                && wait.ends.is_empty()
                && wait.processes.is_empty()
                && !wait.wakers.contains(&WakerKind::Event)
        })
    };
    let has_direct = node.reasons.iter().any(is_direct);
    let mut found = such(&|reason| match reason.waker {
        // A shell at its prompt is not waiting for its jobs.
        Waker::Processes(_, Interest::Signalled) => !reads_terminal && !has_direct,
        Waker::Processes(_, Interest::Polled) => false,
        Waker::Other(WakerKind::Timer) => {
            is_asleep(reason)
                && !reason.wait.is_some_and(|wait| {
                    wait.wakers.contains(&WakerKind::OwnThreads) || wait.is_in("rt_sigtimedwait")
                })
        }
        Waker::Other(kind) => matches!(
            kind,
            WakerKind::Unknown
                | WakerKind::SharedMemory
                | WakerKind::Disk
                | WakerKind::NetworkFileSystem
        ),
        _ => true,
    });
    // The ticks of a helper give no hope to threads that are in a deadlock.
    let only_sleeps =
        node.deadlocked.is_empty() && found.iter().all(|reason| reason.waker.is(WakerKind::Timer));
    if only_sleeps && node.has(WakerKind::Timer) && !cure::is_job_shell_of(graph.model, node.who())
    {
        found.extend(such(&|reason| {
            matches!(reason.waker, Waker::Processes(_, Interest::Polled))
        }));
        found.extend(
            last_resort(node)
                .reason
                .filter(|_| !found.iter().any(|reason| reason.waker.is(WakerKind::Timer))),
        );
    }
    found
}

pub(super) fn is_child_handler(reason: &Reason<'_>) -> bool {
    matches!(reason.waker, Waker::Processes(_, Interest::Signalled))
}

/// Whether another thread is known to wait for a thread in this wait.
fn is_joined(node: &Node<'_>, wait: &Wait) -> bool {
    let mut owners = node.inspected.waits.iter().filter_map(|other| other.owner);
    owners.any(|owner| wait.threads.contains(&owner))
}

/// The step for a process whose leads end nowhere.
pub(super) fn last_resort<'g>(node: &'g Node<'g>) -> Step<'g> {
    // A runtime's helpers tick by themselves. Then the parked first thread says more than they do.
    let has_only_ticks = node.inspected.waits.iter().all(|wait| {
        !wait.wakers.contains(&WakerKind::Timer)
            || !node.is_first(wait)
                && wait.wakers.contains(&WakerKind::OwnThreads)
                && !is_joined(node, wait)
    });
    let rank = |reason: &&Reason<'_>| match reason.waker {
        Waker::Other(WakerKind::Join | WakerKind::OwnThreads)
            if has_only_ticks
                && node.has(WakerKind::Timer)
                && reason.wait.is_some_and(|wait| node.is_first(wait)) =>
        {
            -1
        }
        Waker::Other(WakerKind::Timer) => 0,
        Waker::Other(WakerKind::Unread) => 1,
        Waker::Other(WakerKind::Signal | WakerKind::Event) => 3,
        Waker::Other(WakerKind::Hangup) => 4,
        _ => 2,
    };
    Step {
        node,
        reason: node.reasons.iter().min_by_key(rank),
    }
}

/// The wait that says most about why it is in a deadlock.
pub(super) fn deadlocked_step<'g>(node: &'g Node<'g>) -> Option<Step<'g>> {
    let is_stuck = |reason: &&Reason<'_>| match reason.wait {
        Some(wait) => node
            .deadlocked
            .iter()
            .any(|stuck| std::ptr::eq(*stuck, wait)),
        None => {
            !node.deadlocked.is_empty()
                && matches!(reason.waker, Waker::Processes(_, Interest::Signalled))
        }
    };
    let reason = node
        .reasons
        .iter()
        .filter(is_stuck)
        .min_by_key(|reason| match reason.waker {
            Waker::Other(WakerKind::Mutex) => 1,
            Waker::Other(_) => 2,
            _ => 0,
        })?;
    Some(Step {
        node,
        reason: Some(reason),
    })
}
