//! A chain of waits, in words and as data.

mod reason;

use schemars::JsonSchema;
use serde::Serialize;

use super::{list, origin::Provenance, processes};
use crate::{
    event::{
        Pid, Text, Who,
        inspection::{SocketState, Wait, WakerKind},
        unset,
    },
    explain::{
        Certainty, Holdup,
        waits::{Chain, Clue, Graph, Interest, Node, Step, Verdict, WaitState, Waker},
    },
};

pub use self::reason::{descriptor, listening_on, medium};

/// One process of a chain of waits.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Link {
    #[serde(flatten)]
    pub program: Provenance,
    /// The thread that waits, where the inspection shows it.
    #[serde(default, skip_serializing_if = "unset")]
    pub thread: Option<Pid>,
    pub wait: WaitKind,
    /// Of the lock, the named pipe or the Unix socket.
    #[serde(default, skip_serializing_if = "unset")]
    pub path: Option<Text>,
    #[serde(default, skip_serializing_if = "unset")]
    pub port: Option<u16>,
    /// The other end of a connection.
    #[serde(default, skip_serializing_if = "unset")]
    pub address: Option<Text>,
    /// The processes that could end the wait.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<Who>,
    /// The same in sentences, of which the process is the subject.
    pub text: String,
    /// With `--stacks`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stacks: Vec<Text>,
}

/// What a process of a chain is waiting for, or why it is there.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum WaitKind {
    /// It is working.
    None,
    Ended,
    Stopped,
    Child,
    Pipe,
    Connection,
    Lock,
    Listener,
    TerminalInput,
    TerminalOutput,
    PtyMaster,
    Timer,
    Signal,
    FileChange,
    Thread,
    SharedMemory,
    Storage,
    /// It does not wait, and holds what the link before it waits for.
    Leftover,
    Unknown,
}

/// All that there is to say of a chain.
#[derive(Clone)]
pub struct Told {
    pub headline: String,
    pub links: Vec<Link>,
    pub notes: Vec<String>,
    pub hint: Option<String>,
}

fn kind(waker: &Waker<'_>) -> WaitKind {
    match waker {
        Waker::Busy => WaitKind::None,
        Waker::Zombie => WaitKind::Ended,
        Waker::Frozen(_) | Waker::Debugger(_) | Waker::Stopped => WaitKind::Stopped,
        Waker::Processes(..) => WaitKind::Child,
        Waker::Pipe(..) => WaitKind::Pipe,
        Waker::Connection(..) => WaitKind::Connection,
        Waker::Lock(..) => WaitKind::Lock,
        Waker::Listener(_) => WaitKind::Listener,
        Waker::TerminalInput(_) => WaitKind::TerminalInput,
        Waker::TerminalOutput(_) => WaitKind::TerminalOutput,
        Waker::Master(..) => WaitKind::PtyMaster,
        Waker::Other(WakerKind::Timer) => WaitKind::Timer,
        Waker::Other(WakerKind::Signal) => WaitKind::Signal,
        Waker::Other(WakerKind::FileChange) => WaitKind::FileChange,
        Waker::Other(WakerKind::OwnThreads | WakerKind::Join | WakerKind::Mutex) => {
            WaitKind::Thread
        }
        Waker::Other(WakerKind::SharedMemory) => WaitKind::SharedMemory,
        Waker::Other(WakerKind::Disk | WakerKind::NetworkFileSystem) => WaitKind::Storage,
        Waker::Other(_) => WaitKind::Unknown,
    }
}

fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect()
}

/// What its other threads do, where that bears on the wait of `told`.
fn threads(graph: &Graph<'_>, node: &Node<'_>, told: &Wait) -> Vec<String> {
    let others = node
        .inspected
        .waits
        .iter()
        .filter(|wait| !std::ptr::eq(*wait, told));
    let sentence = |wait: &Wait| {
        let reason = node
            .reasons
            .iter()
            .find(|reason| reason.wait.is_some_and(|own| std::ptr::eq(own, wait)))?;
        let subject = reason::thread(node, wait).unwrap_or("its first thread".into());
        Some(format!(
            "{} {}",
            capitalised(&subject),
            reason::predicate(graph, node, reason)
        ))
    };
    let has_owner = |wait: &&Wait| {
        wait.owner.is_some()
            && (node.is_first(wait)
                || node
                    .deadlocked
                    .iter()
                    .any(|stuck| std::ptr::eq(*stuck, *wait)))
    };
    let mut sentences: Vec<_> = others
        .clone()
        .filter(has_owner)
        .filter_map(sentence)
        .collect();
    let is_parked =
        |wait: &Wait| wait.wakers.contains(&WakerKind::OwnThreads) || wait.owner.is_some();
    if is_parked(told) {
        // The youngest threads are the program's own, and the oldest those of its runtime.
        let parked: Vec<_> = others
            .rev()
            .filter(|wait| is_parked(wait) && !wait.open_ended)
            .filter_map(|wait| Some(format!("{} ({})", wait.name?, wait.threads.first()?)))
            .collect();
        sentences.extend(match &parked[..] {
            [] => None,
            [only] => Some(format!("Its thread {only} waits with no time limit, and may keep it from exiting.")),
            [youngest, ..] => Some(format!(
                "{} other threads wait with no time limit. The youngest is {youngest}, which may keep it from exiting.",
                parked.len()
            )),
        });
    }
    sentences
}

fn link(graph: &Graph<'_>, step: &Step<'_>, before: Option<&Step<'_>>) -> Link {
    let (node, who) = (step.node, step.node.who());
    let mut link = Link {
        program: Provenance::of_who(graph.model, who),
        thread: None,
        wait: WaitKind::Leftover,
        path: None,
        port: None,
        address: None,
        peers: Vec::new(),
        text: String::new(),
        stacks: node.inspected.stacks.clone(),
    };
    link.program.test = node.inspected.test.clone().or(link.program.test);
    let Some(reason) = step.reason else {
        let holders = before
            .and_then(|step| step.reason)
            .map_or(&[][..], |reason| reason.waker.holders());
        link.text = holders
            .iter()
            .find(|holder| holder.who == who)
            .map(reason::leftover)
            .unwrap_or_default();
        if node
            .reasons
            .iter()
            .any(|reason| matches!(reason.waker, Waker::Listener(_)))
        {
            link.text += &format!(" It listens on {}.", reason::listeners(node));
        }
        return link;
    };
    link.wait = kind(&reason.waker);
    link.thread = reason.wait.and_then(|wait| wait.threads.first().copied());
    link.peers = reason
        .waker
        .actors()
        .into_iter()
        .filter_map(|pid| Some(graph.node(pid)?.who()))
        .collect();
    match &reason.waker {
        Waker::Pipe(end, _) | Waker::Lock(end, _) => {
            link.path = graph.inspection.path(end.channel).cloned()
        }
        Waker::Listener(socket) => {
            (link.port, link.path) = (
                socket.port,
                socket.local.clone().filter(|_| socket.port.is_none()),
            )
        }
        Waker::Connection(_, socket, _) => {
            (link.port, link.address) = (socket.port, socket.remote.clone())
        }
        _ => {}
    }
    let is_peer = before
        .and_then(|step| step.reason)
        .is_some_and(|reason| matches!(reason.waker, Waker::Connection(..)));
    // What else a server waits for seldom bears on one of its clients.
    if is_peer
        && node.deadlocked.is_empty()
        && matches!(
            link.wait,
            WaitKind::Pipe | WaitKind::Connection | WaitKind::Unknown
        )
    {
        link.text = format!("is waiting too. `tracer why {}` shows for what.", who.pid);
        return link;
    }
    let predicate = reason::predicate(graph, node, reason);
    link.text = match reason.wait.and_then(|wait| reason::thread(node, wait)) {
        Some(thread) => format!("in {thread}, {predicate}"),
        None => predicate,
    };
    for sentence in reason
        .wait
        .map(|wait| threads(graph, node, wait))
        .unwrap_or_default()
    {
        link.text.extend([" ", &sentence]);
    }
    link
}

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

fn headline(graph: &Graph<'_>, chain: &Chain<'_>) -> String {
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

fn clue(graph: &Graph<'_>, clue: &Clue) -> String {
    match clue {
        Clue::Loop {
            parent,
            programs,
            failed,
        } => {
            let outcome = match failed.and_then(|who| graph.model.find(who)) {
                Some(child) => format!(
                    "In the last round, `{}` {}.",
                    Provenance::of(graph.model, child).command,
                    super::ending(child)
                ),
                None => "If it retries, `tracer run` with probes shows how each try ends.".into(),
            };
            format!(
                "{parent} is probably in a loop: it starts {} again and again. {outcome}",
                list(programs)
            )
        }
        Clue::DeadChildren { parent, children } => format!(
            "{} ended, and {parent} has not waited for that zombie. It may need what the child \
             was to give.",
            processes(children)
        ),
        Clue::ReplacedWorker { parent, newcomer } => format!(
            "{newcomer} was started after the other workers of {parent}. It probably replaced one \
             that died. `tracer run` shows who ends a worker."
        ),
        Clue::IdleConnection { client, server } => format!(
            "{server} waits to read from that connection too. So it is probably idle, and \
             {client} has not closed it."
        ),
        Clue::InnerWait(server) => format!(
            "{server} is not reading from that connection. It probably waits for a lock inside \
             the server. Only the server can say who holds that."
        ),
        Clue::Alarm(who) => format!(
            "These waits probably form a cycle. {who} may have set an alarm, which /proc does not \
             show. If it has not, this is a deadlock."
        ),
        Clue::Seccomp(who) => {
            format!("{who} runs under a seccomp filter, which can make a call fail or wait.")
        }
        Clue::Denied(who) => {
            format!("The kernel does not show the calls of {who} to this user. It would to root.")
        }
        Clue::Unread(who) => format!(
            "{who} may be waiting for a process whose descriptors could not be read. Root could read more."
        ),
    }
}

fn others(counts: &[(WaitState, usize)]) -> Option<String> {
    let count = |(state, count): &(WaitState, usize)| {
        let word = match state {
            WaitState::Working => "working",
            WaitState::Serving => "serving",
            WaitState::Blocked => "blocked",
            WaitState::Sleeping => "sleeping",
            WaitState::Unknown => "in an unknown wait",
            WaitState::Deadlocked => "deadlocked",
            WaitState::Stopped => "stopped",
            WaitState::OutputHeld => "holding an output open",
            WaitState::WantsInput => "waiting for input",
            WaitState::Ended => "ended",
        };
        format!("{count} {word}")
    };
    (!counts.is_empty()).then(|| {
        format!(
            "Other processes that it waits for: {}.",
            list(counts.iter().map(count))
        )
    })
}

/// A pool that has lost a worker is idle for that reason, and its threads are not at fault.
fn holdup(graph: &Graph<'_>, chain: &Chain<'_>) -> Option<String> {
    let (holdup, who) = (
        chain.holdup.filter(|_| chain.pool().is_none())?,
        chain.told.process,
    );
    let before = chain
        .path
        .iter()
        .map(|step| step.node.who())
        .take_while(|other| *other != who);
    Some(super::holdup(graph.model, holdup, who, before.last()))
}

/// For a reader who will find these processes gone. It suggests nothing that needs them alive.
pub fn tell_afterwards(graph: &Graph<'_>, chain: &Chain<'_>) -> Told {
    let befores = [None].into_iter().chain(chain.path.iter().map(Some));
    let links = chain
        .path
        .iter()
        .zip(befores)
        .map(|(step, before)| link(graph, step, before));
    Told {
        headline: headline(graph, chain),
        links: links.collect(),
        notes: others(&chain.others)
            .into_iter()
            .chain(chain.clues.iter().map(|one| clue(graph, one)))
            .collect(),
        hint: chain
            .cure
            .as_ref()
            .and_then(|cure| super::lasting_cure(graph.model, cure))
            .or_else(|| {
                holdup(graph, chain).filter(|_| !matches!(chain.holdup, Some(Holdup::Lock(_))))
            }),
    }
}

pub fn tell(graph: &Graph<'_>, chain: &Chain<'_>) -> Told {
    let mut told = tell_afterwards(graph, chain);
    told.hint = chain
        .cure
        .as_ref()
        .map(|cure| super::cure(graph.model, cure));
    // It is no hint, because the process may be doing just what it should.
    told.notes
        .extend(holdup(graph, chain).as_deref().map(capitalised));
    let last = chain.path.last().map(|step| step.node.inspected);
    let is_idle = last.is_some_and(|last| {
        last.waits.first().is_some_and(|wait| {
            wait.owner.is_some() || wait.wakers.contains(&WakerKind::OwnThreads)
        })
    });
    let is_unexplained = chain.told.state == WaitState::Unknown
        || chain.told.state == WaitState::Sleeping && is_idle;
    if is_unexplained && last.is_some_and(|last| last.stacks.is_empty()) {
        told.notes.push(format!(
            "`tracer why {} --stacks` shows where in its code it waits.",
            chain.pool().unwrap_or(chain.told.process).pid
        ));
    }
    told
}

impl Link {
    /// Whole sentences, with the name of the process.
    pub fn sentences(&self) -> String {
        format!("{} {}", self.program.process, self.text)
    }
}
