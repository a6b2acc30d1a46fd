//! A source of events that needs no privilege: a subreaper, `waitpid` and `/proc`.
//!
//! It looks at the command's descendants now and then, and reports what has changed. A process that
//! starts and ends between two looks is never seen. One that outlives its parent cannot be missed,
//! because the collector adopts it.

mod oom;
mod terminal;
mod tree;

use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, Result};
use nix::sys::{
    signal::{SIGCHLD, SigSet},
    signalfd::{SfdFlags, SignalFd},
};

use self::{oom::OomWatch, tree::Tree};
use super::{Keep, Options, Source, clock::Clock, hooks::Hooks, queue::EventQueue};
use crate::event::{Body, Header, Mark, Pid, Reason, Signal, Snapshot, Span, Text, Time};

pub use self::terminal::Terminal;

/// The time to the next look after a change. It doubles with each look that finds none.
const SHORTEST_PAUSE: Span = Span::millis(200);
const LONGEST_PAUSE: Span = Span::millis(2000);
/// The first looks come sooner, so that a short command is seen at all.
const FIRST_PAUSE: Span = Span::millis(25);

/// The signal of the command's latest stop, if it has stopped since the last call.
type NewStop = Box<dyn FnMut() -> Option<Signal>>;

/// What the wrapper knows of the command.
pub struct Command {
    pub pid: Pid,
    /// The process that is its parent until it ends. It is no descendant of the command.
    pub keeper: Pid,
    pub words: Vec<Text>,
    pub terminal: Option<Terminal>,
    pub new_stop: NewStop,
    /// Called at each look. True asks for the next look to come soon.
    pub on_look: Box<dyn FnMut() -> bool>,
}

pub struct Poller {
    clock: Clock,
    queue: EventQueue,
    tree: Tree,
    oom: Option<OomWatch>,
    terminal: Option<Terminal>,
    new_stop: NewStop,
    on_look: Box<dyn FnMut() -> bool>,
    /// Readable when an adopted process has ended, or the command has stopped.
    children: SignalFd,
    pause: Span,
    due: Time,
}

impl Poller {
    /// The caller must be the subreaper above the command, and have SIGCHLD blocked in all threads.
    pub fn start(options: &Options, command: Command) -> Result<(Self, Header)> {
        super::requirements::own_proc()?;
        let clock = Clock::new();
        let started = clock.now();
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        let children = SignalFd::with_flags(&SigSet::from(SIGCHLD), flags)?;
        let (tree, found) = Tree::start(clock, &command, !options.tuning.no_args)
            .context("the command's process is gone")?;
        let mut queue = EventQueue::default();
        queue.push(
            started,
            Body::Snapshot(Snapshot {
                reason: Reason::Start,
            }),
        );
        queue.push(started, Body::Found(found));
        queue.push(started, Body::SnapshotEnd(Mark {}));
        let poller = Self {
            clock,
            queue,
            tree,
            oom: OomWatch::start(command.pid),
            terminal: command.terminal,
            new_stop: command.new_stop,
            on_look: command.on_look,
            children,
            pause: FIRST_PAUSE,
            due: started + FIRST_PAUSE,
        };
        Ok((poller, super::header(options, clock, started, Hooks::None)?))
    }

    fn look(&mut self) {
        let mut events = self.tree.look(&mut self.new_stop);
        if let Some(terminal) = self.terminal.take_if(|_| self.tree.has_command_ended()) {
            events.extend(terminal.change(self.clock).map(Body::Modes));
        }
        let is_lively = (self.on_look)() || !events.is_empty();
        let now = self.clock.now();
        if let Some(oom) = &mut self.oom {
            oom.mark(&mut events, now);
        }
        events
            .into_iter()
            .for_each(|body| self.queue.push(now, body));
        self.pause = Span(self.pause.0 * 2).min(if is_lively {
            SHORTEST_PAUSE
        } else {
            LONGEST_PAUSE
        });
        self.due = now + self.pause;
    }
}

impl Source for Poller {
    fn clock(&self) -> Clock {
        self.clock
    }

    fn queue(&mut self) -> &mut EventQueue {
        &mut self.queue
    }

    fn drain(&mut self, _: Keep<'_>) -> Result<bool> {
        let has_news = self.children.read_signal()?.is_some();
        if has_news || self.due <= self.clock.now() {
            self.look();
        }
        Ok(true)
    }

    fn refresh(&mut self) {
        self.due = Time(0);
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.children.as_fd()
    }

    fn due(&self) -> Option<Time> {
        Some(self.due)
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    fn close(self: Box<Self>, _: bool) {}
}
