//! What to change, and in which program.

use std::sync::Arc;

use super::terminal::Jam;
use crate::{
    event::{BindError, Cgroup, Pgid, Pid, Signal, Text, Who, inspection::Endpoint},
    model::{Model, Process, Setter, State, Suppression},
};

/// The name of each case is in JSON.
#[derive(Clone, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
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
    /// SIGKILL ended the init.
    SpareInit(Who),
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
    MakeRoom(Text),
    StopThreadOtherwise(Who),
    /// It has sent the fatal signal to one of its own ancestors, by pid.
    CheckPid(Who),
    /// It is outside the trace, and has killed a descendant of the command by its pid.
    CheckOutsider(Who),
    /// Nobody reads this program's stdout or stderr any more.
    LastingOutput(Who),
    OwnSession {
        parent: Who,
        child: Who,
    },
    FreeAddress(Arc<BindError>),
    ReuseAddress,
    RemoveStaleFile(Text),
    /// They have a port or a lock that somebody has asked about.
    EndHolders(Vec<Who>),
    OwnCgroup(Who),
    DetachDebugger,
    /// Nothing else can show the sender.
    UseProbes,
    OwnUnit(Cgroup),
    Thaw(Text),
    ReleaseFromDebugger {
        debugger: Pid,
        target: Who,
    },
    Continue(Resumption),
    /// It began in the background, and stopped its group in order to get the terminal.
    NoJobControl(Who),
    /// Leftovers hold the other end of a pipe, the first by this descriptor.
    Release {
        holders: Vec<Who>,
        descriptor: u32,
    },
    /// They have inherited a lock from a process that has ended.
    ReleaseLock {
        holders: Vec<Who>,
        descriptor: u32,
    },
    UnlockBeforeWaiting(Who),
    /// Somebody has to open a named pipe, for reading or else for writing.
    OpenOtherEnd {
        reads: bool,
        path: Option<Text>,
    },
    CloseStdin {
        parent: Who,
        child: Who,
    },
    /// The parent reads the output of the child, which reads its stdin from the parent.
    FlushOrClose {
        parent: Who,
        child: Who,
    },
    /// The reader has inherited its stdin from this program, for which the input is meant.
    OwnStdin {
        reader: Who,
        owner: Who,
    },
    /// The driver has the master of the reader's terminal, and only reads it.
    SendInput {
        driver: Who,
        reader: Who,
        in_line_mode: bool,
    },
    AnswerHiddenPrompt(Who),
    ForkWithoutThreads {
        parent: Who,
        child: Who,
    },
    /// One thread has locked a mutex twice. It may be in its handler for this signal.
    LockOnce(Who, Option<Signal>),
    NoticeDeadChild(Who),
    UnblockSigchld(Who),
    /// No cure fits, so this is the next thing to try.
    LookAtStacks(Who),
    ReadBeforeWaiting(Who, Endpoint),
    /// The reader waits on another pipe, while this descriptor of the writer is full.
    ReadMeanwhile {
        reader: Who,
        writer: Who,
        descriptor: u32,
    },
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

/// What keeps a process waiting. It is mostly ordinary, so its cure comes with a condition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Holdup {
    Listener,
    Watcher,
    /// In an event loop.
    Timer,
    Connection,
    /// The other side has not answered its request for a connection.
    Connecting,
    /// This process holds it.
    Lock(Who),
    Input,
    /// A side thread waits for input, and the first thread waits for the others.
    ReadingThread,
    IdleThreads,
    /// This parent waits for it, and it only sleeps.
    Sleeper(Who),
    /// This process starts the same programs again and again.
    Loop(Who),
}

/// How a stopped process can go on.
#[derive(Clone, Copy)]
pub enum Resumption {
    /// It needs the terminal, and a shell has it as a job.
    Foreground,
    /// It needs the terminal, and no shell would give it that. This process leads its group.
    NoShell {
        reader: Who,
        leader: Option<Who>,
    },
    Group(Pgid),
    Process(Pid),
}

/// Whether it is a shell with job control. Without history, its signals show that.
pub fn is_job_shell(process: &Process) -> bool {
    let ignored = process.masks.masks().ignored;
    let ignores_stops = process.forked_ignoring_stops
        || process.born.is_none()
            && ignored.contains(Signal::SIGTSTP)
            && ignored.contains(Signal::SIGTTOU);
    process.manages_jobs
        || ignores_stops && process.tty.is_some() && process.pgid.leader() == process.who.pid
}

pub fn is_job_shell_of(model: &Model, who: Who) -> bool {
    model.find(who).is_some_and(is_job_shell)
}

/// Whether `fg` would continue it. A shell knows only of the stops of its own children.
pub fn is_stopped_job(model: &Model, process: &Process) -> bool {
    let is_known_to_shell = |member: &&Process| {
        let shell = model
            .process(member.ppid)
            .filter(|parent| parent.pgid != member.pgid);
        // Under `run`, the shell is outside the trace.
        let is_command = model.is_command(member) && member.tty.is_some() && member.ties;
        member.state == State::Stopped && (shell.is_some_and(is_job_shell) || is_command)
    };
    model
        .live_members(process.pgid)
        .iter()
        .any(is_known_to_shell)
}

impl Resumption {
    pub fn of(model: &Model, process: &Process, needs_terminal: bool) -> Self {
        // The shell reads the terminal now, also if another process has given that to the job.
        if needs_terminal && is_stopped_job(model, process) {
            return Self::Foreground;
        }
        if needs_terminal && !model.in_foreground(process) {
            let leader = model
                .process(process.pgid.leader())
                .map(|leader| leader.who);
            return Self::NoShell {
                reader: process.who,
                leader: leader.filter(|leader| *leader != process.who),
            };
        }
        let mut stopped = model.live_members(process.pgid);
        stopped.retain(|member| member.state == State::Stopped);
        // Group 0 is outside this pid namespace, and -1 would mean every process.
        if stopped.len() > 1 && process.pgid.0 > 1 {
            return Self::Group(process.pgid);
        }
        Self::Process(process.who.pid)
    }
}
