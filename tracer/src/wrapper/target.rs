//! Sends the command a signal that reached the front in its place.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
    time::{Duration, Instant},
};

use nix::unistd::getpgid;

use super::link::Roles;
use crate::{
    capture::{clock::Clock, snapshot::Row},
    event::{Pid, Signal},
    os::sys::{self, Handle},
};

/// At whom the sender aimed a signal that reached the front.
#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    Front,
    Group,
    /// As with `kill(-1, …)`.
    Everyone,
}

pub struct Target {
    pub roles: Roles,
    command: Handle,
}

fn is_stopped(pid: Pid) -> bool {
    Row::read(pid, Clock::new()).is_some_and(|row| row.view.stopped)
}

impl Target {
    pub fn new(roles: Roles) -> io::Result<Self> {
        Ok(Self {
            roles,
            command: Handle::open(roles.command)?,
        })
    }

    pub fn is_stopped(&self) -> bool {
        is_stopped(self.roles.command)
    }

    /// True if the front leads its group and the command has another, which stands for it.
    fn is_apart(&self) -> bool {
        let command = sys::nix_pid(self.roles.command);
        self.roles.front_leads && getpgid(Some(command)) == Ok(command)
    }

    /// Sends nothing if the sender has reached the command too.
    pub fn pass_on(&self, signal: Signal, aim: Aim) {
        match aim {
            Aim::Front => _ = self.command.signal(signal),
            // While the command has not been reaped, no other group can have its number.
            Aim::Group if self.is_apart() && self.command.signal(Signal(0)) => {
                sys::signal_group(self.roles.command.as_group(), signal);
            }
            Aim::Group | Aim::Everyone => {}
        }
    }

    /// Signals what is left of the command's own group. Linux can do so safely from 6.9.
    pub fn signal_leftovers(&self, signal: Signal) {
        if self.roles.front_leads {
            _ = self.command.send(signal, libc::PIDFD_SIGNAL_PROCESS_GROUP);
        }
    }

    /// The state is read last, since a pending SIGSTOP turns into it.
    fn front_is_stopping(&self) -> bool {
        let front = procfs::process::Process::new(self.roles.front.0 as i32);
        let pending = front
            .and_then(|front| front.status())
            .map_or(0, |status| status.shdpnd | status.sigpnd);
        pending >> (libc::SIGSTOP - 1) & 1 != 0 || is_stopped(self.roles.front)
    }

    /// Without probes, only a look shows that the front alone has had a SIGSTOP. Call the result at
    /// each look. It returns true while it is in doubt.
    pub fn stop_watcher(self) -> impl FnMut() -> bool {
        // The guard continues a front that has only mirrored a stop within this time.
        const DOUBT: Duration = Duration::from_millis(300);
        let mut since: Option<Instant> = None;
        move || {
            let is_alone = is_stopped(self.roles.front) && !self.is_stopped();
            since = is_alone.then(|| since.unwrap_or_else(Instant::now));
            if since.take_if(|since| since.elapsed() >= DOUBT).is_some() {
                self.stop_with_front(Aim::Front);
            }
            is_alone
        }
    }

    /// Passes on a SIGSTOP. The front passes on SIGCONT itself, and may do so first.
    pub fn stop_with_front(&self, aim: Aim) {
        if !self.front_is_stopping() {
            return;
        }
        self.pass_on(Signal::SIGSTOP, aim);
        if !self.front_is_stopping() {
            self.pass_on(Signal::SIGCONT, aim);
        }
    }
}

/// It is readable once the command has ended.
impl AsFd for Target {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.command.as_fd()
    }
}
