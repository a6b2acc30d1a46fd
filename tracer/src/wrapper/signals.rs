//! Reads the signals of a process that blocks them all.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd},
    time::Duration,
};

use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        signal::SigSet,
        signalfd::{SfdFlags, SignalFd},
    },
};

use crate::event::{Pid, Signal};

/// The kernel queues signals from this number on. Of the others, it merges those that are alike.
pub const FIRST_QUEUED: u32 = 32;

#[derive(Clone, Copy)]
pub struct Received {
    pub signal: Signal,
    /// `None` if the kernel or a terminal sent it.
    pub sender: Option<Pid>,
}

pub struct Inbox(SignalFd);

impl Inbox {
    pub fn open() -> nix::Result<Self> {
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        SignalFd::with_flags(&SigSet::all(), flags).map(Self)
    }

    /// Takes the pending signals, except for the kernel's news of a child.
    pub fn take(&self) -> Vec<Received> {
        std::iter::from_fn(|| self.0.read_signal().ok()?)
            .map(|info| Received {
                signal: Signal(info.ssi_signo),
                sender: (info.ssi_code <= libc::SI_USER).then_some(Pid(info.ssi_pid)),
            })
            .filter(|received| received.signal != Signal::SIGCHLD || received.sender.is_some())
            .collect()
    }
}

impl AsFd for Inbox {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Sleeps until one of the descriptors is readable. False if the time ran out first.
pub fn await_input(descriptors: &[BorrowedFd], limit: Option<Duration>) -> io::Result<bool> {
    let mut entries: Vec<_> = descriptors
        .iter()
        .map(|descriptor| PollFd::new(*descriptor, PollFlags::POLLIN))
        .collect();
    let limit = limit.map_or(PollTimeout::NONE, |limit| {
        limit.try_into().unwrap_or(PollTimeout::MAX)
    });
    loop {
        match poll(&mut entries, limit) {
            Err(Errno::EINTR) => {}
            ready => return Ok(ready? > 0),
        }
    }
}

pub fn has_input(descriptor: impl AsFd) -> bool {
    await_input(&[descriptor.as_fd()], Some(Duration::ZERO)).unwrap_or(false)
}
