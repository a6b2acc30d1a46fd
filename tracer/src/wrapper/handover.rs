//! Carries the file options across sudo, which closes descriptors and may change the directory.
//!
//! The unprivileged half has read the baseline, which may have been a pipe that can be read only
//! once. It sends the text, and its directory for the paths that are written later.

use std::{
    ffi::OsString,
    fs::File,
    os::{fd::AsFd, unix::fs::OpenOptionsExt},
};

use anyhow::{Context, Result};
use nix::unistd::fchdir;
use serde::{Deserialize, Serialize};

use super::{
    link::{Link, Listener},
    signals::{await_input, has_input},
};
use crate::{
    analysis::{Policy, baseline::Baseline},
    event::Pid,
    os::sys::{self, Handle},
    users::Account,
};

/// The parser opens the files of these options, so the privileged half must not see them.
const OPENED_BY_PARSER: [&str; 2] = ["--baseline", "--write-baseline"];

#[derive(Serialize, Deserialize)]
struct Files {
    baseline: Option<String>,
    write_baseline: Option<OsString>,
}

/// The words of a valid command line, without the options that `send` carries.
pub fn other_words(words: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let mut words = words.into_iter();
    let mut kept = Vec::new();
    while let Some(word) = words.next() {
        let text = word.to_string_lossy();
        match text.split_once('=') {
            None if OPENED_BY_PARSER.contains(&&*text) => _ = words.next(),
            Some((name, _)) if OPENED_BY_PARSER.contains(&name) => {}
            _ => kept.push(word),
        }
    }
    kept
}

pub fn send(link: &mut Link, policy: &Policy) -> Result<()> {
    // Unlike `.`, this opens a directory that the user may not search.
    let directory = File::options()
        .read(true)
        .custom_flags(libc::O_PATH)
        .open("/proc/self/cwd")
        .context("cannot open the current directory")?;
    let files = Files {
        baseline: policy.baseline.as_ref().map(Baseline::text),
        write_baseline: policy.write_baseline.clone().map(Into::into),
    };
    link.send_parcel(&files, directory.as_fd())
}

/// The caller behind sudo, and a link to their unprivileged half.
pub fn connect(address: &str) -> Result<(Account, Link)> {
    let caller = Account::sudo_caller()
        .context("the collector must be started through sudo, doas or run0")?;
    let link = Link::connect(address, caller.uid)?;
    Ok((caller, link))
}

/// Takes over the file options, and enters the caller's directory.
pub fn receive(link: &mut Link, policy: &mut Policy) -> Result<()> {
    let (files, directory): (Files, _) = link.receive_parcel()?;
    fchdir(directory).context("cannot enter the caller's directory")?;
    policy.baseline = files.baseline.map(|text| text.parse()).transpose()?;
    policy.write_baseline = files.write_baseline.map(Into::into);
    Ok(())
}

/// For a process that is about to execute sudo. Leaves a process behind that calls `send` for the
/// first root who connects, and returns its address.
pub fn leave_courier(policy: &Policy) -> Result<String> {
    let listener = Listener::open()?;
    let employer = Handle::open(Pid(std::process::id()))?;
    if let Some(child) = sys::fork().context("cannot start a process")? {
        _ = sys::wait(child, 0);
        return Ok(listener.address);
    }
    // It forks twice, because neither sudo nor the tracer would reap it.
    if !matches!(sys::fork(), Ok(None)) {
        sys::exit_at_once(0);
    }
    while await_input(&[listener.as_fd(), employer.as_fd()], None).is_ok() && !has_input(&employer)
    {
        if let Some(mut link) = listener.admit() {
            _ = send(&mut link, policy);
            break;
        }
    }
    sys::exit_at_once(0)
}

#[test]
fn only_the_baselines_leave_the_command_line() {
    let line = "run --baseline a --record=b --write-baseline=c=d --fail-on info";
    let kept = other_words(line.split(' ').map(OsString::from));
    assert_eq!(kept, ["run", "--record=b", "--fail-on", "info"]);
}
