//! Gives the command the place that the shell made for the front.
//!
//! A shell makes the first process of a job the leader of its group, and programs rely on that:
//! `timeout` calls `setpgid(0, 0)`, and scripts `kill -- -$$`. So where the front leads, the
//! command gets a group of its own, and the terminal whenever the front is given it.

use std::{fs::File, io, os::fd::AsFd};

use nix::{
    sys::stat::{SFlag, fstat},
    unistd::{self, getpgrp, getpid, getsid, tcgetpgrp, tcsetpgrp},
};

use super::sys;
use crate::event::Pid;

pub struct Job {
    pub command: Pid,
    /// The command has a group of its own.
    pub leads: bool,
    terminal: Option<File>,
}

/// Some shells make their pipelines of socket pairs.
fn is_pipe(stream: impl AsFd) -> bool {
    let kind = fstat(stream).map(|stat| SFlag::from_bits_truncate(stat.st_mode) & SFlag::S_IFMT);
    kind == Ok(SFlag::S_IFIFO) || kind == Ok(SFlag::S_IFSOCK)
}

fn leads_session() -> bool {
    getsid(None) == Ok(getpid())
}

/// The place that the shell made for the front.
pub struct Place {
    terminal: Option<File>,
    /// A pager later in the pipeline needs the terminal too, and only one group can have it.
    pub has_peers: bool,
    leads: bool,
}

impl Place {
    pub fn find() -> Self {
        let terminal = File::open("/dev/tty").ok();
        let has_peers = terminal.is_some()
            && !leads_session()
            && (is_pipe(io::stdout()) || is_pipe(io::stderr()));
        Self {
            terminal,
            has_peers,
            leads: getpgrp() == getpid() && !has_peers,
        }
    }

    /// Only its parent can do this to the command.
    pub fn give(&self, command: Pid) {
        if self.leads {
            _ = unistd::setpgid(sys::nix_pid(command), sys::nix_pid(command));
        }
    }
}

impl Job {
    /// For a command that has yet to exec. Its parent must have called `Place::give`.
    pub fn new(command: Pid, place: Place) -> Self {
        let Place { terminal, .. } = place;
        let leads = place.leads
            && unistd::getpgid(Some(sys::nix_pid(command))) == Ok(sys::nix_pid(command));
        let job = Self {
            command,
            leads,
            terminal: if leads { terminal } else { None },
        };
        job.hand_over();
        job
    }

    fn pass(&self, from: unistd::Pid, to: unistd::Pid) -> bool {
        self.terminal.as_ref().is_some_and(|terminal| {
            tcgetpgrp(terminal) == Ok(from) && tcsetpgrp(terminal, to).is_ok()
        })
    }

    /// True if the front had the terminal to give.
    pub fn hand_over(&self) -> bool {
        self.pass(getpgrp(), sys::nix_pid(self.command))
    }

    /// The exit of a session's leader must hang up the command's group, so that keeps the terminal.
    pub fn take_back(&self) {
        if !leads_session() {
            self.pass(sys::nix_pid(self.command), getpgrp());
        }
    }

    pub fn is_in_foreground(&self) -> bool {
        self.terminal
            .as_ref()
            .is_some_and(|terminal| tcgetpgrp(terminal) == Ok(sys::nix_pid(self.command)))
    }

    pub fn has_terminal(&self) -> bool {
        self.terminal
            .as_ref()
            .is_some_and(|terminal| tcgetpgrp(terminal).is_ok())
    }
}
