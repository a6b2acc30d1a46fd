//! What some processes were waiting for at one moment. It holds no data, and no path of a file.

use std::{fmt, str::FromStr};

use rustc_hash::FxHashSet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Device, Modes, Pid, SignalSet, Stream, Text, Time, Who, json_string,
    macros::{choices, records},
    unset,
};

records! {
    /// A look at `/proc`, taken because a rule or the user asked.
    Inspection {
        purpose: Purpose,
        /// The processes asked about. Those that they wait for are listed too.
        about: Vec<Pid>,
        processes: Vec<Inspected>;
        terminals: Vec<TerminalState>,
        /// A limit was met, or some descriptors could not be read, so holders may be missing.
        partial: bool,
        /// For a rule: the processes that it needed, and that could not be read in full.
        unread: Vec<Who>,
        /// Looks that a rule asked for before this one, and that were not taken in time.
        passed_over: u64,
    }

    /// One process of an inspection.
    #[schemars(rename = "Sighting")]
    Inspected {
        process: Who;
        /// What its threads are asleep in, each kind once.
        waits: Vec<Wait>,
        /// Its descriptors for what somebody here waits on, and for the masters of ptys.
        holds: Vec<Endpoint>,
        /// One of its threads is running.
        busy: bool,
        /// It sleeps in a way that signals may not interrupt.
        uninterruptible: bool,
        /// The kernel did not show its system calls.
        denied: bool,
        /// Only some of its threads or descriptors were read.
        partial: bool,
        /// The debugger that holds it stopped.
        debugger: Option<Pid>,
        /// The cgroup in which it is frozen.
        frozen: Option<Text> = unit_or_mark,
        /// For a zombie: its status, as `wait` would give it.
        status: Option<i32>,
        pending: SignalSet,
        /// What all of its threads block.
        blocked: SignalSet,
        ignored: SignalSet,
        caught: SignalSet,
    }

    /// One system call that a thread is asleep in.
    #[derive(Default)]
    Wait {
        call: Text = public;
        /// It waits for a child: this one, or any if 0.
        child: Option<Pid>,
        ends: Vec<Endpoint>,
        /// A timer or a descriptor of another kind can also wake it.
        open_ended: bool,
    }

    /// A descriptor, and the directions in which it is held or awaited.
    #[derive(Copy)]
    #[schemars(rename = "End")]
    Endpoint {
        descriptor: u32,
        channel: Channel;
        read: bool,
        write: bool,
        /// The inode of a socket's other end.
        peer: Option<u32>,
    }

    #[derive(Copy)]
    TerminalState {
        device: Device,
        modes: Modes;
        /// Other keys than Ctrl-C and Ctrl-Z, or none, stand for SIGINT and SIGTSTP.
        remapped: bool,
        /// It takes no more output.
        jammed: bool,
        /// For one that is jammed: the bytes that wait to be read from its master.
        unread: Option<u32>,
    }
}

choices! {
    /// Who asked for an inspection.
    Purpose { Rule, ExplainAfter, User, }
}

/// Something that has a process at its other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Channel {
    Pipe(u32),
    Socket(u32),
    Terminal(Device),
    Master(Device),
}

impl Channel {
    pub fn stream(self) -> Option<Stream> {
        match self {
            Self::Pipe(inode) => Some(Stream::Pipe(inode)),
            Self::Socket(inode) => Some(Stream::Socket(inode)),
            Self::Terminal(_) | Self::Master(_) => None,
        }
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pipe(inode) => write!(out, "pipe:{inode}"),
            Self::Socket(inode) => write!(out, "socket:{inode}"),
            Self::Terminal(device) => write!(out, "tty:{device}"),
            Self::Master(device) => write!(out, "master:{device}"),
        }
    }
}

impl FromStr for Channel {
    type Err = ();
    fn from_str(text: &str) -> Result<Self, ()> {
        match text.split_once(':').ok_or(())? {
            ("pipe", inode) => inode.parse().map(Self::Pipe).map_err(drop),
            ("socket", inode) => inode.parse().map(Self::Socket).map_err(drop),
            ("tty", device) => device.parse().map(Self::Terminal).map_err(drop),
            ("master", device) => device.parse().map(Self::Master).map_err(drop),
            _ => Err(()),
        }
    }
}

json_string!(
    Channel,
    "pipe:INODE, socket:INODE, tty:TERMINAL or master:TERMINAL"
);

impl Endpoint {
    /// Whether holding `held` lets a process end a wait on this.
    pub fn is_served_by(&self, held: &Self) -> bool {
        match (self.channel, held.channel) {
            (Channel::Pipe(one), Channel::Pipe(other)) => {
                one == other && (self.read && held.write || self.write && held.read)
            }
            (Channel::Socket(_), Channel::Socket(other)) => self.peer == Some(other),
            (Channel::Terminal(one), Channel::Master(other)) => one.may_be(other),
            _ => false,
        }
    }
}

impl Wait {
    pub fn is_in(&self, call: &str) -> bool {
        self.call.bytes() == call.as_bytes()
    }
}

impl Inspected {
    pub fn awaited(&self) -> impl Iterator<Item = &Endpoint> {
        self.waits.iter().flat_map(|wait| &wait.ends)
    }
}

impl Inspection {
    pub fn empty(purpose: Purpose, about: Vec<Pid>) -> Self {
        Self {
            purpose,
            about,
            processes: Vec::new(),
            terminals: Vec::new(),
            partial: false,
            unread: Vec::new(),
            passed_over: 0,
        }
    }

    pub fn inspected(&self, pid: Pid) -> Option<&Inspected> {
        self.processes
            .iter()
            .find(|inspected| inspected.process.pid == pid)
    }

    /// Who holds the other end of what is awaited, and by which descriptor.
    pub fn holders(&self, awaited: &Endpoint) -> Vec<(&Inspected, Endpoint)> {
        let holding = |inspected: &Inspected| {
            inspected
                .holds
                .iter()
                .copied()
                .find(|held| awaited.is_served_by(held))
        };
        self.processes
            .iter()
            .filter_map(|inspected| Some((inspected, holding(inspected)?)))
            .collect()
    }

    pub fn masters(&self, device: Device) -> Vec<(&Inspected, Endpoint)> {
        self.holders(&Endpoint::of_terminal(device))
    }

    pub fn terminal(&self, device: Device) -> Option<&TerminalState> {
        self.terminals
            .iter()
            .find(|state| state.device.may_be(device))
    }
}

impl Endpoint {
    pub fn of_terminal(device: Device) -> Self {
        Self {
            descriptor: 0,
            channel: Channel::Terminal(device),
            read: true,
            write: true,
            peer: None,
        }
    }
}

/// What to inspect.
pub struct Request {
    pub purpose: Purpose,
    pub about: Vec<Pid>,
    /// Who may be followed to, as a child or a holder, with its parent.
    pub candidates: Vec<Candidate>,
    /// Set for a rule. The processes asked about are then leftovers.
    pub focus: Option<Focus>,
}

/// The only things that the rules want to know about leftovers. Nothing else is read or recorded.
pub struct Focus {
    /// The pipes and sockets that the processes which ended were writing to.
    pub outputs: FxHashSet<Stream>,
    /// The leftovers that lead a session on a pty.
    pub leaders: Vec<Pid>,
    /// The leftovers that no look has seen yet, each with the time at which one was due.
    pub due: Vec<(Pid, Time)>,
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub who: Who,
    pub ppid: Pid,
    pub terminal: Option<Device>,
}
