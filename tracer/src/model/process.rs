//! One process and its recent past.

use std::{collections::VecDeque, sync::Arc};

use schemars::JsonSchema;
use serde::Serialize;

use super::Signalling;
use crate::trace::{Pgid, Pid, Sid, Signal, Span, Stamp, Text, Time, Tty, View, Who, event::Handling};

const STEPS: usize = 24;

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
    pub uid: u32,
    pub(super) namespace: u32,
    pub state: State,
    /// It is counted among the members that keep its group from being orphaned.
    pub ties: bool,
    /// The kernel's last word on that, for a parent that is not traced.
    pub(super) seen_tied: bool,
    pub args: Arc<[Text]>,
    pub truncated: bool,
    /// `None` if it was there before the trace began.
    pub born: Option<Stamp>,
    pub creator: Option<Who>,
    pub execed: Option<Stamp>,
    pub last_fork: Option<Stamp>,
    /// The latest descendants to have lost their parent; once it has ended, its own children too.
    pub strays: Vec<Who>,
    /// Its program started with SIGHUP ignored.
    pub nohup: Option<Stamp>,
    /// A group has had its pid for an id.
    pub led_group: bool,
    /// It has handed its terminal from group to group, as a shell with job control does.
    pub manages_jobs: bool,
    /// The present stop, if the trace saw it begin.
    pub stop: Option<(Stamp, Option<Signalling>)>,
    /// `None` for a zombie whose exit the trace did not see.
    pub end: Option<End>,
    pub steps: VecDeque<(Stamp, What)>,
    /// Older steps have been dropped.
    pub forgetful: bool,
}

#[derive(Clone)]
pub struct End {
    pub at: Stamp,
    pub code: Option<u8>,
    pub signal: Option<Signal>,
    /// The signal that killed it, or one that it caught just before it exited.
    pub cause: Option<Signalling>,
    pub(super) heir: Option<Heir>,
}

/// Who adopts the children of a process that exits.
#[derive(Clone, Copy)]
pub(super) struct Heir {
    pub pid: Pid,
    /// It has told the kernel to leave it no zombies.
    pub discards: bool,
}

#[derive(Clone)]
pub enum What {
    Got(Signalling),
    Caught(Signal),
    Stopped(Option<Signalling>),
    Continued(Signalling),
    Discarded(Signal),
    Moved {
        from: Pgid,
        to: Pgid,
        by: Option<Who>,
    },
    Detached {
        from: Pgid,
        tty: Option<Tty>,
    },
    Adopted {
        from: Who,
        to: Pid,
    },
    /// A read or a write on its terminal failed.
    Refused {
        write: bool,
    },
}

impl Process {
    pub(super) fn new(view: &View) -> Self {
        Self {
            who: view.who(),
            ppid: view.ppid,
            pgid: view.pgid,
            sid: view.sid,
            tty: None,
            uid: view.uid,
            namespace: view.namespace,
            state: State::of(view),
            ties: false,
            seen_tied: view.tied,
            args: Arc::default(),
            truncated: false,
            born: None,
            creator: None,
            execed: None,
            last_fork: None,
            strays: Vec::new(),
            nohup: None,
            led_group: false,
            manages_jobs: false,
            stop: None,
            end: None,
            steps: VecDeque::new(),
            forgetful: false,
        }
    }

    pub fn is_alive(&self) -> bool {
        self.state != State::Zombie
    }

    /// Whether a signal that people send to end a process did so.
    pub fn was_terminated(&self) -> bool {
        self.end.as_ref().and_then(|end| end.cause.as_ref()).is_some_and(|cause| cause.signal.terminates())
    }

    pub fn leads_session(&self) -> bool {
        self.who.pid == self.sid.leader()
    }

    pub(super) fn note(&mut self, at: Stamp, what: What) {
        if self.steps.len() == STEPS {
            self.steps.pop_front();
            self.forgetful = true;
        }
        self.steps.push_back((at, what));
    }

    /// The signals sent to it, newest first.
    pub fn received(&self) -> impl Iterator<Item = &Signalling> {
        self.steps.iter().rev().filter_map(|(_, what)| if let What::Got(sent) = what { Some(sent) } else { None })
    }

    /// The newest signal that it has acted on itself, if that was within `span` of `now`.
    pub(super) fn just_handled(&self, now: Time, span: Span, wanted: impl Fn(Signal) -> bool) -> Option<&Signalling> {
        let recent = self.received().take_while(|sent| now - sent.at.time <= span);
        // A shell outlives Ctrl-C at its prompt; what it does next is the user's doing.
        let mut moving = recent.filter(|sent| !self.manages_jobs || sent.signal == Signal::SIGHUP);
        moving.find(|sent| {
            let handled = sent.handling == Handling::Caught || sent.blocked && sent.handling == Handling::Default;
            handled && wanted(sent.signal)
        })
    }

    /// Whether it is, or lately was, in this group.
    pub fn has_been_in(&self, pgid: Pgid) -> bool {
        self.pgid == pgid
            || self.steps.iter().any(|(_, what)| matches!(what, What::Moved { from, .. } if *from == pgid))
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
