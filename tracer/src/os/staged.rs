//! The calls with which `doctor` stages its situations.

use std::{
    os::fd::{AsFd, AsRawFd},
    ptr,
};

use nix::errno::Errno;

use crate::event::{Pid, Signal};

/// Signals the first thread of a process.
pub fn tgkill(pid: Pid, signal: Signal) -> nix::Result<()> {
    // SAFETY: the call takes no pointers.
    Errno::result(unsafe { libc::syscall(libc::SYS_tgkill, pid.0, pid.0, signal.0) }).map(drop)
}

pub fn sigqueue(pid: Pid, signal: Signal) -> nix::Result<()> {
    let value = libc::sigval {
        sival_ptr: ptr::null_mut(),
    };
    // SAFETY: the value is only passed on, and never followed.
    Errno::result(unsafe { libc::sigqueue(pid.0 as i32, signal.0 as i32, value) }).map(drop)
}

pub fn take_terminal(terminal: impl AsFd) -> nix::Result<()> {
    // SAFETY: the request takes a number.
    Errno::result(unsafe { libc::ioctl(terminal.as_fd().as_raw_fd(), libc::TIOCSCTTY, 0) })
        .map(drop)
}

pub fn give_up_terminal(terminal: impl AsFd) -> nix::Result<()> {
    // SAFETY: the request takes no argument.
    Errno::result(unsafe { libc::ioctl(terminal.as_fd().as_raw_fd(), libc::TIOCNOTTY) }).map(drop)
}

/// Hangs up the caller's controlling terminal.
pub fn vhangup() -> nix::Result<()> {
    // SAFETY: the call takes no arguments.
    Errno::result(unsafe { libc::vhangup() }).map(drop)
}
