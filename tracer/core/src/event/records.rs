//! The facts that a trace holds. The comments here are also the JSON Schema's descriptions.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{
    Cgroup, Comm, Device, Errno, Modes, Mount, Pgid, Pid, Request, Seq, Sid, Signal, SignalSet,
    Stamp, Stream, Streams, Text, Time, Tty, Who, inspection::Inspection, macros::records,
    privacy::Redact, unset,
};

pub use super::kinds::{
    EndReason, Handling, KernelReason, Origin, Outcome, ReadAnomaly, Reason, Waiting,
};

#[derive(Clone, Debug, PartialEq, JsonSchema)]
pub struct Event {
    pub seq: Seq,
    pub time: Time,
    #[serde(flatten)]
    pub body: Body,
}

impl Event {
    pub fn stamp(&self) -> Stamp {
        Stamp {
            seq: self.seq,
            time: self.time,
        }
    }
}

macro_rules! bodies {
    ($($name:literal $case:ident($type:ty),)*) => {
        #[derive(Clone, Debug, PartialEq, JsonSchema)]
        #[serde(tag = "type")]
        pub enum Body { $(#[serde(rename = $name)] $case($type),)* }

        impl Body {
            pub const NAMES: &[&str] = &[$($name),*];

            pub fn name(&self) -> &'static str {
                match self { $(Self::$case(_) => $name,)* }
            }

            /// Reads the fields of the body whose `type` is `name`.
            pub fn read<'de, D: Deserializer<'de>>(name: &str, fields: D) -> Result<Self, D::Error> {
                match name {
                    $($name => Deserialize::deserialize(fields).map(Self::$case),)*
                    _ => Err(serde::de::Error::unknown_variant(name, Self::NAMES)),
                }
            }
        }

        impl Redact for Body {
            fn redact(&mut self, host: &Text) {
                match self { $(Self::$case(body) => body.redact(host),)* }
            }
        }

        impl Serialize for Event {
            fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                #[derive(Serialize)]
                struct Line<'a, B> { r#type: &'a str, seq: Seq, time: Time, #[serde(flatten)] body: &'a B }
                let (seq, time) = (self.seq, self.time);
                match &self.body {
                    $(Body::$case(body) => Line { r#type: $name, seq, time, body }.serialize(out),)*
                }
            }
        }
    };
}

bodies! {
    "snapshot" Snapshot(Snapshot),
    "process" Found(Found),
    "snapshot-end" SnapshotEnd(Mark),
    "user" User(User),
    "cgroup" Moved(Moved),
    "fork" Fork(Fork),
    "exec" Exec(Exec),
    "test" Test(Test),
    "rename" Rename(Rename),
    "exit" Exit(Exit),
    "reap" Reap(Reap),
    "setpgid" Setpgid(Setpgid),
    "setsid" Setsid(Setsid),
    "kill" Kill(Kill),
    "signal" Signal(Signalled),
    "deliver" Deliver(Deliver),
    "take" Take(Take),
    "wait-error" WaitError(WaitError),
    "bind-error" BindError(BindError),
    "ioctl" Ioctl(Ioctl),
    "open" Open(Open),
    "io-error" IoError(IoError),
    "read" Read(Read),
    "observed" Observed(Observed),
    "modes" Modes(ModesChanged),
    "ending" Ending(Ending),
    "inspection" Inspection(Arc<Inspection>),
    "folded" Folded(Folded),
    "lost" Lost(Lost),
    "skipped" Skipped(Skipped),
    "tick" Tick(Mark),
    "end" End(Mark),
}

records! {
    /// A process as the kernel had it at the event.
    #[derive(Copy, Default)]
    View {
        pid: Pid,
        comm: Comm,
        /// When it started, in hundredths of a second since boot. Tells reused pids apart.
        start: u64,
        ppid: Pid,
        pgid: Pgid,
        sid: Sid;
        /// Its controlling terminal.
        tty: Option<Tty>,
        /// The devpts mount of that terminal, if it is a pty and the mount is known.
        mount: Option<Mount>,
        /// That terminal's foreground group.
        foreground: Option<Pgid>,
        /// Its real user id.
        uid: u32,
        /// Its pid in its own namespace, if that is deeper than the tracer's.
        ns_pid: Option<Pid>,
        /// The inode of that namespace, if it could be read.
        namespace: u32,
        stopped: bool,
        /// Every thread has begun to exit.
        ended: bool,
        /// Its parent is in another group of the same session.
        tied: bool,
        /// It is not traced itself, and appears as a signal's other end.
        outside: bool,
    }

    /// An event that has only its time.
    Mark {;}

    /// A list of every traced process follows, up to `snapshot-end`.
    Snapshot { reason: Reason; }

    /// One process of a snapshot.
    Found {
        process: View;
        args: Vec<Text> = private,
        /// `args` is cut short.
        truncated: bool = private,
        /// The signals that it ignores.
        ignored: SignalSet,
        /// The signals that its first thread blocks.
        blocked: SignalSet,
        /// A process that is not traced keeps its group from being orphaned.
        tied_outside: bool,
        cgroup: Option<Cgroup> = unit_only,
        /// As in the event `test`.
        test: Option<Text> = private,
    }

    /// The name of a user id, before the first process that has it.
    User { uid: u32, name: Text = private; }

    /// A process is in another cgroup than before. A child begins in that of its parent.
    Moved {
        pid: Pid;
        /// Left out for the root, and for a cgroup that was gone before it could be named.
        cgroup: Option<Cgroup> = unit_only,
    }

    /// `process` is new. Threads are not reported.
    Fork {
        process: View,
        /// 0 if it had ended before a source without probes could look.
        creator: Pid;
        /// Among the signals that stop or end a process, SIGPIPE and SIGCHLD: those that it
        /// ignores.
        ignored: SignalSet,
        /// Those of them that it blocks.
        blocked: SignalSet,
    }

    /// A process began a new program.
    Exec {
        process: View;
        args: Vec<Text> = private,
        /// `args` is cut short.
        truncated: bool = private,
        /// The signals that the program starts with ignored.
        ignored: SignalSet,
        /// The signals that it starts with blocked.
        blocked: SignalSet,
        /// Its standard input, output and error.
        streams: Streams,
        /// It is a 32-bit program.
        compat: bool,
    }

    /// The program that a process has just begun has the name of a running test in its environment.
    Test { process: View; name: Option<Text> = private, }

    /// A `bind` failed with EADDRINUSE.
    BindError {
        process: View;
        port: Option<u16> = private,
        /// For a Unix socket.
        path: Option<Text> = private,
        /// Who had a socket at that address just afterwards.
        holders: Vec<Who>,
        /// A closed connection kept the port.
        time_wait: bool,
    }

    /// A process changed its name.
    Rename { process: View; }

    /// The last thread of a process began to exit.
    #[derive(Default)]
    Exit {
        process: View;
        /// The exit code, unless a signal ended it. Without probes, both may be unknown.
        code: Option<u8>,
        signal: Option<Signal>,
        /// A core was dumped.
        core: bool,
        /// The out-of-memory killer chose it. Without probes: that had a victim in the command's
        /// cgroup just then, and this process died of SIGKILL or exited with 137.
        oom: Option<Box<MemoryShortage>>,
        /// For SIGBUS: where a file system is mounted that was full just afterwards.
        full_file_system: Option<Text> = unit_or_mark,
        /// Its standard input, output and error.
        streams: Streams,
        /// It has read from a terminal since the last signal that could end it.
        read_key: bool,
        /// Who adopts its children.
        heir: Option<Pid>,
        /// No zombie is left: the parent ignores SIGCHLD, or asked for CLONE_AUTOREAP.
        parent_discards: bool,
        /// The heir ignores SIGCHLD.
        heir_discards: bool,
    }

    /// Where memory ran out, as far as could be read just afterwards.
    #[derive(Default)]
    #[schemars(rename = "Shortage")]
    MemoryShortage {
        ;
        /// The victim's cgroup.
        cgroup: Option<Text> = unit_or_mark,
        /// The nearest cgroup at or above that which has run into its own limit.
        limited: Option<Text> = unit_or_mark,
        /// That limit, in bytes.
        limit: u64,
    }

    /// A zombie is gone.
    Reap {
        ;
        pid: Option<Pid>,
        /// In place of `pid`: the number that the waiter's namespace has for it.
        ns_pid: Option<Pid>,
        start: Option<u64>,
        /// Who waited for it.
        by: Option<Pid>,
    }

    /// `setpgid(pid, pgid)` returned. The arguments are in the caller's namespace.
    Setpgid {
        process: View, pid: i32, pgid: i32;
        error: Option<Errno>,
        /// The process that `pid` names.
        target: Option<Pid>,
        /// The target's group after the call.
        target_pgid: Option<Pgid>,
    }

    /// `setsid()` returned.
    Setsid { process: View; error: Option<Errno>, }

    /// `kill(pid, signal)` returned. `pid` is in the caller's namespace.
    Kill { process: View, pid: i32, signal: Signal; error: Option<Errno>, }

    /// A signal was sent to `process`.
    Signalled {
        process: View, signal: Signal, origin: Origin, handling: Handling, result: Outcome;
        blocked: bool,
        /// The process whose call or exit caused it, where the kernel leaves no doubt.
        sender: Option<View>,
        /// The first argument of `kill`: negative or 0 for a group, -1 for everyone. A pidfd's
        /// group is given likewise.
        aim: Option<i32>,
        /// The ioctl that caused it.
        request: Option<Request>,
        /// The descriptor through which a background process touched the terminal.
        descriptor: Option<u32>,
        /// Why the kernel sent it, where there is evidence.
        motive: Option<KernelReason>,
        /// For SIGPIPE: what was written to.
        stream: Option<Stream>,
        /// What the target was waiting for, if the signal is meant to end it.
        waiting: Option<Waiting>,
        /// For SIGKILL: the target had a handler for SIGTERM, or blocked it.
        handles_sigterm: bool,
        /// It was aimed at one thread, other than the one that sent it.
        to_thread: bool,
        /// The name of the sender's parent, if the sender is not traced.
        sender_parent: Option<Comm>,
    }

    /// A process took a signal from its queue.
    Deliver {
        process: View, signal: Signal, handling: Handling;
        /// For a stop signal: whether the kernel found the group orphaned.
        orphaned: Option<bool>,
    }

    /// A process took a blocked signal with `sigwait` or from a signalfd. No handler runs, and no
    /// default action.
    Take { process: View, signal: Signal; }

    /// A wait failed with ECHILD in a process that ignores SIGCHLD.
    WaitError { process: View; }

    /// An ioctl on a terminal returned.
    Ioctl {
        process: View, request: Request, tty: Tty,
        /// What the caller does with SIGTTOU.
        handling: Handling;
        blocked: bool,
        error: Option<Errno>,
        /// The group for TIOCSPGRP, in the caller's namespace; 1 to steal for TIOCSCTTY.
        argument: i32,
        /// Tells apart the ptys of different devpts mounts.
        mount: Option<Mount>,
        /// The descriptor is a pty's master.
        master: bool,
        /// The terminal is the caller's controlling terminal.
        controlling: bool,
        /// The terminal's other side is closed.
        closed: bool,
        /// For a failure: whether the caller's group is orphaned.
        orphaned: Option<bool>,
        before: Option<Modes>,
        after: Option<Modes>,
    }

    /// A session leader opened its terminal, or, with `error`, `/dev/tty` could not be opened.
    Open {
        process: View;
        error: Option<Errno>,
        /// The open had O_NONBLOCK.
        nonblocking: bool,
    }

    /// A read or a write on the controlling terminal failed with EIO.
    IoError {
        process: View,
        /// What the caller does with SIGTTIN (a read) or SIGTTOU (a write).
        handling: Handling;
        blocked: bool,
        write: bool,
        /// The terminal's other side is closed.
        closed: bool,
        orphaned: Option<bool>,
    }

    /// Something odd about reads from a terminal. Ordinary reads are never reported.
    Read {
        process: View, outcome: ReadAnomaly;
        /// Who else is reading.
        other: Option<Pid>,
    }

    /// Without probes: `/proc` shows a process in a new state or place.
    Observed {
        process: View;
        /// Its standard input, output and error.
        streams: Streams,
        /// It is stopped in the background, in a call on its terminal of this kind.
        terminal_call: Option<Origin>,
    }

    /// Without probes: the modes of the command's terminal differ between its start and its end.
    ModesChanged { tty: Tty, before: Modes, after: Modes; }

    /// `run` begins to end the command's processes, as an option has told it to.
    Ending {
        reason: EndReason;
        /// For a time-out: its length in milliseconds.
        limit: u64,
    }

    /// The event `of` happened `count` more times. Only events that change no state are folded.
    Folded { of: Seq, count: u64; }

    /// The kernel skipped the probe on some reads or opens. The tree is intact.
    Skipped { count: u64; }

    /// Events are missing here. A snapshot follows soon.
    Lost { count: u64; }
}

impl View {
    pub fn who(&self) -> Who {
        Who {
            pid: self.pid,
            comm: self.comm,
            start: self.start,
            ns_pid: self.ns_pid,
        }
    }

    pub fn terminal(&self) -> Option<Device> {
        self.tty.map(|tty| Device {
            tty,
            mount: self.mount,
        })
    }

    pub fn in_background(&self) -> bool {
        self.foreground
            .is_some_and(|foreground| foreground != self.pgid)
    }
}

impl Body {
    /// The process that the event is about.
    pub fn process(&self) -> Option<&View> {
        match self {
            Self::Found(Found { process, .. })
            | Self::Fork(Fork { process, .. })
            | Self::Exec(Exec { process, .. })
            | Self::Rename(Rename { process })
            | Self::Observed(Observed { process, .. })
            | Self::Test(Test { process, .. })
            | Self::BindError(BindError { process, .. })
            | Self::Exit(Exit { process, .. })
            | Self::Setpgid(Setpgid { process, .. })
            | Self::Setsid(Setsid { process, .. })
            | Self::Kill(Kill { process, .. })
            | Self::Signal(Signalled { process, .. })
            | Self::Deliver(Deliver { process, .. })
            | Self::Take(Take { process, .. })
            | Self::Read(Read { process, .. })
            | Self::WaitError(WaitError { process })
            | Self::Ioctl(Ioctl { process, .. })
            | Self::Open(Open { process, .. })
            | Self::IoError(IoError { process, .. }) => Some(process),
            _ => None,
        }
    }
}
