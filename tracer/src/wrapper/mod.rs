//! Runs a command under the tracer without changing its world. The main parts are three processes:
//!
//! - The *front* is the one that the user started. It stays the command's parent, and mirrors its
//!   stops and its end for the shell. It passes signals on, with the help of two idle `sentries`.
//! - The *command* inherits everything from the front, and waits until the probes are on.
//! - The *collector* has a session of its own, so that no stop or hangup of the job reaches it. It
//!   is the front's child, or else comes through sudo.
//!
//! ```text
//! shell ── front ─┬─ command
//!                 ├─ guard ── witness      the sentries
//!                 └─ collector             or: sudo ── collector, which then detaches
//!
//!   command              front                          collector
//!      │ ◄──── fork ──────┤
//!      │ reads `go`       ├─ fork, or send `Roles` ─────────► │
//!      │                  │                                  │ attaches, reads /proc, gives up root
//!      │                  │ ◄──────────── `Report::Ready` ───┤
//!      │ ◄─ writes `go` ──┤                                  │
//!      │ exec             │                                  │ traces
//!      │ ◄── signals ─────┤ ◄──── `Report::SentToEveryone` ──┤
//!      │ ◄────────────────│───── SIGKILL and SIGSTOP ────────┤ which the front cannot catch
//!      ├─ stops, exit ──► │ stops too, or reaps              │ sees the exit through a pidfd
//!                         │                                  │ waits for pending findings
//!                         │ ◄────────── `Report::Verdict` ───┤
//!                         │ exits                            │ detaches the probes
//! ```
//!
//! If the collector fails before `Ready`, the front closes `go`, and the command exits without
//! running. If the collector dies later, the front goes on, and a status of 0 becomes 125.

mod collector;
mod command;
pub mod elevate;
mod front;
mod guard;
pub mod handover;
mod inherited;
mod job;
pub mod link;
mod relay;
mod remote;
mod sentries;
mod signals;
mod supervisor;
mod target;

use std::{ffi::OsString, io, process::exit};

use anyhow::{Context, Result};
use nix::{
    sys::signal::{SigSet, SigmaskHow, Signal},
    unistd::{getpgrp, getpid},
};

use self::{
    front::Front,
    job::Job,
    link::{Link, Roles},
    remote::Collector,
};
use crate::{event::Pid, os::sys, users::Account};

pub use self::collector::Options;

pub const TRACER_FAILED: u8 = 125;

fn start_collector(
    elevated: Option<Link>,
    roles: Roles,
    options: &Options,
    go: &mut Option<io::PipeWriter>,
) -> Result<Collector> {
    if let Some(mut link) = elevated {
        link.send_order(roles)?;
        return Ok(Collector::new(link, None));
    }
    let (near, far) = Link::pair().context("cannot make a socket for the collector")?;
    let Some(collector) = sys::fork().context("cannot start the collector")? else {
        drop(near);
        drop(go.take());
        exit(collector::serve(options, roles, far, None).into());
    };
    Ok(Collector::new(near, Some(collector)))
}

/// Returns the exit status. `elevated` leads to a collector that came through sudo.
pub fn run(
    words: &[OsString],
    account: Option<Account>,
    options: &Options,
    elevated: Option<Link>,
) -> Result<u8> {
    let (wait, go) = io::pipe().context("cannot make a pipe for the command")?;
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // With SIGCHLD ignored, the children's statuses would be thrown away.
    let children_ignored = sys::set_ignored(Signal::SIGCHLD, false);
    let Some(command) = sys::fork().context("cannot start the command")? else {
        drop((go, elevated));
        sys::set_ignored(Signal::SIGCHLD, children_ignored);
        exit(command::execute(words, account.as_ref(), mask, wait).into());
    };
    drop(wait);
    let job = Job::arrange(command);
    let roles = Roles {
        front: Pid(std::process::id()),
        command,
        front_leads: getpgrp() == getpid(),
    };
    let mut go = Some(go);
    let collector = start_collector(elevated, roles, options, &mut go)?;
    inherited::let_go().context("cannot close the command's descriptors")?;
    Front::new(job, roles, collector, mask)?.stand_in(go)
}

/// The privileged half of a run that began without root.
pub fn collect_for(address: &str, mut options: Options) -> Result<u8> {
    let (caller, mut link) = handover::connect(address)?;
    // sudo then ends, and takes its pty away. That must not hang up the collector.
    sys::set_ignored(Signal::SIGHUP, true);
    if sys::fork()?.is_some() {
        return Ok(0);
    }
    nix::unistd::setsid()?;
    sys::set_ignored(Signal::SIGHUP, false);
    handover::receive(&mut link, &mut options.policy)?;
    let roles = link.await_order(caller.uid)?;
    Ok(collector::serve(&options, roles, link, Some(&caller)))
}
