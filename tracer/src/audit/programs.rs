//! The small programs that the audit has the shell run, and the login that starts the shell.
//!
//! They are this binary under other names, so that they need no arguments and no other package.

use std::{
    env,
    ffi::OsString,
    fs::File,
    io::{Read, Write, stdin, stdout},
    os::{fd::AsFd, unix::process::CommandExt},
    path::Path,
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, Result};
use nix::{
    sys::{
        signal::{SigSet, Signal, kill, killpg},
        termios::{LocalFlags, SetArg, tcgetattr, tcsetattr},
        wait::{WaitPidFlag, waitpid},
    },
    unistd::{self, getpid, setpgid, tcsetpgrp},
};

use crate::{
    capture::{clock::Clock, snapshot},
    event::{Pid, safe::Safe},
    os::sys,
    users::Account,
};

/// Exits at once.
pub const QUICK: &str = "audit-quick";
/// Sleeps.
pub const HOLD: &str = "audit-hold";
/// Sleeps, and has a child that does.
pub const PAIR: &str = "audit-pair";
/// Sets the terminal's modes to what they are, and exits.
pub const TOUCH: &str = "audit-touch";
/// Reads a line, and exits.
pub const READ: &str = "audit-read";
/// Turns echo and line mode off, and sleeps.
pub const RAW: &str = "audit-raw";
pub const LOGIN: &str = "audit-login";
pub const ALL: [&str; 7] = [QUICK, HOLD, PAIR, TOUCH, READ, RAW, LOGIN];

/// The file in the shell's directory that it is run on.
pub const SCRIPT: &str = "script";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Start {
    /// As a job of its own that has the terminal.
    Foreground,
    Background,
    /// In the foreground, but in its parent's group.
    SharedGroup,
    /// The same, with a file for stdin.
    Script,
}

fn hold() -> Result<()> {
    std::thread::sleep(Duration::from_secs(600));
    Ok(())
}

fn set_modes(off: LocalFlags) -> Result<()> {
    let mut modes = tcgetattr(stdin())?;
    modes.local_flags.remove(off);
    Ok(tcsetattr(stdin(), SetArg::TCSANOW, &modes)?)
}

fn become_shell(start: &str, tty: &File, words: &[OsString]) -> Result<()> {
    let is = |wanted: Start| start == format!("{wanted:?}");
    if is(Start::Foreground) || is(Start::Background) {
        setpgid(getpid(), getpid())?;
    }
    if is(Start::Foreground) {
        tcsetpgrp(tty, getpid())?;
    }
    let input = if is(Start::Script) {
        File::open(Path::new(&env::var_os("HOME").unwrap_or_default()).join(SCRIPT))?
    } else {
        tty.try_clone()?
    };
    Account::sudo_caller()
        .iter()
        .try_for_each(Account::assume)?;
    Signal::iterator()
        .filter(|signal| !matches!(signal, Signal::SIGKILL | Signal::SIGSTOP))
        .for_each(|signal| _ = sys::set_ignored(signal, false));
    SigSet::empty().thread_set_mask()?;
    let complaints = std::io::stderr().as_fd().try_clone_to_owned()?;
    let error = Command::new(&words[0])
        .args(&words[1..])
        .stdin(input)
        .stdout(Stdio::from(tty.try_clone()?))
        .stderr(tty.try_clone()?)
        .exec();
    unistd::dup2_stderr(complaints)?;
    Err(error).with_context(|| format!("cannot run {}", Safe(words[0].as_encoded_bytes())))
}

/// As a subreaper it has, in the end, every descendant for a child.
fn end_descendants() -> Result<()> {
    while waitpid(None, Some(WaitPidFlag::WNOHANG)).is_ok() {
        let rows = snapshot::scan(Clock::new())?;
        for child in rows
            .iter()
            .filter(|row| row.view.ppid == Pid(std::process::id()))
        {
            // An unreaped child's pid cannot have passed to another process.
            _ = kill(sys::nix_pid(child.view.pid), Signal::SIGKILL)
                .and_then(|()| waitpid(sys::nix_pid(child.view.pid), None));
        }
    }
    Ok(())
}

/// Leads the session. The first byte on stdin starts the shell, a later one puts it in the
/// foreground, and the end of stdin ends everything, so nothing survives even a killed audit.
fn login(args: &[OsString]) -> Result<()> {
    let [start, tty, words @ ..] = args else {
        anyhow::bail!("this is a part of `tracer audit`")
    };
    SigSet::all().thread_block()?;
    stdin().read_exact(&mut [0])?;
    nix::sys::prctl::set_child_subreaper(true)?;
    unistd::setsid()?;
    let tty = File::options().read(true).write(true).open(tty)?;
    let Some(shell) = sys::fork()? else {
        return become_shell(&start.to_string_lossy(), &tty, words);
    };
    writeln!(stdout(), "{shell}")?;
    while stdin().read_exact(&mut [0]).is_ok() {
        _ = tcsetpgrp(&tty, sys::nix_pid(shell))
            .and_then(|()| killpg(sys::nix_pid(shell), Signal::SIGCONT));
    }
    end_descendants()
}

/// Plays the part that the binary was started as, if it was started as one.
pub fn play() -> Option<Result<()>> {
    let args: Vec<_> = env::args_os().collect();
    Some(match Path::new(args.first()?).file_name()?.to_str()? {
        QUICK => Ok(()),
        HOLD => hold(),
        PAIR => sys::fork().map_err(Into::into).and_then(|_| hold()),
        TOUCH => set_modes(LocalFlags::empty()),
        READ => stdin()
            .read_line(&mut String::new())
            .map(drop)
            .map_err(Into::into),
        RAW => set_modes(LocalFlags::ECHO | LocalFlags::ICANON).and_then(|()| hold()),
        LOGIN => login(&args[1..]),
        _ => return None,
    })
}
