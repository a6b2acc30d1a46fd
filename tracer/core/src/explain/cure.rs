//! What to change, and in which program.

use super::terminal::Jam;
use crate::{
    event::{Cgroup, Pgid, Pid, Signal, Text, Who, inspection::Endpoint},
    model::{Model, Process, Setter, State, Suppression},
};

#[derive(Clone)]
pub enum Cure {
    /// The `program` inherited a signal ignored or blocked.
    ResetInherited {
        signal: Signal,
        suppression: Suppression,
        setter: Setter,
        program: Who,
    },
    /// The process itself ignores or blocks the signal.
    ObeySignal(Who, Signal),
    AddInitHandler(Who, Signal),
    ContinueAfter(Signal),
    PassOn(Who, Signal),
    WaitLonger(Who, Signal),
    /// `signalled_child` is set if a signal ended the init, and never reached that child.
    InitWaits {
        init: Who,
        signalled_child: Option<Who>,
    },
    StartFromLastingThread {
        parent: Who,
        child: Who,
    },
    ReadAllInput {
        reader: Option<Who>,
        writer: Who,
    },
    RunWithoutTerminal(Who),
    OpenCore(Who),
    Debug(Who),
    RaiseFileSizeLimit,
    RaiseCpuLimit,
    RaiseMemoryLimit(Text),
    UseLessMemory,
    OwnCgroup(Who),
    DetachDebugger,
    OwnUnit(Cgroup),
    Thaw(Text),
    ReleaseFromDebugger {
        debugger: Pid,
        target: Who,
    },
    Continue(Resumption),
    /// A leftover holds the other end of a pipe by this descriptor.
    Release {
        holder: Who,
        descriptor: u32,
    },
    ReadBeforeWaiting(Who, Endpoint),
    CloseBeforeWaiting(Who, Endpoint),
    CloseUnusedEnd(Who, Endpoint),
    Unjam(Jam),
    /// The leader has to take the terminal back.
    TakeTerminalBack(Who),
    ContinueForeground(Pgid),
    Reap {
        parent: Pid,
    },
}

/// How a stopped process can go on.
#[derive(Clone, Copy)]
pub enum Resumption {
    /// In the background it would only stop again.
    Foreground,
    Group(Pgid),
    Process(Pid),
}

impl Resumption {
    pub fn of(model: &Model, process: &Process, needs_terminal: bool) -> Self {
        if needs_terminal && !model.in_foreground(process) {
            return Self::Foreground;
        }
        let mut stopped = model.live_members(process.pgid);
        stopped.retain(|member| member.state == State::Stopped);
        if stopped.len() > 1 {
            return Self::Group(process.pgid);
        }
        Self::Process(process.who.pid)
    }
}
