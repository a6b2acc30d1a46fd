//! Becomes the command.

use std::{
    ffi::{CString, OsString},
    io::{PipeReader, Read},
    os::unix::ffi::OsStrExt,
};

use nix::{errno::Errno, sys::signal::SigSet, unistd};

use super::TRACER_FAILED;
use crate::{event::safe::Safe, os::sys, text, users::Account};

/// As `env` has them.
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;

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

/// Waits for a byte on `go`, and executes the command. Returns only with the status of a failure.
pub fn execute(
    words: &[OsString],
    account: Option<&Account>,
    mask: SigSet,
    mut go: &PipeReader,
) -> u8 {
    // A signal that comes during the wait then does what it would do to a command that has just
    // started.
    sys::restore_inheritance();
    if mask.thread_set_mask().is_err() || go.read_exact(&mut [0]).is_err() {
        return TRACER_FAILED;
    }
    if let Some(Err(error)) = account.map(Account::assume) {
        text::tell(&format!("cannot become the command's user: {error}"));
        return TRACER_FAILED;
    }
    let argv: Vec<_> = words
        .iter()
        .filter_map(|word| CString::new(word.as_bytes()).ok())
        .collect();
    let Err(error) = unistd::execvpe(&argv[0], &argv, &environment(account));
    let is_path_to_blame = error == Errno::ENOENT
        && Account::sudo_caller().is_some()
        && !words[0].as_bytes().contains(&b'/');
    let remedy = if is_path_to_blame {
        "; sudo replaces your PATH, so leave it out: `tracer run` asks for it itself, for the \
         collector alone"
    } else {
        ""
    };
    text::tell(&format!(
        "cannot run {}: {}{remedy}",
        Safe(words[0].as_bytes()),
        error.desc()
    ));
    if error == Errno::ENOENT {
        NOT_FOUND
    } else {
        CANNOT_RUN
    }
}
