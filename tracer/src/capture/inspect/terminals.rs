//! A terminal's modes, and whether it takes output. Nothing is read from it or written to it.

use std::{
    fs::File,
    os::{fd::AsFd, unix::fs::OpenOptionsExt},
};

use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::termios::tcgetattr,
};

use crate::{
    capture::devpts,
    event::{
        Device, Modes, Pid,
        inspection::{Inspection, TerminalState},
    },
    os::sys::Handle,
};

const DISABLED: u8 = 0;
const CTRL_C: u8 = 3;
const CTRL_Z: u8 = 26;

/// `user` is a process that has it, and sees the right devpts mount.
fn open(device: Device, user: Pid) -> Option<File> {
    let is_ours = !device.tty.is_pty() || device.mount.is_none() || device.mount == devpts::own();
    let root = if is_ours {
        String::new()
    } else {
        format!("/proc/{user}/root")
    };
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK | libc::O_NOFOLLOW;
    let path = format!("{root}/dev/{}", device.tty);
    // A container may have put anything under that name.
    if !devpts::is_node_of(path.as_ref(), device) {
        return None;
    }
    File::options()
        .write(true)
        .custom_flags(flags)
        .open(path)
        .ok()
}

pub fn state(device: Device, user: Pid, inspection: &Inspection) -> Option<TerminalState> {
    let terminal = open(device, user)?;
    let modes = tcgetattr(&terminal).ok()?;
    let jammed = poll(
        &mut [PollFd::new(terminal.as_fd(), PollFlags::POLLOUT)],
        PollTimeout::ZERO,
    ) == Ok(0);
    let unread = || {
        let (holder, master) = *inspection.masters(device).first()?;
        Handle::open(holder.process.pid)
            .ok()?
            .unread_bytes(master.descriptor)
            .ok()
    };
    Some(TerminalState {
        device,
        modes: Modes {
            input: modes.input_flags.bits(),
            output: modes.output_flags.bits(),
            local: modes.local_flags.bits(),
        },
        remapped: modes.control_chars[libc::VINTR] != CTRL_C
            || modes.control_chars[libc::VSUSP] != CTRL_Z,
        no_interrupt_key: modes.control_chars[libc::VINTR] == DISABLED,
        no_suspend_key: modes.control_chars[libc::VSUSP] == DISABLED,
        jammed,
        unread: if jammed { unread() } else { None },
    })
}
