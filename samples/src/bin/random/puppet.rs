//! A process that makes the calls that arrive on its pipe. Many fail, which is part of the test.

use std::{os::fd::BorrowedFd, thread};

use nix::{
    sys::{
        prctl, ptrace,
        signal::SigSet,
        signalfd::{SfdFlags, SignalFd},
        stat::Mode,
        wait::{Id, WaitPidFlag, waitid, waitpid},
    },
    unistd,
};
use samples::kit::*;

pub const FLAG: &str = "--puppet";
/// Slot N reads its orders from this descriptor plus N.
pub const FIRST_PIPE: i32 = 100;

macro_rules! orders {
    ($($name:ident $weight:literal,)*) => {
        #[derive(Clone, Copy, PartialEq)]
        pub enum Order { $($name,)* }

        /// Each order, and how often it is chosen.
        pub const ORDERS: &[(Order, usize)] = &[$((Order::$name, $weight),)*];
    };
}

orders! {
    Fork 16, Thread 2, Exec 3, Exit 9, Reap 8, Setpgid 16, Setsid 2, Subreaper 1, DiscardChildren 2,
    Stop 10, Continue 6, Kill 2, Acquire 4, Foreground 6, DropTerminal 1, Sigwait 2, Debug 3,
    ForgetHangup 0,
}

pub fn start(slot: i32) -> ! {
    // A blocked SIGHUP stays in /proc, where the director can see that it came.
    SigSet::from(SIGHUP).thread_block().unwrap();
    if slot % 2 == 0 {
        ignore(&[SIGTTOU])
    } else {
        default(&[SIGTTOU])
    }
    rename(&format!("p{slot}"));
    obey(slot)
}

fn obey(slot: i32) -> ! {
    loop {
        let mut message = [0; 12];
        // SAFETY: every puppet inherits all the pipes, and closes none.
        let pipe = unsafe { BorrowedFd::borrow_raw(FIRST_PIPE + slot) };
        if unistd::read(pipe, &mut message) != Ok(12) {
            exit(0);
        }
        let word = |index: usize| i32::from_ne_bytes(message.as_chunks().0[index]);
        _ = carry_out(slot, ORDERS[word(0) as usize].0, word(1), word(2));
    }
}

/// As `kill`, but one time in three through a pidfd.
fn signal(target: Pid, signal: Signal, noise: i32) -> nix::Result<()> {
    const TO_GROUP: u32 = 4;
    if noise % 3 != 0 {
        return kill(target, signal);
    }
    let flags = if target.as_raw() < 0 { TO_GROUP } else { 0 };
    // SAFETY: the only pointer is null, which the call allows, and the descriptor is closed once.
    Errno::result(unsafe {
        let handle = libc::syscall(libc::SYS_pidfd_open, target.as_raw().abs(), 0);
        let result = libc::syscall(
            libc::SYS_pidfd_send_signal,
            handle,
            signal as i32,
            0_usize,
            flags,
        );
        libc::close(handle as i32);
        result
    })
    .map(drop)
}

/// Holds a process for a moment, and then lets it go or kills it.
fn debug(target: Pid, kills: bool) -> nix::Result<()> {
    ptrace::seize(target, ptrace::Options::empty())?;
    ptrace::interrupt(target)?;
    waitpid(target, Some(WaitPidFlag::__WALL))?;
    if !kills {
        return ptrace::detach(target, None);
    }
    kill(target, SIGKILL)?;
    waitpid(target, Some(WaitPidFlag::__WALL)).map(drop)
}

fn carry_out(slot: i32, order: Order, first: i32, second: i32) -> nix::Result<()> {
    let (pid, either) = (Pid::from_raw(first), second % 2 == 0);
    match order {
        Order::Fork => _ = spawn("new", || start(first)),
        Order::Thread => {
            thread::spawn(move || obey(slot));
            if either {
                // SAFETY: this ends only the calling thread, and nothing refers to its stack.
                unsafe { libc::syscall(libc::SYS_exit, 0) };
            }
            rest();
        }
        Order::Exec => exec(&["random", FLAG, &slot.to_string()]),
        Order::Exit => exit(second),
        Order::Reap if either => {
            _ = waitpid(None, Some(WaitPidFlag::WNOHANG | WaitPidFlag::WUNTRACED))?
        }
        Order::Reap => _ = waitid(Id::All, WaitPidFlag::WNOHANG | WaitPidFlag::WEXITED)?,
        Order::Setpgid => setpgid(pid, Pid::from_raw(second))?,
        Order::Setsid => _ = setsid()?,
        Order::Subreaper => prctl::set_child_subreaper(either)?,
        Order::DiscardChildren if either => ignore(&[SIGCHLD]),
        Order::DiscardChildren => default(&[SIGCHLD]),
        Order::Stop => signal(pid, if either { SIGSTOP } else { SIGTSTP }, second)?,
        Order::Continue => signal(pid, SIGCONT, second)?,
        Order::Kill => signal(pid, SIGKILL, second)?,
        Order::Sigwait => {
            let fatal_or_stop = if either { SIGTERM } else { SIGTTIN };
            block(&[fatal_or_stop]);
            raise(fatal_or_stop)?;
            sigwait(fatal_or_stop);
            unblock(&[fatal_or_stop]);
        }
        Order::Debug => debug(pid, second % 3 == 0)?,
        Order::Acquire => {
            let flags = if either {
                OFlag::O_RDWR
            } else {
                OFlag::O_RDWR | OFlag::O_NOCTTY
            };
            let terminal = nix::fcntl::open(&*format!("/dev/pts/{first}"), flags, Mode::empty())?;
            if !either {
                ioctl(terminal, libc::TIOCSCTTY, u8::from(second % 4 == 1))?;
            }
        }
        Order::Foreground => unistd::tcsetpgrp(open_dev_tty(OFlag::empty())?, pid)?,
        Order::DropTerminal => ioctl(open_dev_tty(OFlag::empty())?, libc::TIOCNOTTY, 0)?,
        Order::ForgetHangup => {
            _ = SignalFd::with_flags(&SIGHUP.into(), SfdFlags::SFD_NONBLOCK)?.read_signal()?
        }
    }
    Ok(())
}
