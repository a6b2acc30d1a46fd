//! A pty, a shell's place on it, and the calls that jobs make on it.

use std::{
    fs::File,
    io::{Write, stdin},
    os::fd::{AsFd, AsRawFd, IntoRawFd, OwnedFd},
    path::PathBuf,
};

pub use nix::{fcntl::OFlag, sys::termios::LocalFlags};
use nix::{
    pty::openpty,
    sys::{
        stat::Mode,
        termios::{SetArg, tcgetattr, tcsetattr},
    },
    unistd,
};

use super::{
    Cue, Errno, OWN, Pid, SIGTSTP, SIGTTIN, SIGTTOU, Signal, default, getpgrp, ignore, setpgid,
    setsid, spawn,
};

pub const STOPS: &[Signal] = &[SIGTSTP, SIGTTIN, SIGTTOU];

/// It stays open until `close` or the end of the sample.
pub struct Terminal {
    master: std::mem::ManuallyDrop<File>,
    pub path: PathBuf,
}

impl Terminal {
    #[expect(clippy::new_without_default, reason = "making one opens a pty")]
    pub fn new() -> Self {
        let pty = openpty(None, None).unwrap();
        let path = unistd::ttyname(&pty.slave).unwrap();
        // Kept open, so that the terminal stays the same while no job has it.
        _ = pty.slave.into_raw_fd();
        Self {
            master: std::mem::ManuallyDrop::new(pty.master.into()),
            path,
        }
    }

    pub fn master(&self) -> &File {
        &self.master
    }

    pub fn open(&self, flags: OFlag) -> OwnedFd {
        nix::fcntl::open(&self.path, OFlag::O_RDWR | flags, Mode::empty()).unwrap()
    }

    /// Starts a session leader that has no terminal.
    pub fn daemon(&self, name: &str, body: impl FnOnce()) -> Pid {
        let ready = Cue::new();
        let daemon = spawn(name, || {
            unistd::close(self.master.as_raw_fd()).unwrap();
            setsid().unwrap();
            ready.give();
            body();
        });
        ready.wait();
        daemon
    }

    /// Starts a session leader that controls the terminal, and has it for stdin.
    pub fn leader(&self, name: &str, body: impl FnOnce()) -> Pid {
        self.daemon(name, || {
            unistd::dup2_stdin(self.open(OFlag::O_NOCTTY)).unwrap();
            ioctl(stdin(), libc::TIOCSCTTY, 0).unwrap();
            body();
        })
    }

    /// A leader that ignores the stop signals, as a shell does.
    pub fn shell(&self, body: impl FnOnce()) -> Pid {
        self.leader("shell", || {
            ignore(STOPS);
            body();
        })
    }

    pub fn press(&self, keys: &str) {
        self.master().write_all(keys.as_bytes()).unwrap();
    }

    pub fn resize(&self) {
        let size = nix::pty::Winsize {
            ws_row: 50,
            ws_col: 100,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        // SAFETY: the request reads one `winsize` from the pointer.
        let result =
            unsafe { libc::ioctl(self.master.as_raw_fd(), libc::TIOCSWINSZ, &raw const size) };
        assert_eq!(result, 0);
    }

    pub fn close(self) {
        drop(std::mem::ManuallyDrop::into_inner(self.master));
    }
}

/// Runs `body` as the shell of a new terminal, and waits for it to finish. The shell stays.
pub fn in_shell(body: impl FnOnce()) -> Terminal {
    let (terminal, done) = (Terminal::new(), Cue::new());
    terminal.shell(|| {
        body();
        done.give();
        super::rest();
    });
    done.wait();
    terminal
}

fn job(name: &str, in_front: bool, body: impl FnOnce()) -> Pid {
    let placed = Cue::new();
    let child = spawn(name, || {
        placed.wait();
        default(STOPS);
        body();
    });
    super::until_named(child, name);
    setpgid(child, OWN).unwrap();
    if in_front {
        give_terminal(child).unwrap();
    }
    placed.give();
    child
}

/// Starts a job in a group of its own, without the terminal.
pub fn background(name: &str, body: impl FnOnce()) -> Pid {
    job(name, false, body)
}

pub fn foreground(name: &str, body: impl FnOnce()) -> Pid {
    job(name, true, body)
}

pub fn give_terminal(group: Pid) -> nix::Result<()> {
    unistd::tcsetpgrp(stdin(), group)
}

pub fn take_terminal() {
    give_terminal(getpgrp()).unwrap();
}

pub fn read_terminal() -> nix::Result<usize> {
    unistd::read(stdin(), &mut [0; 64])
}

pub fn write_terminal() -> nix::Result<usize> {
    unistd::write(stdin(), b"output\n")
}

pub fn set_modes(flags: LocalFlags, on: bool) -> nix::Result<()> {
    let mut modes = tcgetattr(stdin())?;
    modes.local_flags.set(flags, on);
    tcsetattr(stdin(), SetArg::TCSANOW, &modes)
}

pub fn open_dev_tty(flags: OFlag) -> nix::Result<OwnedFd> {
    nix::fcntl::open("/dev/tty", OFlag::O_RDWR | flags, Mode::empty())
}

/// For requests whose argument is a number.
pub fn ioctl(descriptor: impl AsFd, request: libc::Ioctl, argument: u8) -> nix::Result<()> {
    // SAFETY: no mapping is at so low an address, so a request that wants a pointer only fails.
    Errno::result(unsafe {
        libc::ioctl(
            descriptor.as_fd().as_raw_fd(),
            request,
            usize::from(argument),
        )
    })
    .map(drop)
}

pub fn inject(byte: u8) -> nix::Result<()> {
    // SAFETY: the request reads one byte from the pointer.
    Errno::result(unsafe { libc::ioctl(0, libc::TIOCSTI, &raw const byte) }).map(drop)
}

pub fn has_modes(flags: LocalFlags) -> bool {
    tcgetattr(stdin()).unwrap().local_flags.contains(flags)
}

pub fn in_foreground() -> bool {
    unistd::tcgetpgrp(stdin()) == Ok(getpgrp())
}

/// What a shell's `fg` does.
pub fn resume(job: Pid) {
    give_terminal(job).unwrap();
    super::killpg(job, Signal::SIGCONT).unwrap();
}

/// Ends the caller's part in the terminal's input, as `</dev/null` does.
pub fn detach_stdin() {
    unistd::dup2_stdin(super::null()).unwrap();
}

/// Whether the group of one of the caller's descendants is orphaned, by `/proc`.
pub fn is_orphaned(member: Pid) -> bool {
    let Some(member) = super::stat(member) else {
        return false;
    };
    let ties = |stat: &procfs::process::Stat| {
        let parent = super::stat(Pid::from_raw(stat.ppid));
        stat.pgrp == member.pgrp
            && stat.state != 'Z'
            && parent
                .is_some_and(|parent| parent.session == stat.session && parent.pgrp != stat.pgrp)
    };
    !super::descendants(super::getpid()).iter().any(ties)
}
