//! One process of a chain of waits, as data and in words.

use schemars::JsonSchema;
use serde::Serialize;

use super::{capitalised, reason};
use crate::{
    event::{
        Pid, Text, Who,
        inspection::{Wait, WakerKind},
        unset,
    },
    explain::waits::{Graph, Node, Step, Waker},
    words::origin::Provenance,
};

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

impl Link {
    /// Whole sentences, with the name of the process.
    pub fn sentences(&self) -> String {
        format!("{} {}", self.program.process, self.text)
    }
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

pub(super) fn link(graph: &Graph<'_>, step: &Step<'_>, before: Option<&Step<'_>>) -> Link {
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
