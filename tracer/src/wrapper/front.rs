//! The process that the shell sees in the command's place.

use std::{
    os::{fd::AsFd, unix::process::ExitStatusExt},
    process::ExitStatus,
};

use anyhow::Result;
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        signal::{SigSet, Signal, kill, killpg, raise},
        signalfd::{SfdFlags, SignalFd, siginfo},
        wait::{Id, WaitPidFlag, waitid},
    },
};

use super::job::Job;
use crate::{os::sys, trace::Pid};

/// `fg` sends no signal to a job that is running, so the foreground has to be asked for.
const FOREGROUND_POLL_MILLIS: u8 = 100;

/// Takes a signal's default action, although all are blocked.
fn suffer(signal: Signal) -> nix::Result<()> {
    let only = SigSet::from(signal);
    if signal != Signal::SIGSTOP {
        sys::set_ignored(signal, false);
    }
    raise(signal)?;
    only.thread_unblock()?;
    only.thread_block()
}

fn listen(signals: SigSet) -> nix::Result<SignalFd> {
    SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)
}

fn take_pending(signal: Signal) -> Option<siginfo> {
    listen(signal.into()).ok()?.read_signal().ok()?
}

pub struct Front {
    job: Job,
    collector: Option<Pid>,
    news: SignalFd,
    /// The shell has not taken the terminal from the job since it last gave it.
    has_foreground: bool,
}

impl Front {
    pub fn new(job: Job, collector: Option<Pid>) -> Result<Self> {
        let news = listen(Signal::SIGCHLD | Signal::SIGCONT)?;
        // The shell may have given the terminal to the front a second time.
        job.hand_over();
        Ok(Self {
            has_foreground: job.is_in_foreground(),
            job,
            collector,
            news,
        })
    }

    /// The collector passes on only what came after its probes were on.
    pub fn pass_on_early_signals(&self) {
        for signal in [Signal::SIGHUP, Signal::SIGQUIT, Signal::SIGTERM] {
            if take_pending(signal).is_some() {
                _ = kill(self.job.command.into(), signal);
            }
        }
    }

    /// True if the front has been continued.
    fn note_continuation(&mut self) -> bool {
        let Some(info) = take_pending(Signal::SIGCONT) else {
            return false;
        };
        if Some(Pid(info.ssi_pid)) != self.collector {
            // The collector is about to continue the command, so a stop of it is old news.
            _ = waitid(
                Id::Pid(self.job.command.into()),
                WaitPidFlag::WSTOPPED | WaitPidFlag::WNOHANG,
            );
        }
        self.has_foreground = self.job.hand_over() || self.job.is_in_foreground();
        true
    }

    fn mirror(&mut self, signal: Signal) -> Result<()> {
        let group = self.job.command.into();
        // It has touched the terminal just after `fg`.
        if matches!(signal, Signal::SIGTTIN | Signal::SIGTTOU) && self.job.hand_over() {
            self.has_foreground = true;
            _ = killpg(group, Signal::SIGCONT);
            return Ok(());
        }
        suffer(signal)?;
        // The kernel spares an orphaned group, and would have spared the command there.
        if !self.note_continuation() && signal == Signal::SIGTSTP && self.job.leads {
            _ = killpg(group, Signal::SIGCONT);
        }
        Ok(())
    }

    fn sleep(&mut self) -> Result<()> {
        self.has_foreground = self.has_foreground || self.job.hand_over();
        let limit = if self.has_foreground || !self.job.has_terminal() {
            PollTimeout::NONE
        } else {
            FOREGROUND_POLL_MILLIS.into()
        };
        match poll(
            &mut [PollFd::new(self.news.as_fd(), PollFlags::POLLIN)],
            limit,
        ) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        take_pending(Signal::SIGCHLD);
        self.note_continuation();
        Ok(())
    }

    /// Stops when the command does, until that has ended.
    pub fn stand_in(&mut self) -> Result<ExitStatus> {
        loop {
            let Some(status) = sys::try_wait(self.job.command, libc::WUNTRACED | libc::WNOHANG)?
            else {
                self.sleep()?;
                continue;
            };
            let Some(signal) = status.stopped_signal() else {
                self.has_foreground = self.job.is_in_foreground();
                self.job.take_back();
                return Ok(status);
            };
            self.mirror(signal.try_into()?)?;
        }
    }

    /// The status to exit with.
    pub fn conclude(self, status: ExitStatus, verdict: u8) -> Result<u8> {
        // A shell abandons its script or loop only if Ctrl-C really killed the job.
        let is_by_key = self.has_foreground
            || take_pending(Signal::SIGINT).is_some_and(|info| info.ssi_code == libc::SI_KERNEL);
        if status.signal() == Some(libc::SIGINT) && is_by_key {
            suffer(Signal::SIGINT)?;
        }
        Ok(match (status.code(), status.signal()) {
            (Some(0), _) => verdict,
            (Some(code), _) => code as u8,
            (_, signal) => 128 + signal.unwrap_or(0) as u8,
        })
    }
}
