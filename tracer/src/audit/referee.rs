//! Decides the race after each of the shell's forks, so that a rare order of events is a sure one.

use std::time::{Duration, Instant};

use nix::{
    sys::{
        ptrace::{self, Options},
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::Pid,
};

/// Ample for a process to exec or to fork again; a shell that makes its child wait loses nothing.
const HEAD_START: Duration = Duration::from_millis(15);

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// The shell is held after each fork.
    ChildFirst,
    /// The first child is held, while the shell and the later stages run.
    FirstChildLast,
}

pub struct Referee {
    shell: Pid,
    order: Option<Order>,
    /// Who is held, and until when.
    held: Vec<(Pid, Instant)>,
}

impl Referee {
    /// `None` where ptrace is refused; the races are then left to chance and repetition.
    pub fn attach(shell: Pid) -> Option<Self> {
        ptrace::seize(
            shell,
            Options::PTRACE_O_TRACEFORK | Options::PTRACE_O_TRACEVFORK,
        )
        .ok()?;
        Some(Self {
            shell,
            order: None,
            held: Vec::new(),
        })
    }

    pub fn favour(&mut self, order: Option<Order>) {
        self.order = order;
    }

    fn forked(&mut self, child: Pid) {
        // A new child begins in a stop of ours, which it reports at once.
        _ = waitpid(child, Some(WaitPidFlag::__WALL));
        let wait = |held: bool| Instant::now() + if held { HEAD_START } else { Duration::ZERO };
        self.held
            .push((child, wait(self.order == Some(Order::FirstChildLast))));
        self.held
            .push((self.shell, wait(self.order == Some(Order::ChildFirst))));
        self.order = self.order.filter(|order| *order == Order::ChildFirst);
    }

    /// Call it often: the shell waits here at each fork and each signal.
    pub fn attend(&mut self) {
        loop {
            match waitpid(self.shell, Some(WaitPidFlag::WNOHANG | WaitPidFlag::__WALL)) {
                Ok(WaitStatus::PtraceEvent(
                    _,
                    _,
                    libc::PTRACE_EVENT_FORK | libc::PTRACE_EVENT_VFORK,
                )) => {
                    if let Ok(child) = ptrace::getevent(self.shell) {
                        self.forked(Pid::from_raw(child as i32));
                    }
                }
                Ok(WaitStatus::Stopped(_, signal)) => _ = ptrace::cont(self.shell, signal),
                Ok(WaitStatus::PtraceEvent(..)) => _ = ptrace::cont(self.shell, None),
                _ => break,
            }
        }
        for (pid, _) in self
            .held
            .extract_if(.., |(_, until)| *until <= Instant::now())
        {
            _ = if pid == self.shell {
                ptrace::cont(pid, None)
            } else {
                ptrace::detach(pid, None)
            };
        }
    }
}
