//! Process groups and sessions.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashSet;

use super::SharedSent;
use crate::event::{Device, Modes, Mount, Pgid, Pid, Sid, Stamp, Tty, Who};

/// Who did something, and when.
#[derive(Clone, Copy)]
pub struct Act {
    pub by: Who,
    pub at: Stamp,
}

/// What took away a group's last tie to the rest of its session.
#[derive(Clone, Copy)]
pub enum OrphanedBy {
    Exit(Act),
    Setsid(Act),
    Setpgid(Act),
    /// The kernel showed this process moved before, or without, the call that moved it.
    Unseen(Pid),
}

impl OrphanedBy {
    pub fn act(self) -> Option<Act> {
        match self {
            Self::Exit(act) | Self::Setsid(act) | Self::Setpgid(act) => Some(act),
            Self::Unseen(_) => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Group {
    pub pgid: Pgid,
    pub sid: Sid,
    pub(super) members: FxHashSet<Pid>,
    /// Members that have not ended.
    pub live: usize,
    /// Live members whose parent is in another group of the session.
    pub(super) ties: usize,
    /// An untraced member ties it, or may.
    pub tied_outside: bool,
    pub orphaned: bool,
    pub cut: Option<OrphanedBy>,
    pub made: Option<Act>,
    /// It has been the foreground group while traced.
    pub had_terminal: bool,
    /// The modes before its first change of them.
    pub first_modes: Option<FirstModes>,
}

#[derive(Clone, Copy)]
pub struct FirstModes {
    pub device: Device,
    pub modes: Modes,
}

/// A `setsid` that cut processes off from a terminal.
#[derive(Clone, Copy)]
pub struct Detachment {
    pub act: Act,
    pub tty: Tty,
}

/// One change of a terminal's foreground group.
#[derive(Clone, Copy)]
pub struct Handover {
    pub at: Stamp,
    pub from: Option<Pgid>,
    pub to: Pgid,
    pub by: Option<Who>,
}

/// How a session came by its terminal.
#[derive(Clone, Copy)]
pub enum Acquisition {
    /// The call that did it has not been reported yet.
    Unseen,
    Open(Act),
    Ioctl,
}

#[derive(Clone, Default)]
pub struct Session {
    pub sid: Sid,
    pub groups: BTreeSet<Pgid>,
    pub made: Option<Act>,
    /// It may have happened in an earlier session.
    pub detached: Option<Detachment>,
    pub tty: Option<Tty>,
    /// Its terminal, also after that is lost.
    pub last_tty: Option<Tty>,
    /// The devpts mount of `last_tty`, if that is known.
    pub mount: Option<Mount>,
    /// Members that have the terminal.
    pub(super) attached: usize,
    /// `None` if it had the terminal before the trace began.
    pub acquisition: Option<Acquisition>,
    pub foreground: Option<Pgid>,
    /// Oldest first.
    pub handovers: VecDeque<Handover>,
    /// Somebody has called `tcsetpgrp` in it.
    pub managed: bool,
    /// The exit that left O_NONBLOCK on its terminal, while that lasts.
    pub left_nonblocking: Option<Act>,
    /// The SIGHUP that its leader got from the terminal.
    pub hangup: Option<SharedSent>,
}

impl Session {
    pub fn terminal(&self) -> Option<Device> {
        self.tty.map(|tty| Device {
            tty,
            mount: self.mount,
        })
    }
}
