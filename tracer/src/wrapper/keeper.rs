//! Without probes, the collector must be an ancestor of the command, to adopt what that leaves behind.
//!
//! A subreaper in the command's session would keep those groups from being orphaned, and so hide the
//! SIGHUP that the kernel sends them. So the collector has a session of its own. The *keeper* stays in
//! the front's group. It is the command's parent in the front's place, and tells it of each stop and
//! of the end.
//!
//! ```text
//! shell ── front ── collector ── keeper ── command
//!            ▲      (subreaper)     │
//!            └── pid, statuses ─────┘
//! ```

use std::{
    io::{self, PipeReader, PipeWriter, Read, Write},
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd},
        unix::process::ExitStatusExt,
    },
    process::ExitStatus,
};

use nix::{
    sys::{
        prctl,
        signal::{SIGCHLD, kill},
    },
    unistd::getppid,
};

use super::{inherited, signals::has_input};
use crate::{
    event::{Pid, Signal},
    os::sys,
};

fn write_number(mut pipe: &PipeWriter, number: i32) {
    _ = pipe.write_all(&number.to_ne_bytes());
}

fn read_number(pipe: &mut PipeReader) -> io::Result<i32> {
    let mut bytes = [0; 4];
    pipe.read_exact(&mut bytes)?;
    Ok(i32::from_ne_bytes(bytes))
}

/// The end of a pipe from the keeper.
pub struct Statuses(pub PipeReader);

impl Statuses {
    /// The keeper sends the command's pid first, or minus the error that kept it from forking.
    pub fn command(&mut self) -> io::Result<Pid> {
        match read_number(&mut self.0)? {
            error @ ..=0 => Err(io::Error::from_raw_os_error(-error)),
            pid => Ok(Pid(pid as u32)),
        }
    }

    /// The newest status, as `waitpid` would give it. It fails once the keeper has died.
    pub fn latest(&mut self) -> io::Result<Option<ExitStatus>> {
        let mut latest = None;
        while has_input(&self.0)
            && latest.is_none_or(|status: ExitStatus| status.stopped_signal().is_some())
        {
            latest = Some(ExitStatus::from_raw(read_number(&mut self.0)?));
        }
        Ok(latest)
    }

    pub fn latest_stop(&mut self) -> Option<Signal> {
        let signal = self.latest().ok()??.stopped_signal()?;
        Some(Signal(signal.unsigned_abs()))
    }
}

impl AsFd for Statuses {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The keeper leaves the zombie to the collector, which so learns the status too.
fn keep(command: Pid, statuses: &PipeWriter, news: &PipeWriter) -> ! {
    _ = prctl::set_name(c"command-keeper");
    _ = inherited::close_all_but(&[statuses.as_raw_fd(), news.as_raw_fd()]);
    while let Ok(status) = sys::peek_status(command) {
        if status.stopped_signal().is_some() {
            // `/proc` shows the signal only until the next call, so the collector gets it first.
            write_number(news, status.into_raw());
            sys::forget_stop(command);
            // The collector may have paused for seconds, and the user is about to see "Stopped".
            _ = kill(getppid(), SIGCHLD);
        }
        write_number(statuses, status.into_raw());
        if status.stopped_signal().is_none() {
            break;
        }
    }
    sys::exit_at_once(0)
}

/// For the collector, before it leaves the session. `fork_command` runs in the keeper. Returns the
/// pids of the keeper and the command, and the pipe on which the keeper tells of stops.
pub fn start(
    statuses: PipeWriter,
    fork_command: impl FnOnce() -> io::Result<Pid>,
) -> io::Result<(Pid, Pid, Statuses)> {
    let (for_collector, news) = io::pipe()?;
    prctl::set_child_subreaper(true)?;
    if let Some(keeper) = sys::fork()? {
        drop(news);
        let mut stops = Statuses(for_collector);
        return Ok((keeper, stops.command()?, stops));
    }
    let command = fork_command();
    let number = command.as_ref().map_or_else(
        |error| -error.raw_os_error().unwrap_or(libc::EIO),
        |pid| pid.0 as i32,
    );
    write_number(&statuses, number);
    write_number(&news, number);
    match command {
        Ok(command) => keep(command, &statuses, &news),
        Err(_) => sys::exit_at_once(1),
    }
}
