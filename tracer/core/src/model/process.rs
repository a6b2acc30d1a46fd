//! One process and its recent past.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use super::{History, Program, SharedSent, inherited::InheritedMasks};
use crate::event::{
    Cgroup, Comm, Device, MemoryShortage, Mount, Pgid, Pid, Sid, Signal, SignalSet, Stamp, Stream,
    Streams, Text, Tty, View, Who,
};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Running,
    Stopped,
    Zombie,
}

#[derive(Clone)]
pub struct Process {
    pub who: Who,
    pub ppid: Pid,
    pub pgid: Pgid,
    pub sid: Sid,
    pub tty: Option<Tty>,
    /// The devpts mount of its terminal, or of the last that it had.
    pub mount: Option<Mount>,
    pub uid: u32,
    pub cgroup: Option<Cgroup>,
    /// The inode of its pid namespace; 0 for the tracer's own, and for one that could not be read.
    pub(super) namespace: u32,
    pub state: State,
    /// It is counted among the members that keep its group from being orphaned.
    pub ties: bool,
    /// The kernel's last word on that, for a parent that is not traced.
    pub(super) seen_tied: bool,
    pub program: Arc<Program>,
    /// `None` if it was there before the trace began.
    pub born: Option<Stamp>,
    pub(super) first_seen: Stamp,
    /// It is a 32-bit program, some of whose calls are not traced.
    pub(super) compat: bool,
    /// The last few names that it has had before, but for the one that it was forked with.
    pub former_names: Vec<Comm>,
    pub creator: Option<Who>,
    /// It had already lost its parent when a source without probes first saw it.
    pub found_adopted: bool,
    pub execed: Option<Stamp>,
    pub last_fork: Option<Stamp>,
    /// Its descendants that have lost their parent; once it has ended, its own children too. Some
    /// of them may have ended since.
    pub orphans: Vec<Who>,
    /// What its programs have started with ignored: its own, or else the one that it was forked
    /// from.
    pub(super) ignored_at_exec: SignalSet,
    /// The exec that last added to those.
    pub(super) ignored_since: Stamp,
    pub masks: InheritedMasks,
    /// As they were at its exec, or else at its parent's.
    pub streams: Streams,
    /// It has changed a terminal's modes, as editors, pagers and shells do.
    pub sets_modes: bool,
    pub dead_reads: Tally,
    /// The last of its children to end.
    pub last_child: Option<ChildEnd>,
    /// The last descendant whose death by a signal has come to it as a child's status.
    pub(super) signalled_descendant: Option<SignalledDescendant>,
    /// A group has had its pid for an id.
    pub led_group: bool,
    /// It has handed its terminal from group to group, as a shell with job control does.
    pub manages_jobs: bool,
    /// It ignored SIGTSTP and SIGTTOU at its last fork.
    pub forked_ignoring_stops: bool,
    /// The present stop, if the trace saw it begin.
    pub stop: Option<Stop>,
    /// `None` for a zombie whose exit the trace did not see.
    pub end: Option<End>,
    pub history: History,
}

#[derive(Clone)]
pub struct Stop {
    pub at: Stamp,
    pub cause: Option<SharedSent>,
}

#[derive(Clone)]
pub struct End {
    pub at: Stamp,
    pub code: Option<u8>,
    pub signal: Option<Signal>,
    /// The sending of the signal that killed it. `explain::exit_cause` also covers an exit.
    pub killed_by: Option<SharedSent>,
    pub core: bool,
    pub full_file_system: Option<Text>,
    /// It has read from a terminal since its last signal.
    pub read_key: bool,
    /// It still had a controlling terminal. A hangup takes that away.
    pub had_terminal: bool,
    pub oom: Option<Box<MemoryShortage>>,
    /// The descendant whose death by a signal its status repeats.
    pub repeats: Option<Who>,
    pub streams: Streams,
    pub(super) reaper: Option<Reaper>,
}

/// How many reads of a closed terminal have been reported.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub count: u64,
    pub latest: Stamp,
}

#[derive(Clone, Copy)]
pub struct ChildEnd {
    pub at: Stamp,
    pub born: Option<Stamp>,
    pub code: Option<u8>,
    /// It had a fatal signal, and read no key afterwards.
    pub was_signalled: bool,
    /// The kernel threw its status away.
    pub discarded: bool,
}

#[derive(Clone, Copy)]
pub(super) struct SignalledDescendant {
    pub victim: Who,
    pub signal: Signal,
}

/// A pid as a deeper namespace numbers it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct InnerPid {
    namespace: u32,
    pid: Pid,
}

impl InnerPid {
    /// A number means nothing in a namespace that is unknown.
    pub fn new(namespace: u32, pid: Pid) -> Option<Self> {
        (namespace != 0).then_some(Self { namespace, pid })
    }
}

/// Who adopts the children of a process that exits.
#[derive(Clone, Copy)]
pub(super) struct Reaper {
    pub pid: Pid,
    /// It has told the kernel to leave it no zombies.
    pub discards: bool,
}

impl Process {
    pub(super) fn new(view: &View, now: Stamp) -> Self {
        Self {
            who: view.who(),
            ppid: view.ppid,
            pgid: view.pgid,
            sid: view.sid,
            tty: None,
            mount: view.mount,
            uid: view.uid,
            cgroup: None,
            namespace: view.namespace,
            state: State::of(view),
            ties: false,
            seen_tied: view.tied,
            program: Arc::new(Program::found(view.who(), &[], false)),
            born: None,
            first_seen: now,
            compat: false,
            former_names: Vec::new(),
            creator: None,
            found_adopted: false,
            execed: None,
            last_fork: None,
            orphans: Vec::new(),
            ignored_at_exec: SignalSet::default(),
            ignored_since: now,
            masks: InheritedMasks::default(),
            streams: Streams::default(),
            sets_modes: false,
            dead_reads: Tally::default(),
            last_child: None,
            signalled_descendant: None,
            led_group: false,
            manages_jobs: false,
            forked_ignoring_stops: false,
            stop: None,
            end: None,
            history: History::default(),
        }
    }

    pub(super) fn inner_pid(&self) -> Option<InnerPid> {
        InnerPid::new(self.namespace, self.who.ns_pid?)
    }

    pub(super) fn rename(&mut self, who: Who) {
        const KEPT: usize = 8;
        let has_own_name = self
            .creator
            .is_none_or(|creator| creator.comm != self.who.comm)
            || self.execed.is_some();
        if who.comm != self.who.comm && has_own_name && !self.former_names.contains(&self.who.comm)
        {
            self.former_names
                .drain(..self.former_names.len().saturating_sub(KEPT));
            self.former_names.push(self.who.comm);
        }
        self.who = who;
    }

    pub fn is_alive(&self) -> bool {
        self.state != State::Zombie
    }

    /// Whether this was its standard output or error, at its start or its end.
    pub fn wrote_to(&self, stream: Stream) -> bool {
        let at_end = self
            .end
            .as_ref()
            .is_some_and(|end| end.streams[1..].contains(&stream));
        at_end || self.execed.is_some() && self.streams[1..].contains(&stream)
    }

    /// The pipes and sockets that were its standard output or error, at its start or its end.
    pub fn piped_outputs(&self) -> impl Iterator<Item = Stream> {
        let at_end = self.end.iter().flat_map(|end| &end.streams[1..]);
        let outputs = self.streams[1..].iter().chain(at_end);
        outputs.copied().filter(|stream| stream.is_channel())
    }

    /// Whose program it is running: until its first exec, that of the process which forked it.
    pub(super) fn author(&self) -> Who {
        match self.creator {
            Some(creator) if self.born.is_some() && self.execed.is_none() => creator,
            _ => self.who,
        }
    }

    /// Who adopted its children.
    pub fn reaper(&self) -> Option<Pid> {
        Some(self.end.as_ref()?.reaper?.pid)
    }

    pub fn stopped_by(&self) -> Option<&SharedSent> {
        self.stop.as_ref()?.cause.as_ref()
    }

    /// The exec at which it had this signal ignored, whatever it has done with it since.
    pub fn began_ignoring(&self, signal: Signal) -> Option<Stamp> {
        self.ignored_at_exec
            .contains(signal)
            .then_some(self.ignored_since)
    }

    pub fn has_started_something_since(&self, moment: Stamp) -> bool {
        self.last_fork.max(self.execed) > Some(moment)
    }

    /// The name of what was run: `stty` for `/bin/stty`, and for `busybox stty`.
    pub fn tool(&self) -> &[u8] {
        const TOOLBOXES: [&[u8]; 3] = [b"busybox", b"toybox", b"coreutils"];
        let name = self.who.comm.bytes();
        if !TOOLBOXES.contains(&name) {
            return name;
        }
        let mut words = self.program.args.iter().map(Text::file_name);
        words.find(|word| *word != name).unwrap_or(name)
    }

    pub fn leads_session(&self) -> bool {
        self.who.pid == self.sid.leader()
    }

    pub fn terminal(&self) -> Option<Device> {
        self.tty.map(|tty| Device {
            tty,
            mount: self.mount,
        })
    }
}

impl State {
    pub(super) fn of(view: &View) -> Self {
        match (view.ended, view.stopped) {
            (true, _) => Self::Zombie,
            (_, true) => Self::Stopped,
            _ => Self::Running,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Stopped => "stopped",
            Self::Zombie => "zombie",
        }
    }
}

#[test]
fn a_toolbox_counts_as_the_tool_that_it_ran() {
    let view = serde_json::json!({"pid": 2, "comm": "busybox", "start": 0, "ppid": 1, "pgid": 1, "sid": 1});
    let mut process = Process::new(&serde_json::from_value(view).unwrap(), Stamp::default());
    process.program = process
        .program
        .with_args(&["/bin/busybox", "stty", "raw"].map(Text::new), false);
    assert_eq!(process.tool(), b"stty");
}
