//! The conclusion of a chain of waits, in one sentence.

use super::{descriptor, reason};
use crate::{
    event::inspection::{SocketState, WakerKind},
    explain::{
        Certainty,
        waits::{Chain, Graph, Interest, Step, Verdict, WaitState, Waker},
    },
    words::processes,
};

/// The word of the verdict, as it follows the name of the process at the end of a chain.
fn condition(verdict: Verdict, step: Option<&Step<'_>>, graph: &Graph<'_>) -> String {
    let probably = if verdict.certainty == Certainty::Seen {
        ""
    } else {
        "probably "
    };
    let waker = step
        .and_then(|step| step.reason)
        .map(|reason| &reason.waker);
    match (verdict.state, waker) {
        (WaitState::Working, _) => "is working".into(),
        (WaitState::Serving, Some(Waker::Listener(_))) => format!(
            "is {probably}serving clients on {}",
            step.map(|step| reason::listeners(step.node))
                .unwrap_or_default()
        ),
        (WaitState::Serving, Some(_)) => format!("is {probably}serving: it watches files"),
        (WaitState::Serving, _) => format!("is {probably}serving"),
        (WaitState::Blocked, Some(Waker::Lock(end, holders))) if !holders.is_empty() => {
            let holders: Vec<_> = holders.iter().map(|holder| holder.who).collect();
            format!(
                "is {probably}blocked by a lock on {}, held by {}",
                reason::file(graph, end.channel),
                processes(&holders)
            )
        }
        (WaitState::Blocked, Some(Waker::Connection(_, socket, _)))
            if socket.state == SocketState::Connecting =>
        {
            format!("is blocked: {} does not answer", reason::remote(socket))
        }
        (WaitState::Blocked, Some(Waker::Connection(_, socket, holders))) => {
            let peer = holders
                .first()
                .map(|holder| format!("{} at ", holder.who))
                .unwrap_or_default();
            format!(
                "is {probably}blocked on its connection to {peer}{}",
                reason::remote(socket)
            )
        }
        (WaitState::Blocked, Some(Waker::Pipe(end, _))) if end.channel.stream().is_some() => {
            format!(
                "is blocked, because nobody is reading its {}",
                descriptor(end.descriptor)
            )
        }
        (WaitState::Blocked, Some(Waker::Pipe(end, _) | Waker::Lock(end, _))) => format!(
            "is {probably}blocked on {}",
            reason::file(graph, end.channel)
        ),
        (WaitState::Blocked, Some(Waker::TerminalOutput(device))) => {
            format!("is blocked on its output to {}", device.tty)
        }
        (WaitState::Blocked, _) => format!("is {probably}blocked"),
        (WaitState::Sleeping, Some(Waker::Other(WakerKind::Join | WakerKind::OwnThreads))) => {
            "is sleeping: it waits for its own threads, and they are all idle".into()
        }
        (WaitState::Sleeping, _) => "is sleeping".into(),
        (WaitState::Unknown, Some(Waker::Other(WakerKind::Signal))) => {
            "is waiting for a signal from an unknown sender".into()
        }
        (WaitState::Unknown, Some(Waker::Other(WakerKind::SharedMemory))) => {
            "is waiting for a shared lock or semaphore whose holder is unknown".into()
        }
        (WaitState::Unknown, _) => "is waiting for something unknown".into(),
        (WaitState::Deadlocked, _) => format!("is {probably}deadlocked"),
        (WaitState::Stopped, Some(Waker::Frozen(_))) => "is stopped by the freezer".into(),
        (WaitState::Stopped, Some(Waker::Debugger(_))) => "is stopped by a debugger".into(),
        (WaitState::Stopped, _) => "is stopped".into(),
        (WaitState::OutputHeld, _) => format!("is {probably}a leftover that holds its output open"),
        (WaitState::WantsInput, Some(Waker::Pipe(..))) => {
            format!("{probably}wants input on its stdin")
        }
        (WaitState::WantsInput, _) => format!("{probably}wants input from its terminal"),
        (WaitState::Ended, _) => "has ended".into(),
    }
}

pub(super) fn headline(graph: &Graph<'_>, chain: &Chain<'_>) -> String {
    let Some(root) = chain.path.first().map(|step| step.node.who()) else {
        return String::new();
    };
    let step_of = |verdict: Verdict| {
        chain
            .path
            .iter()
            .find(|step| step.node.who() == verdict.process)
    };
    let sentence = |verdict: Verdict| {
        let condition = condition(
            verdict,
            step_of(verdict)
                .filter(|_| verdict == chain.told || verdict.state == WaitState::Blocked),
            graph,
        );
        let only_polls = chain.path.iter().any(|step| {
            matches!(
                step.reason.map(|reason| &reason.waker),
                Some(Waker::Processes(_, Interest::Polled))
            )
        });
        match verdict.state {
            _ if verdict.process == root => format!("{root} {condition}."),
            WaitState::OutputHeld => {
                let probably = if verdict.certainty == Certainty::Seen {
                    ""
                } else {
                    "probably "
                };
                format!(
                    "{root} waits for output held open by {}, which is {probably}a leftover.",
                    verdict.process
                )
            }
            _ if only_polls && verdict == chain.told => format!(
                "{root} probably waits for {}, which {condition}.",
                verdict.process
            ),
            _ => format!("{root} waits for {}, which {condition}.", verdict.process),
        }
    };
    // The chain ends at an idle worker, which is not the cause.
    if let Some(pool) = chain.pool() {
        let subject = if pool == root {
            root.to_string()
        } else {
            format!("{root} waits for {pool}, which")
        };
        return format!("{subject} probably waits for the task of a worker that died.");
    }
    if chain.told == chain.verdict {
        return sentence(chain.verdict);
    }
    let trouble = format!(
        "{} {}.",
        chain.told.process,
        condition(chain.told, step_of(chain.told), graph)
    );
    format!("{} {trouble}", sentence(chain.verdict))
}
