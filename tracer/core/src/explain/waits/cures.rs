//! The cure for the end of a chain. There is none where all of it may be ordinary.

use super::{Clue, Graph, Holder, Interest, Node, Step, WaitState, Waker, chain::End};
use crate::{
    event::{
        Signal, Who, command,
        inspection::{Channel, Endpoint, SocketState, Wait, WakerKind},
    },
    explain::{Cure, Holdup, Resumption, cure, terminal},
};

/// Of a process that has ended, only the pid shows its age. Pids that are further apart may have wrapped.
const PIDS_APART: u32 = 8192;

pub(super) fn choose(graph: &Graph<'_>, path: &[Step<'_>], end: &End<'_>) -> Option<Cure> {
    let who = end.step.node.who();
    let before = path.iter().take_while(|step| step.node.who() != who).last();
    let Some(reason) = end.step.reason else {
        return release(before?.reason?.waker.holders(), before?.node.who());
    };
    match (&reason.waker, end.state) {
        (_, WaitState::Deadlocked) => deadlock(graph, path),
        (Waker::Frozen(cgroup), _) => Some(Cure::Thaw((*cgroup).clone())),
        (Waker::Debugger(debugger), WaitState::Stopped)
            if let Some(deaf) = graph.node(*debugger).filter(|node| misses_sigchld(node)) =>
        {
            Some(Cure::UnblockSigchld(deaf.who()))
        }
        (_, WaitState::Unknown) if misses_sigchld(end.step.node) => Some(Cure::UnblockSigchld(who)),
        (Waker::Debugger(debugger), WaitState::Stopped) => Some(Cure::ReleaseFromDebugger {
            debugger: *debugger,
            target: who,
        }),
        (Waker::Stopped, _) if reason.wait.is_some_and(|wait| wait.is_in("kill")) => {
            Some(Cure::NoJobControl(who))
        }
        (Waker::Stopped, _) => Some(Cure::Continue(match graph.model.find(who) {
            Some(process) => Resumption::of(graph.model, process, reason.wait.is_some()),
            None => Resumption::Process(who.pid),
        })),
        (Waker::TerminalOutput(device), _) => {
            terminal::jam(graph.inspection, *device).map(Cure::Unjam)
        }
        (Waker::TerminalInput(device), _) => {
            let state = graph.inspection.terminal(*device);
            terminal_input(
                path,
                end.step,
                state.is_some_and(|state| state.modes.has_line_mode()),
            )
        }
        (Waker::Pipe(awaited, _), _) if awaited.opening => Some(Cure::OpenOtherEnd {
            reads: awaited.write,
            path: graph.inspection.path(awaited.channel).cloned(),
        }),
        (Waker::Pipe(_, holders), WaitState::WantsInput) => {
            let is_waiting = |holder: &&Holder| {
                holder.who != who && path.iter().any(|step| step.node.who() == holder.who)
            };
            // A parent with a timer may write later, unless it waits for nothing but this child.
            let parent = holders.iter().find(is_waiting)?;
            let polls = |step: &Step<'_>| {
                matches!(
                    step.reason.map(|reason| &reason.waker),
                    Some(Waker::Processes(_, Interest::Polled))
                )
            };
            let reads_output = |step: &Step<'_>| {
                matches!(
                    step.reason.map(|reason| &reason.waker),
                    Some(Waker::Pipe(..) | Waker::Processes(..))
                )
            };
            before.filter(|step| {
                !polls(step) && reads_output(step) && !step.node.has(WakerKind::Timer)
            })?;
            Some(match stdin_owner(graph, end.step.node) {
                Some(owner) => Cure::OwnStdin { reader: who, owner },
                None => Cure::CloseStdin {
                    parent: parent.who,
                    child: who,
                },
            })
        }
        (Waker::Pipe(own, holders), WaitState::Blocked)
            if own.write && !matches!(own.channel, Channel::NamedPipe(_)) =>
        {
            Some(Cure::ReadMeanwhile {
                reader: holders.first()?.who,
                writer: who,
                descriptor: own.descriptor,
            })
        }
        (Waker::Lock(_, holders), _) => inherited_lock(graph, holders),
        _ => None,
    }
}

/// The reader's parent, if that is a shell which takes its commands from the same stdin.
fn stdin_owner(graph: &Graph<'_>, reader: &Node<'_>) -> Option<Who> {
    let parent = graph.node(reader.parent?)?;
    let args = &graph.model.find(parent.who())?.program.args;
    let is_shared = parent.inspected.streams[0] == reader.inspected.streams[0];
    (is_shared && !reader.inspected.forked && command::reads_commands_from_stdin(args))
        .then_some(parent.who())
}

/// For an end that needs no cure as far as can be seen. Who asks may know that it should be over.
pub(super) fn holdup(
    graph: &Graph<'_>,
    path: &[Step<'_>],
    end: &End<'_>,
    clues: &[Clue],
) -> Option<Holdup> {
    if let Some(Clue::Loop { parent, .. }) = clues.first() {
        return Some(Holdup::Loop(*parent));
    }
    let (node, reason) = (end.step.node, end.step.reason?);
    let first = node.inspected.waits.first()?;
    let is_parked = matches!(first.wakers[..], [WakerKind::Join | WakerKind::OwnThreads]);
    let has_idle_threads = node.inspected.waits.len() > 1 && !node.has(WakerKind::Mutex);
    let is_in_side_thread = reason.wait.is_some_and(|wait| !node.is_first(wait));
    Some(match (&reason.waker, end.state) {
        (_, WaitState::WantsInput) if is_parked && is_in_side_thread => Holdup::ReadingThread,
        (_, WaitState::WantsInput) if !cure::is_job_shell_of(graph.model, node.who()) => {
            Holdup::Input
        }
        (Waker::Listener(_), _) => Holdup::Listener,
        (Waker::Other(WakerKind::FileChange), _) => Holdup::Watcher,
        (Waker::Connection(_, socket, _), _) if socket.state == SocketState::Connecting => {
            Holdup::Connecting
        }
        (Waker::Connection(..), WaitState::Blocked) => Holdup::Connection,
        (Waker::Lock(_, holders), _) => Holdup::Lock(holders.first()?.who),
        (Waker::Other(WakerKind::Timer), _) if reason.wait?.wakers.contains(&WakerKind::Event) => {
            Holdup::Timer
        }
        (Waker::Other(_), _) if is_parked && has_idle_threads => Holdup::IdleThreads,
        (_, WaitState::Sleeping) => Holdup::Sleeper(waiting_parent(path)?),
        _ => return None,
    })
}

fn waiting_parent(path: &[Step<'_>]) -> Option<Who> {
    let [.., parent, _] = path else {
        return None;
    };
    let waits = matches!(
        parent.reason?.waker,
        Waker::Processes(_, Interest::Awaited | Interest::Signalled)
    );
    waits.then_some(parent.node.who())
}

/// It relies on a handler to learn of its children, and the signal for that cannot reach it.
fn misses_sigchld(node: &Node<'_>) -> bool {
    let one = node.inspected;
    let is_held_back = [one.pending, one.blocked, one.caught]
        .iter()
        .all(|set| set.contains(Signal::SIGCHLD));
    is_held_back && !one.taken.contains(Signal::SIGCHLD) && !node.is_busy()
}

/// The kernel blocks a signal while its handler runs.
fn running_handler(wait: &Wait) -> Option<Signal> {
    let mut held = (1..32)
        .map(Signal)
        .filter(|signal| wait.held_back.contains(*signal));
    held.next().filter(|_| held.next().is_none())
}

fn release(holders: &[Holder], waiter: Who) -> Option<Cure> {
    let leftovers: Vec<_> = holders
        .iter()
        .filter(|holder| holder.who != waiter)
        .collect();
    Some(Cure::Release {
        descriptor: leftovers.first()?.end.descriptor,
        holders: leftovers.iter().map(|holder| holder.who).collect(),
    })
}

/// A lock that only children still hold, although the process that took it has ended.
fn inherited_lock(graph: &Graph<'_>, holders: &[Holder]) -> Option<Cure> {
    let is_left = |holder: &Holder| {
        let taker = holder.end.taker.filter(|taker| {
            *taker != holder.who.pid && !holders.iter().any(|other| other.who.pid == *taker)
        });
        // The `flock` command takes a lock for its shell, which is older than it.
        taker.is_some_and(|taker| {
            graph.node(taker).is_none()
                && graph
                    .model
                    .process(taker)
                    .is_none_or(|process| !process.is_alive())
        }) && graph.model.find(holder.who).is_none_or(|process| {
            let is_younger = holder.end.taker.is_some_and(|taker| {
                (1..PIDS_APART).contains(&holder.who.pid.0.wrapping_sub(taker.0))
            });
            is_younger
                || holders.iter().any(|other| other.who.pid == process.ppid)
                || crate::explain::leftovers::adoption(graph.model, process).is_some()
        })
    };
    let first = holders.first().filter(|_| holders.iter().all(is_left))?;
    Some(Cure::ReleaseLock {
        holders: holders.iter().map(|holder| holder.who).collect(),
        descriptor: first.end.descriptor,
    })
}

fn terminal_input(path: &[Step<'_>], reader: Step<'_>, in_line_mode: bool) -> Option<Cure> {
    let who = reader.node.who();
    let driver = path.iter().rfind(|step| {
        matches!(
            step.reason.map(|reason| &reason.waker),
            Some(Waker::Master(..))
        )
    });
    if let Some(driver) = driver {
        // A terminal emulator, ssh or script passes on what it gets from elsewhere.
        let has_other_input = driver.node.reasons.iter().any(|reason| {
            matches!(
                reason.waker,
                Waker::TerminalInput(_)
                    | Waker::Connection(..)
                    | Waker::Listener(_)
                    | Waker::Pipe(..)
            )
        });
        return (!has_other_input).then_some(Cure::SendInput {
            driver: driver.node.who(),
            reader: who,
            in_line_mode,
        });
    }
    let [input, outputs @ ..] = reader.node.inspected.streams;
    let is_hidden = input.is_terminal() && outputs.iter().all(|output| output.is_channel());
    is_hidden.then_some(Cure::AnswerHiddenPrompt(who))
}

fn deadlock(graph: &Graph<'_>, path: &[Step<'_>]) -> Option<Cure> {
    let members: Vec<_> = path
        .iter()
        .filter(|step| !step.node.deadlocked.is_empty())
        .collect();
    let of_wait = |step: &&Step<'_>| {
        let who = step.node.who();
        match &step.reason?.waker {
            Waker::Lock(_, holders) => Some(Cure::UnlockBeforeWaiting(holders.first()?.who)),
            Waker::Pipe(end, holders) => Some(pipe_deadlock(graph, who, *end, holders)),
            Waker::Other(WakerKind::Mutex) if step.reason?.wait?.owns_its_mutex() => {
                Some(Cure::LockOnce(who, running_handler(step.reason?.wait?)))
            }
            _ => None,
        }
    };
    members
        .iter()
        .find_map(|step| exchange(graph, &members, step))
        .or_else(|| members.iter().find_map(of_wait))
        .or_else(|| {
            let last = members.last()?.node;
            let parent = last.parent.and_then(|parent| graph.node(parent));
            let forked_from_threads = parent.filter(|parent| {
                parent.inspected.waits.len() > 1
                    && last.inspected.forked
                    && last.inspected.waits.len() == 1
                    && members.len() == 1
            });
            Some(match forked_from_threads {
                Some(parent) => Cure::ForkWithoutThreads {
                    parent: parent.who(),
                    child: last.who(),
                },
                None => Cure::LookAtStacks(last.who()),
            })
        })
}

/// A child that is stuck on a pipe to its parent, while the parent is stuck on another pipe. The child
/// only reads and writes what it has to, so the cure is for the parent.
fn exchange(graph: &Graph<'_>, members: &[&Step<'_>], step: &Step<'_>) -> Option<Cure> {
    let Waker::Pipe(end, holders) = &step.reason?.waker else {
        return None;
    };
    let child = step.node.who();
    let is_parent = |other: &&&Step<'_>| {
        let who = other.node.who();
        who != child
            && holders.iter().any(|holder| holder.who == who)
            && graph.descends_from(child.pid, who.pid)
            && other
                .reason
                .is_some_and(|reason| matches!(reason.waker, Waker::Pipe(..)))
    };
    let parent = members.iter().find(is_parent)?.node.who();
    if end.write {
        return Some(Cure::ReadMeanwhile {
            reader: parent,
            writer: child,
            descriptor: end.descriptor,
        });
    }
    (end.descriptor == 0).then(|| match stdin_owner(graph, step.node) {
        Some(owner) => Cure::OwnStdin {
            reader: child,
            owner,
        },
        None => Cure::FlushOrClose { parent, child },
    })
}

fn pipe_deadlock(graph: &Graph<'_>, waiter: Who, end: Endpoint, holders: &[Holder]) -> Cure {
    let has_dead_child = graph.children(waiter.pid).len() > graph.live_children(waiter.pid).len();
    match holders.iter().find(|holder| holder.who != waiter) {
        Some(reader) if end.write => Cure::ReadBeforeWaiting(reader.who, end),
        // Both sides of a socket pair read, and each may need it open.
        Some(_) if matches!(end.channel, Channel::Socket(_)) && end.descriptor != 0 => {
            Cure::LookAtStacks(waiter)
        }
        Some(writer) => Cure::CloseBeforeWaiting(writer.who, end),
        // It has opened a named pipe both ways, so that the open does not wait for a reader.
        None if matches!(end.channel, Channel::NamedPipe(_)) => Cure::OpenOtherEnd {
            reads: end.write,
            path: graph.inspection.path(end.channel).cloned(),
        },
        // One thread fills a queue that another was to empty.
        None if end.write
            && graph
                .node(waiter.pid)
                .is_some_and(|node| node.inspected.waits.len() > 1) =>
        {
            Cure::ReadBeforeWaiting(waiter, end)
        }
        // It may need both ends, as for tokens that the child was to give back.
        None if has_dead_child => Cure::NoticeDeadChild(waiter),
        None => Cure::CloseUnusedEnd(waiter, end),
    }
}
