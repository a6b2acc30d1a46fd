//! What some processes were waiting for at one moment. It holds no data.

use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Comm, Device, Modes, Pid, Signal, SignalSet, Stream, Streams, Text, Who, json_string,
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
        /// The sockets among the waits, but for unnamed pairs.
        sockets: Vec<Socket>,
        /// The paths of the locks and the named pipes among the waits.
        files: Vec<NamedFile> = private,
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
        parent: Option<Pid>,
        /// What its threads are asleep in. Threads that are alike share one wait.
        waits: Vec<Wait>,
        /// Its descriptors for what somebody here waits on, and for the masters of ptys. At the close
        /// of `run`, also its listeners and its locks.
        holds: Vec<Endpoint>,
        /// One of its threads is running, or it used the processor or moved data during the look.
        busy: bool,
        /// It sleeps in a way that signals may not interrupt.
        uninterruptible: bool,
        /// The kernel did not show its system calls.
        denied: bool,
        /// Only some of its threads or descriptors were read.
        partial: bool,
        /// A signal has stopped it.
        stopped: bool,
        /// That signal. The kernel forgets it once the parent has asked about the stop, as a shell does.
        stop_signal: Option<Signal>,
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
        /// What it takes with `sigwait` or from a signalfd.
        taken: SignalSet,
        /// It has a POSIX timer, which may send it a signal.
        has_timer: bool,
        /// It has not called exec since it was forked.
        forked: bool,
        /// It has waited for a child that ended.
        has_reaped: bool,
        /// A seccomp filter limits its system calls.
        seccomp: bool,
        /// Its controlling terminal, if its group is the foreground there.
        foreground_of: Option<Device>,
        /// Its standard input, output and error.
        streams: Streams,
        /// How many bytes it has read and written in its life.
        moved: u64,
        /// The names of the children that it started while it was watched, in order.
        started: Vec<Comm>,
        /// The test that its environment names as running now.
        test: Option<Text> = private,
        /// Its stacks, as lines of the tool that printed them.
        stacks: Vec<Text> = private,
    }

    /// One system call that a thread is asleep in.
    #[derive(Default)]
    Wait {
        call: Text = public;
        /// The threads that are asleep in it.
        threads: Vec<Pid>,
        /// Their name, if it is not that of the process.
        name: Option<Comm>,
        /// It waits for a child: this one, or any if 0.
        child: Option<Pid>,
        /// It waits for the end of one of these.
        processes: Vec<Pid>,
        ends: Vec<Endpoint>,
        /// What else can wake it.
        wakers: Vec<WakerKind>,
        /// The thread that it joins, or that owns its mutex.
        owner: Option<Pid>,
        /// In a wait for its own mutex: the signals that have a handler, and that the thread blocks.
        held_back: SignalSet,
        /// The kernel hid the call, so this is inferred from the function in which it sleeps.
        guessed: bool,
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
        /// The inode of a socket's other end, or of the listener that has yet to accept it.
        peer: Option<u32>,
        /// It is a named pipe that is still being opened, so `descriptor` means nothing.
        opening: bool,
        /// For a lock that is held: the process that took it, which may have ended.
        taker: Option<Pid>,
    }

    Socket {
        inode: u32, protocol: Protocol, state: SocketState;
        /// Its own address or path.
        local: Option<Text> = private,
        /// The address or path of its other end.
        remote: Option<Text> = private,
        /// Its own port if it listens, and else the one that it is connected to.
        port: Option<u16> = private,
    }

    NamedFile { file: FileId, path: Text = private; }

    #[derive(Copy)]
    TerminalState {
        device: Device,
        modes: Modes;
        /// Other keys than Ctrl-C and Ctrl-Z, or none, stand for SIGINT and SIGTSTP.
        remapped: bool,
        /// No key stands for SIGINT.
        no_interrupt_key: bool,
        /// No key stands for SIGTSTP.
        no_suspend_key: bool,
        /// It takes no more output.
        jammed: bool,
        /// For one that is jammed: the bytes that wait to be read from its master.
        unread: Option<u32>,
    }
}

choices! {
    /// Who asked for an inspection.
    Purpose {
        Rule,
        ExplainAfter,
        User,
        /// `run` looks now and then, since a signal to the whole job would destroy the evidence.
        Quiet,
        /// A process that started `run` has ended, and the command goes on.
        Abandoned,
        /// The command of `run` has ended, and these processes live on.
        Closing,
    }

    /// What can wake a thread, other than a descriptor or a child.
    WakerKind {
        Timer,
        Signal,
        /// A change of a file that it watches.
        FileChange,
        /// The close of a descriptor's other end, which it does not otherwise wait for.
        Hangup,
        /// An eventfd or an io_uring, with which an event loop is woken.
        Event,
        /// A futex that only the other threads of its process can reach.
        OwnThreads,
        /// The end of the thread `owner`.
        Join,
        /// The release of a mutex by the thread `owner`.
        Mutex,
        /// A futex, a semaphore or a queue that it shares with other processes.
        SharedMemory,
        Disk,
        NetworkFileSystem,
        /// A related process whose descriptors could not be read.
        Unread,
        Unknown,
    }

    Protocol { Unix, Tcp, Udp, }

    SocketState {
        /// It waits for connections, or for datagrams from anybody.
        Listening,
        Connecting,
        /// The kernel has made the connection, and the server has not accepted it.
        Unaccepted,
        Connected,
        /// It is closed, and the kernel keeps its port for about a minute.
        TimeWait,
    }
}

pub enum Possession<'a> {
    Listener(&'a Socket),
    Lock(&'a Text),
}

/// A file, by its device and its inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId {
    pub device: u64,
    pub inode: u64,
}

impl fmt::Display for FileId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.device, self.inode)
    }
}

impl FromStr for FileId {
    type Err = ();
    fn from_str(text: &str) -> Result<Self, ()> {
        let (device, inode) = text.split_once('/').ok_or(())?;
        Ok(Self {
            device: device.parse().map_err(drop)?,
            inode: inode.parse().map_err(drop)?,
        })
    }
}

json_string!(FileId, "a file, as DEVICE/INODE");

/// Something that has a process at its other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Channel {
    Pipe(u32),
    Socket(u32),
    Terminal(Device),
    Master(Device),
    NamedPipe(FileId),
    /// `write` in its endpoint means an exclusive lock.
    Flock(FileId),
    /// With its first and last byte.
    RecordLock(FileId, u64, u64),
}

impl Channel {
    pub fn stream(self) -> Option<Stream> {
        match self {
            Self::Pipe(inode) => Some(Stream::Pipe(inode)),
            Self::Socket(inode) => Some(Stream::Socket(inode)),
            _ => None,
        }
    }

    pub fn file(self) -> Option<FileId> {
        match self {
            Self::NamedPipe(file) | Self::Flock(file) | Self::RecordLock(file, ..) => Some(file),
            _ => None,
        }
    }

    pub fn is_lock(self) -> bool {
        matches!(self, Self::Flock(_) | Self::RecordLock(..))
    }

    /// What all channels that may be this one have in common.
    pub fn key(self) -> Self {
        match self {
            Self::Master(device) => Self::Master(Device {
                mount: None,
                ..device
            }),
            Self::RecordLock(file, ..) => Self::RecordLock(file, 0, 0),
            other => other,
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
            Self::NamedPipe(file) => write!(out, "fifo:{file}"),
            Self::Flock(file) => write!(out, "flock:{file}"),
            Self::RecordLock(file, first, last) => write!(out, "lock:{file}:{first}:{last}"),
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
            ("fifo", file) => file.parse().map(Self::NamedPipe),
            ("flock", file) => file.parse().map(Self::Flock),
            ("lock", rest) => match rest.split(':').collect::<Vec<_>>()[..] {
                [file, first, last] => Ok(Self::RecordLock(
                    file.parse()?,
                    first.parse().map_err(drop)?,
                    last.parse().map_err(drop)?,
                )),
                _ => Err(()),
            },
            _ => Err(()),
        }
    }
}

json_string!(
    Channel,
    "pipe:INODE, socket:INODE, tty:TERMINAL, master:TERMINAL, fifo:FILE, flock:FILE or lock:FILE:FIRST:LAST"
);

impl Endpoint {
    pub fn new(descriptor: u32, channel: Channel, read: bool, write: bool) -> Self {
        Self {
            descriptor,
            channel,
            read,
            write,
            peer: None,
            opening: false,
            taker: None,
        }
    }

    /// The `key` of the channels that may serve it.
    pub fn counterpart(&self) -> Option<Channel> {
        match self.channel {
            Channel::Socket(_) => self.peer.map(Channel::Socket),
            Channel::Terminal(device) => Some(Channel::Master(device).key()),
            Channel::Master(device) => Some(Channel::Terminal(device)),
            other => Some(other.key()),
        }
    }

    /// Whether holding `held` lets a process end a wait on this.
    pub fn is_served_by(&self, held: &Self) -> bool {
        match (self.channel, held.channel) {
            (one @ (Channel::Pipe(_) | Channel::NamedPipe(_)), other) => {
                one == other && (self.read && held.write || self.write && held.read)
            }
            (Channel::Flock(one), Channel::Flock(other)) => {
                one == other && (self.write || held.write)
            }
            (Channel::RecordLock(one, first, last), Channel::RecordLock(other, from, to)) => {
                one == other && first <= to && from <= last && (self.write || held.write)
            }
            (Channel::Socket(_), Channel::Socket(other)) => self.peer == Some(other),
            (Channel::Terminal(one), Channel::Master(other))
            | (Channel::Master(one), Channel::Terminal(other)) => one.may_be(other),
            _ => false,
        }
    }
}

impl Wait {
    /// A recording of format 2 says only that something else could wake it.
    pub fn other_wakers(&self) -> &[WakerKind] {
        if self.wakers.is_empty() && self.open_ended {
            return &[WakerKind::Unknown];
        }
        if self.wakers.is_empty() && self.is_in("futex") {
            return &[WakerKind::SharedMemory];
        }
        &self.wakers
    }

    /// Whether a thread in it is also the owner of the mutex.
    pub fn owns_its_mutex(&self) -> bool {
        self.owner
            .is_some_and(|owner| self.threads.contains(&owner))
    }

    pub fn is_in(&self, call: &str) -> bool {
        self.call.bytes() == call.as_bytes()
    }
}

impl Inspected {
    pub fn new(process: Who) -> Self {
        Self {
            process,
            parent: None,
            waits: Vec::new(),
            holds: Vec::new(),
            busy: false,
            uninterruptible: false,
            denied: false,
            partial: false,
            stopped: false,
            stop_signal: None,
            debugger: None,
            frozen: None,
            status: None,
            pending: SignalSet::default(),
            blocked: SignalSet::default(),
            ignored: SignalSet::default(),
            caught: SignalSet::default(),
            taken: SignalSet::default(),
            has_timer: false,
            forked: false,
            has_reaped: false,
            seccomp: false,
            foreground_of: None,
            streams: Streams::default(),
            moved: 0,
            started: Vec::new(),
            test: None,
            stacks: Vec::new(),
        }
    }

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
            sockets: Vec::new(),
            files: Vec::new(),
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

    pub fn socket(&self, channel: Channel) -> Option<&Socket> {
        self.sockets
            .iter()
            .find(|socket| channel == Channel::Socket(socket.inode))
    }

    pub fn path(&self, channel: Channel) -> Option<&Text> {
        let named = self
            .files
            .iter()
            .find(|named| channel.file() == Some(named.file))?;
        Some(&named.path)
    }

    /// The listeners and the locks that a process was seen to have.
    pub fn possessions(&self, pid: Pid) -> impl Iterator<Item = Possession<'_>> {
        let held = self.inspected(pid).into_iter().flat_map(|one| &one.holds);
        held.filter_map(|end| match self.socket(end.channel) {
            Some(socket) if socket.state == SocketState::Listening => {
                Some(Possession::Listener(socket))
            }
            _ => self
                .path(end.channel)
                .filter(|_| end.channel.is_lock())
                .map(Possession::Lock),
        })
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
        Self::new(0, Channel::Terminal(device), true, true)
    }
}
