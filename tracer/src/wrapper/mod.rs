//! Runs a command under the tracer without changing its world. That takes three processes:
//!
//! - The *front* is the one that the user started. It stays the command's parent, and mirrors its
//!   stops and its end for the shell.
//! - The *command* inherits everything from the front, and waits until the probes are on.
//! - The *collector* has a session of its own, so that no stop or hangup of the job reaches it.

mod collector;
mod front;
mod inherited;
mod relay;

use std::{
    ffi::{CString, OsString},
    io::{self, PipeWriter, Read, Write},
    os::unix::ffi::OsStrExt,
    process::exit,
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    sys::signal::{SigSet, SigmaskHow, Signal},
    unistd,
};

use crate::{
    drive::live,
    os::{sys, user::Account},
    text::{self, complain, safe::Safe},
    trace::Pid,
};

pub use self::collector::Options;

/// As `env` has them.
pub const TRACER_FAILED: u8 = 125;
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;

/// What the collector knows of the other two.
pub struct Cast {
    pub front: Pid,
    pub command: Pid,
    go: PipeWriter,
}

impl Cast {
    /// Lets the command start. If this is never called, it exits without running.
    pub fn release(mut self) -> Result<()> {
        inherited::let_go().context("cannot close the command's descriptors in the collector")?;
        self.go
            .write_all(b"!")
            .context("the command was killed before it started")
    }
}

fn environment(account: Option<&Account>) -> Vec<CString> {
    let mut variables: Vec<(OsString, OsString)> = std::env::vars_os().collect();
    if let Some(user) = account.and_then(|account| account.entry.as_ref()) {
        // sudo has set these for root.
        let own = [
            ("HOME", user.dir.as_os_str()),
            ("USER", user.name.as_ref()),
            ("LOGNAME", user.name.as_ref()),
            ("SHELL", user.shell.as_os_str()),
        ];
        variables.retain(|(name, _)| own.iter().all(|(replaced, _)| name != replaced));
        variables.extend(own.map(|(name, value)| (name.into(), value.into())));
    }
    variables
        .iter()
        .filter_map(|(name, value)| {
            CString::new([name.as_bytes(), b"=", value.as_bytes()].concat()).ok()
        })
        .collect()
}

fn execute(words: &[OsString], account: Option<&Account>, mask: SigSet) -> u8 {
    if let Some(Err(error)) = account.map(Account::assume) {
        text::tell(&format!("cannot become the command's user: {error}"));
        return TRACER_FAILED;
    }
    let argv: Vec<_> = words
        .iter()
        .filter_map(|word| CString::new(word.as_bytes()).ok())
        .collect();
    sys::restore_inheritance();
    let Err(error) = mask
        .thread_set_mask()
        .and_then(|()| unistd::execvpe(&argv[0], &argv, &environment(account)));
    text::tell(&format!(
        "cannot run {}: {}",
        Safe(words[0].as_bytes()),
        error.desc()
    ));
    if error == Errno::ENOENT {
        NOT_FOUND
    } else {
        CANNOT_RUN
    }
}

fn become_collector(options: &Options, cast: Cast) -> u8 {
    let detached = || {
        unistd::setsid()?;
        SigSet::empty().thread_set_mask()?;
        text::stderr::never_wait();
        live::runtime()?.block_on(collector::collect(options, cast))
    };
    let status = detached().map_or_else(
        |error| {
            complain(&error);
            TRACER_FAILED
        },
        u8::from,
    );
    text::stderr::finish();
    status
}

/// Returns the exit status.
pub fn run(words: &[OsString], account: Option<Account>, options: &Options) -> Result<u8> {
    let (mut wait, go) = io::pipe()?;
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // With SIGCHLD ignored, the children's statuses would be thrown away.
    let children_ignored = sys::set_ignored(Signal::SIGCHLD, false);
    let front = Pid(std::process::id());
    let Some(command) = sys::fork().context("cannot start the command")? else {
        drop(go);
        sys::set_ignored(Signal::SIGCHLD, children_ignored);
        let released = wait.read_exact(&mut [0]).is_ok();
        exit(
            if released {
                execute(words, account.as_ref(), mask)
            } else {
                TRACER_FAILED
            }
            .into(),
        );
    };
    drop(wait);
    let Some(collector) = sys::fork().context("cannot start the collector")? else {
        exit(become_collector(options, Cast { front, command, go }).into());
    };
    drop(go);
    inherited::let_go()?;
    front::stand_in(command, collector)
}
