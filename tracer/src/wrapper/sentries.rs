//! Tells the front at whom a signal was aimed, with no help from the probes.
//!
//! A signal to a process and one to its group look alike to the receiver. So two idle processes
//! report each signal that they get. The *witness* is in the front's group, and the *guard* is not.
//!
//! | Also reached | It was sent to                                  |
//! | ------------ | ----------------------------------------------- |
//! | Neither      | The front                                       |
//! | The witness  | The group                                       |
//! | Both         | Everyone, or each process that `pidof` may list |

use std::{
    io::{self, Read, Write},
    net::Shutdown,
    os::{
        fd::{AsFd, BorrowedFd},
        unix::{net::UnixStream, process::ExitStatusExt},
    },
    time::Duration,
};

use nix::{
    sys::signal::{SIGCONT, kill},
    unistd::setpgid,
};

use super::{
    guard,
    link::Roles,
    signals::{FIRST_QUEUED, await_input, has_input},
};
use crate::{
    event::{Pid, Signal},
    os::sys::{self, Handle},
};

/// A sentry reports its pending signals, and then repeats this byte.
pub const ROLL_CALL: u8 = 0;
/// Tells the guard that the front stops itself. That holds until the next roll call.
pub const MIRRORING: u8 = 1;
/// Tells the guard that the front is hanging up on purpose.
pub const DISMISSED: u8 = 2;

/// A sentry that is silent for this long may have been stopped, so it is continued.
const SILENCE: Duration = Duration::from_millis(50);
const MOST_SILENCES: u32 = 40;

#[derive(Clone, Copy, PartialEq)]
pub enum Reached {
    Neither,
    Witness,
    Both,
}

/// The front's end of the connection to a sentry.
struct Sentry {
    socket: UnixStream,
    /// What it reported in the last roll call, and in the one before.
    latest: Vec<Signal>,
    earlier: Vec<Signal>,
}

impl Sentry {
    fn new(socket: UnixStream) -> Self {
        Self {
            socket,
            latest: Vec::new(),
            earlier: Vec::new(),
        }
    }

    fn call(&mut self, wake: impl Fn()) -> io::Result<()> {
        self.earlier = std::mem::take(&mut self.latest);
        self.socket.write_all(&[ROLL_CALL])?;
        let mut silences = 0;
        while silences < MOST_SILENCES {
            if !await_input(&[self.socket.as_fd()], Some(SILENCE))? {
                silences += 1;
                wake();
                continue;
            }
            let mut byte = [0];
            self.socket.read_exact(&mut byte)?;
            match byte {
                [ROLL_CALL] => return Ok(()),
                [number] => self.latest.push(Signal(number.into())),
            }
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    fn got(&mut self, signal: Signal) -> bool {
        for reports in [&mut self.earlier, &mut self.latest] {
            let Some(index) = reports.iter().position(|report| *report == signal) else {
                continue;
            };
            // One report of a merged signal may stand for two that the front read.
            if signal.0 >= FIRST_QUEUED {
                reports.swap_remove(index);
            }
            return true;
        }
        false
    }
}

pub struct Sentries {
    pub guard_pid: Pid,
    guard: Sentry,
    witness: Sentry,
    /// `None` if it died at once.
    witness_handle: Option<Handle>,
}

impl Sentries {
    /// The caller must have every signal blocked.
    pub fn start(roles: Roles) -> io::Result<Self> {
        let (mut guard, guards_end) = UnixStream::pair()?;
        let (witness, witnesses_end) = UnixStream::pair()?;
        let Some(guard_pid) = sys::fork()? else {
            guard::live(roles, guards_end, witnesses_end);
        };
        drop((guards_end, witnesses_end));
        // The guard sends the witness's pid, or minus the error that kept it from starting.
        let mut greeting = [0; 4];
        let greeting = guard
            .read_exact(&mut greeting)
            .map(|()| i32::from_ne_bytes(greeting));
        let mut sentries = Self {
            guard_pid,
            guard: Sentry::new(guard),
            witness: Sentry::new(witness),
            witness_handle: None,
        };
        match greeting? {
            error @ ..0 => return Err(io::Error::from_raw_os_error(-error)),
            pid => sentries.witness_handle = Handle::open(Pid(pid as u32)).ok(),
        }
        Ok(sentries)
    }

    /// Returns when each signal that is on its way to several processes has reached them all.
    ///
    /// Such a sender holds the kernel's task list for reading, and `setpgid` takes it for writing.
    /// The call then fails and changes nothing, because the guard leads a session.
    pub fn await_senders(&self) {
        _ = setpgid(sys::nix_pid(self.guard_pid), sys::nix_pid(self.guard_pid));
    }

    /// Gathers the reports. Each counts until the second roll call from now. Fails if a sentry is
    /// dead.
    pub fn roll_call(&mut self) -> io::Result<()> {
        self.await_senders();
        // `pkill` reaches the guard before the witness, so they are asked in the other order.
        let witness = self.witness.call(|| {
            if let Some(witness) = &self.witness_handle {
                witness.signal(Signal::SIGCONT);
            }
        });
        let guard = self.guard.call(|| wake(self.guard_pid));
        self.await_senders();
        witness.and(guard)
    }

    /// True if a report is still to be matched with a signal, or to expire.
    pub fn have_reports(&self) -> bool {
        [&self.guard, &self.witness]
            .iter()
            .any(|sentry| !sentry.latest.is_empty() || has_input(&sentry.socket))
    }

    pub fn reached(&mut self, signal: Signal) -> Reached {
        match (self.witness.got(signal), self.guard.got(signal)) {
            (false, _) => Reached::Neither,
            (true, false) => Reached::Witness,
            (true, true) => Reached::Both,
        }
    }

    pub fn announce_mirroring(&mut self) {
        // Only the guard can wake the front if the command goes on without it.
        wake(self.guard_pid);
        _ = self.guard.socket.write_all(&[MIRRORING]);
    }

    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.guard.socket.as_fd(), self.witness.socket.as_fd()]
    }
}

/// The guard is a child that has not been reaped, so its pid is still its own.
fn wake(guard: Pid) {
    _ = kill(sys::nix_pid(guard), SIGCONT);
}

/// Leaves no process behind, since someone may be waiting for the group to empty.
impl Drop for Sentries {
    fn drop(&mut self) {
        _ = self.guard.socket.write_all(&[DISMISSED]);
        _ = self.guard.socket.shutdown(Shutdown::Write);
        wake(self.guard_pid);
        while sys::wait(self.guard_pid, libc::WUNTRACED)
            .is_ok_and(|status| status.stopped_signal().is_some())
        {
            wake(self.guard_pid);
        }
    }
}
