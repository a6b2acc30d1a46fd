//! Calls on terminals. No byte of terminal input or output is ever read here.

use tracer_ebpf::{
    abi::{
        EIO, ENXIO, ERESTARTSYS, SIGTTIN, SIGTTOU, TCGETA, TCGETS, TCGETS2, TIOCGPGRP, TIOCNOTTY,
        TIOCSCTTY, TIOCSPGRP, TIOCSTI, TIOCVHANGUP, sets_modes,
    },
    config::Field,
    record::{IoError, Ioctl, Modes, Open, terminal},
};

use crate::{
    kernel::{Probed, errno, user},
    maps::MODES,
    queue::{Fold, Lane, fold, send},
    scope, streams,
    task::{Task, device, mount},
};

const DEV_TTY: u32 = 5 << 20;
/// TTY_IO_ERROR and TTY_OTHER_CLOSED.
const CLOSED_FLAGS: u64 = 0b110;

/// The terminal behind a file; for a pty's master, the slave.
#[derive(Clone, Copy)]
pub struct Terminal {
    tty: Probed,
    pub master: bool,
}

impl Terminal {
    /// Mirrors `file_tty` and `tty_pair_get_tty`.
    #[inline(always)]
    pub fn of(file: Probed) -> Option<Self> {
        let private = file.follow(Field::FilePrivate)?;
        if file
            .follow(Field::FileInode)?
            .get::<u32>(Field::InodeDevice)
            == 0
        {
            return None;
        }
        if !streams::is_terminal(file) {
            return None;
        }
        let tty = private.follow(Field::PrivateTty)?;
        let master = matches!(
            tty.follow(Field::TtyDriver)?.get::<u32>(Field::DriverMajor),
            2 | 128..=135
        );
        Some(Self {
            tty: if master {
                tty.follow(Field::TtyLink)?
            } else {
                tty
            },
            master,
        })
    }

    #[inline(always)]
    pub fn address(self) -> u64 {
        self.tty.address()
    }

    #[inline(always)]
    pub fn is_closed(self) -> bool {
        self.tty.get::<u64>(Field::TtyFlags) & CLOSED_FLAGS != 0
    }

    #[inline(always)]
    fn controls(self, task: Task) -> bool {
        task.tty()
            .is_some_and(|tty| tty.address() == self.tty.address())
    }

    #[inline(always)]
    fn flags(self, task: Task) -> u16 {
        let closed = self.is_closed();
        (u16::from(self.master) * terminal::MASTER)
            | (u16::from(self.controls(task)) * terminal::CONTROLLING)
            | (u16::from(closed) * terminal::CLOSED)
    }

    /// Notes the present modes, and returns them.
    #[inline(always)]
    fn remember_modes(self) -> Modes {
        let modes = Modes {
            input: self.tty.get(Field::TtyInputModes),
            output: self.tty.get(Field::TtyOutputModes),
            local: self.tty.get(Field::TtyLocalModes),
        };
        if let Some(known) = MODES.get_ptr_mut(self.tty.address()) {
            // SAFETY: the value is plain integers, and lives until the program ends.
            unsafe { known.write(modes) };
        } else {
            // On failure the next change has no `before`, and says so.
            let _ = MODES.insert(self.tty.address(), modes, 0);
        }
        modes
    }
}

#[inline(always)]
pub fn ioctl(
    request: u32,
    argument: u64,
    result: i64,
    file: impl FnOnce() -> Option<Probed>,
) -> Option<()> {
    // A call that will restart shows in the SIGTTOU that it caused.
    if request >> 8 & 0xff != u32::from(b'T') || result == -ERESTARTSYS {
        return None;
    }
    let reads_modes = matches!(request, TCGETS | TCGETA | TCGETS2);
    let wanted = match request {
        _ if reads_modes => result == 0,
        TIOCSPGRP | TIOCSCTTY | TIOCNOTTY | TIOCSTI | TIOCVHANGUP => true,
        TIOCGPGRP => result < 0,
        _ => sets_modes(request) || result == -EIO,
    };
    if !wanted {
        return None;
    }
    let task = scope::traced_caller()?;
    let terminal = Terminal::of(file()?)?;
    if reads_modes {
        terminal.remember_modes();
        return None;
    }
    let error = errno(result);
    let inert = error != 0 || request == TIOCSTI;
    let folded = if inert {
        fold(Lane::Failed, task.global_pid(), request, error)?
    } else {
        Fold::default()
    };
    send(folded, |record: &mut Ioctl| {
        record.request = request;
        record.error = error;
        record.argument = match request {
            TIOCSPGRP => user(argument).unwrap_or(0),
            TIOCSCTTY => argument as i32,
            _ => 0,
        };
        task.describe(&mut record.process);
        record.tty = device(terminal.tty);
        record.flags = terminal.flags(task);
        record.mount = mount(terminal.tty, record.tty);
        record.handling = task.handling(SIGTTOU);
        if error != 0 {
            record.orphaned = task.group_is_orphaned();
        } else if sets_modes(request) {
            // SAFETY: the value is plain integers, and is copied at once.
            if let Some(before) = unsafe { MODES.get(terminal.tty.address()) } {
                record.before = *before;
                record.flags |= terminal::BEFORE_KNOWN;
            }
            record.after = terminal.remember_modes();
        }
    })
}

#[inline(always)]
pub fn io(result: i64, write: bool, file: impl FnOnce() -> Option<Probed>) -> Option<()> {
    if result != -EIO {
        return None;
    }
    let task = scope::traced_caller()?;
    let terminal =
        Terminal::of(file()?).filter(|terminal| !terminal.master && terminal.controls(task))?;
    send(
        fold(Lane::Failed, task.global_pid(), write.into(), 0)?,
        |record: &mut IoError| {
            record.write = write.into();
            record.flags = terminal.flags(task);
            task.describe(&mut record.process);
            record.handling = task.handling(if write { SIGTTOU } else { SIGTTIN }).into();
            record.orphaned = task.group_is_orphaned().into();
        },
    )
}

/// Reports a failed open of `/dev/tty`, and each open that may have given a leader its terminal.
#[inline(always)]
pub fn opened(result: i64, inode: Probed, file: Probed) -> Option<()> {
    if inode.get::<u32>(Field::InodeDevice) == DEV_TTY {
        return if result == -ENXIO {
            send_open(result, file.get(Field::FileFlags))
        } else {
            None
        };
    }
    let task = Task::current();
    if result != 0 || !task.leads_session() {
        return None;
    }
    Terminal::of(file).filter(|terminal| !terminal.master && terminal.controls(task))?;
    send_open(0, 0)
}

#[inline(always)]
pub fn send_open(result: i64, flags: u32) -> Option<()> {
    let task = scope::traced_caller()?;
    let error = errno(result);
    let folded = if error == 0 {
        Fold::default()
    } else {
        fold(Lane::Failed, task.global_pid(), DEV_TTY, error)?
    };
    send(folded, |record: &mut Open| {
        task.describe(&mut record.process);
        record.error = error;
        record.flags = flags;
    })
}
