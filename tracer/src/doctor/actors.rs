//! The processes and terminals that situations are made of. The director limits the waits here.

use std::{
    fs::File,
    io::{BufRead, BufReader, Write},
    mem::ManuallyDrop,
    os::{fd::AsFd, unix::net::UnixStream},
    thread::sleep,
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    pty::openpty,
    sys::{
        signal::{self, SigSet, Signal as Named},
        termios::{LocalFlags, SetArg, tcgetattr, tcsetattr},
    },
    unistd::{setpgid, setsid, tcsetpgrp},
};
use procfs::process::Process;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    event::{Pid, Signal},
    os::{
        staged,
        sys::{self, Handle},
    },
};

/// The director removes an actor long before this, unless it has been killed itself.
const LIFETIME: Duration = Duration::from_secs(300);

pub fn me() -> Pid {
    Pid(std::process::id())
}

pub fn send(mut line: &UnixStream, message: &impl Serialize) -> Result<()> {
    Ok(line.write_all((serde_json::to_string(message)? + "\n").as_bytes())?)
}

pub fn receive<T: DeserializeOwned>(line: &mut impl BufRead) -> Result<T> {
    let mut text = String::new();
    line.read_line(&mut text)?;
    serde_json::from_str(&text).context("no answer")
}

/// Starts a child that runs `act` and then idles.
pub fn start(act: impl FnOnce() -> Result<()>) -> Result<Pid> {
    if let Some(child) = sys::fork()? {
        return Ok(child);
    }
    if act().is_ok() {
        sleep(LIFETIME);
    }
    sys::exit_at_once(1)
}

/// Like `start`, but waits for `prepare`, and also returns its result.
pub fn prepared<T: Serialize + DeserializeOwned>(
    prepare: impl FnOnce() -> Result<T>,
) -> Result<(Pid, T)> {
    let (line, far_end) = UnixStream::pair()?;
    let child = start(move || send(&far_end, &prepare().map_err(|error| format!("{error:#}"))))?;
    let result: Result<T, String> = receive(&mut BufReader::new(line))?;
    Ok((child, result.map_err(|reason| anyhow!(reason))?))
}

/// An idle child in the caller's group.
pub fn idler() -> Result<Pid> {
    start(|| Ok(()))
}

/// An idle child that leads a group of its own.
pub fn job() -> Result<Pid> {
    let child = idler()?;
    setpgid(sys::nix_pid(child), sys::nix_pid(child))?;
    Ok(child)
}

pub fn lead_a_group() -> Result<()> {
    Ok(setpgid(sys::nix_pid(Pid(0)), sys::nix_pid(Pid(0)))?)
}

fn named(signal: Signal) -> Result<Named> {
    Ok(Named::try_from(signal.0 as i32)?)
}

pub fn kill(pid: Pid, signal: Signal) -> Result<()> {
    Ok(signal::kill(sys::nix_pid(pid), named(signal)?)?)
}

pub fn block(signal: Signal) -> Result<SigSet> {
    let set = SigSet::from(named(signal)?);
    set.thread_block()?;
    Ok(set)
}

pub fn until(mut condition: impl FnMut() -> Result<bool>) -> Result<()> {
    while !condition()? {
        sleep(Duration::from_micros(200));
    }
    Ok(())
}

pub fn until_stopped(pid: Pid) -> Result<()> {
    let process = Process::new(pid.0 as i32)?;
    until(|| Ok(process.stat()?.state == 'T'))
}

/// Leaves it a zombie. By then its exit has had all its effects.
pub fn until_ended(pid: Pid) -> Result<()> {
    let handle = Handle::open(pid)?;
    poll(
        &mut [PollFd::new(handle.as_fd(), PollFlags::POLLIN)],
        PollTimeout::NONE,
    )?;
    Ok(())
}

pub fn end(pid: Pid) -> Result<()> {
    kill(pid, Signal::SIGKILL)?;
    until_ended(pid)
}

/// A new pty.
pub struct Terminal {
    /// Only `close_master` and the exit close it, so that the return from a situation hangs nothing
    /// up.
    master: Option<ManuallyDrop<File>>,
    pub slave: File,
}

impl Terminal {
    pub fn open() -> Result<Self> {
        let pty = openpty(None, None).context("cannot open a pty")?;
        Ok(Self {
            master: Some(ManuallyDrop::new(pty.master.into())),
            slave: pty.slave.into(),
        })
    }

    /// One that is the controlling terminal of the caller's session.
    pub fn controlling() -> Result<Self> {
        let terminal = Self::open()?;
        staged::take_terminal(&terminal.slave)?;
        Ok(terminal)
    }

    /// For a child: leads a new session on this terminal, and leaves the master to its parent.
    pub fn log_in(&mut self) -> Result<()> {
        self.close_master();
        setsid()?;
        Ok(staged::take_terminal(&self.slave)?)
    }

    pub fn close_master(&mut self) {
        drop(self.master.take().map(ManuallyDrop::into_inner));
    }

    pub fn press(&self, key: u8) -> Result<()> {
        Ok(self
            .master
            .as_deref()
            .context("the master is closed")?
            .write_all(&[key])?)
    }

    pub fn foreground_job(&self) -> Result<Pid> {
        let job = job()?;
        tcsetpgrp(&self.slave, sys::nix_pid(job))?;
        Ok(job)
    }

    pub fn set(&self, mode: LocalFlags, on: bool) -> Result<()> {
        let mut modes = tcgetattr(&self.slave)?;
        modes.local_flags.set(mode, on);
        Ok(tcsetattr(&self.slave, SetArg::TCSANOW, &modes)?)
    }
}
