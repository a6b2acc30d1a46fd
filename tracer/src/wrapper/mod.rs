//! Runs a command under the tracer without changing its world. That takes three processes:
//!
//! - The *front* is the one that the user started. It stays the command's parent, and mirrors its
//!   stops and its end for the shell.
//! - The *command* inherits everything from the front, and waits until the probes are on.
//! - The *collector* has a session of its own, so that no stop or hangup of the job reaches it. It
//!   is the front's child, or else comes through sudo.

mod collector;
mod command;
pub mod elevate;
mod front;
mod inherited;
mod job;
pub mod link;
mod relay;

use std::{
    ffi::OsString,
    io::{self, Read, Write},
    process::exit,
};

use anyhow::{Context, Result};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};

pub use self::collector::Options;
use self::{
    front::Front,
    job::Job,
    link::{Cast, Link},
};
use crate::{os::sys, text, trace::Pid, users::Account};

pub const TRACER_FAILED: u8 = 125;

/// Returns the collector's pid if it is a child, and the link to it.
fn start_collector(
    elevated: Option<Link>,
    cast: Cast,
    options: &Options,
    go: &mut Option<io::PipeWriter>,
) -> Result<(Option<Pid>, Link)> {
    if let Some(mut link) = elevated {
        link.send_order(cast)?;
        return Ok((None, link));
    }
    let (near, far) = Link::pair()?;
    let Some(collector) = sys::fork().context("cannot start the collector")? else {
        drop(near);
        drop(go.take());
        exit(collector::serve(options, cast, far, None).into());
    };
    Ok((Some(collector), near))
}

fn verdict(link: &mut Link, child: Option<Pid>) -> u8 {
    link.await_verdict().unwrap_or_else(|| {
        let signal = child.and_then(|child| {
            std::os::unix::process::ExitStatusExt::signal(&sys::wait(child, 0).ok()?)
        });
        let cause = signal.map_or_else(String::new, |signal| format!(" of signal {signal}"));
        text::tell(&format!(
            "the collector died{cause}, so the trace is incomplete"
        ));
        TRACER_FAILED
    })
}

/// Returns the exit status. `elevated` leads to a collector that came through sudo.
pub fn run(
    words: &[OsString],
    account: Option<Account>,
    options: &Options,
    elevated: Option<Link>,
) -> Result<u8> {
    let (mut wait, go) = io::pipe()?;
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // With SIGCHLD ignored, the children's statuses would be thrown away.
    let children_ignored = sys::set_ignored(Signal::SIGCHLD, false);
    let Some(command) = sys::fork().context("cannot start the command")? else {
        drop((go, elevated));
        sys::set_ignored(Signal::SIGCHLD, children_ignored);
        if wait.read_exact(&mut [0]).is_err() {
            exit(TRACER_FAILED.into());
        }
        exit(command::execute(words, account.as_ref(), mask).into());
    };
    drop(wait);
    let job = Job::arrange(command);
    let cast = Cast {
        front: Pid(std::process::id()),
        command,
        leads: job.leads,
    };
    let mut go = Some(go);
    let (child, mut link) = start_collector(elevated, cast, options, &mut go)?;
    inherited::let_go()?;
    let collector = link.await_ready();
    let mut front = Front::new(job, collector)?;
    if let Some(mut go) = go
        && collector.is_some()
    {
        front.pass_on_early_signals();
        // A command that has been killed meanwhile shows that in its status.
        _ = go.write_all(b"!");
    }
    let status = front.stand_in()?;
    let verdict = verdict(&mut link, child);
    front.conclude(status, verdict)
}

/// The privileged half of a run that began without root.
pub fn collect_for(address: &str, options: &Options) -> Result<u8> {
    let caller = Account::sudo_caller()
        .context("the collector must be started through sudo, doas or run0")?;
    let mut link = Link::connect(address, caller.uid)?;
    // sudo then ends, and takes its pty away. That must not hang up the collector.
    sys::set_ignored(Signal::SIGHUP, true);
    if sys::fork()?.is_some() {
        return Ok(0);
    }
    nix::unistd::setsid()?;
    sys::set_ignored(Signal::SIGHUP, false);
    let cast = link.await_order(caller.uid)?;
    Ok(collector::serve(options, cast, link, Some(&caller)))
}
