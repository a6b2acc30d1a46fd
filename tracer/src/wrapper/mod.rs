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
//! Without probes the command is further down; see `keeper`.
//!
//! If the collector fails before `Ready`, the front closes `go`, and the command exits without
//! running. If the collector dies later, the front goes on, and a status of 0 becomes 125.

mod collector;
mod command;
pub mod elevate;
mod ending;
mod front;
mod guard;
pub mod handover;
mod inherited;
mod job;
mod keeper;
pub mod link;
mod relay;
mod remote;
mod report;
mod sentries;
mod signals;
mod starters;
mod supervisor;
mod target;

use std::{ffi::OsString, io, process::exit};

use anyhow::{Context, Result};
use nix::{
    sys::signal::{SigSet, SigmaskHow, Signal},
    unistd::{getpgrp, getpid},
};

use self::{
    collector::{Origin, Polling},
    front::Front,
    job::{Job, Place},
    keeper::Statuses,
    link::{Link, Roles},
    remote::Collector,
};
use crate::{
    capture::polling::Terminal,
    event::{Pid, Text},
    os::sys,
    users::Account,
};

pub use self::collector::Options;

/// As `timeout` has them.
const TIMED_OUT: u8 = 124;
pub const TRACER_FAILED: u8 = 125;

/// Where the events of a run come from.
pub enum Tracing {
    Probes,
    /// The probes, in a collector that came through sudo.
    Elevated(Link),
    Polling {
        is_fallback: bool,
    },
}

/// What the command is to be given.
struct Launch<'a> {
    words: &'a [OsString],
    account: Option<Account>,
    mask: SigSet,
    children_ignored: bool,
    place: Place,
    /// The command waits for a byte on this.
    wait: io::PipeReader,
}

impl Launch<'_> {
    /// `in_child` closes what the command must not keep open while it waits.
    fn fork(&self, in_child: impl FnOnce()) -> io::Result<Pid> {
        let Some(command) = sys::fork()? else {
            in_child();
            sys::set_ignored(Signal::SIGCHLD, self.children_ignored);
            exit(command::execute(self.words, self.account.as_ref(), self.mask, &self.wait).into());
        };
        self.place.give(command);
        Ok(command)
    }
}

/// What the front has started.
struct Started {
    roles: Roles,
    collector: Collector,
    keeper: Option<Statuses>,
}

fn start_with_probes(
    launch: &Launch<'_>,
    mut roles: Roles,
    options: &Options,
    mut elevated: Option<Link>,
    go: &mut Option<io::PipeWriter>,
) -> Result<Started> {
    roles.command = launch
        .fork(|| drop((go.take(), elevated.take())))
        .context("cannot start the command")?;
    let started = |collector| Started {
        roles,
        collector,
        keeper: None,
    };
    if let Some(mut link) = elevated {
        link.send_order(roles)?;
        return Ok(started(Collector::new(link, None)));
    }
    let (near, far) = Link::pair().context("cannot make a socket for the collector")?;
    let Some(collector) = sys::fork().context("cannot start the collector")? else {
        drop((near, go.take()));
        exit(collector::serve(options, roles, far, Origin::Child).into());
    };
    Ok(started(Collector::new(near, Some(collector))))
}

fn start_polling(
    launch: &Launch<'_>,
    mut roles: Roles,
    options: &Options,
    is_fallback: bool,
    go: &mut Option<io::PipeWriter>,
) -> Result<Started> {
    let (near, far) = Link::pair().context("cannot make a socket for the collector")?;
    let (statuses, keepers_end) = io::pipe().context("cannot make a pipe for the command")?;
    let Some(collector) = sys::fork().context("cannot start the collector")? else {
        drop((near, statuses, go.take()));
        let terminal = Terminal::open(roles.front).filter(|_| !launch.place.has_peers);
        let mut link = Some(far);
        let started = keeper::start(keepers_end, || launch.fork(|| drop(link.take())));
        let (Ok((keeper, command, stops)), Some(link)) = (started, link) else {
            sys::exit_at_once(TRACER_FAILED.into());
        };
        roles.command = command;
        let words = launch
            .words
            .iter()
            .map(|word| Text::new(word.as_encoded_bytes()))
            .collect();
        let polling = Polling {
            keeper,
            stops,
            words,
            terminal,
            is_fallback,
        };
        exit(collector::serve(options, roles, link, Origin::Subreaper(polling)).into());
    };
    drop((far, keepers_end));
    let mut statuses = Statuses(statuses);
    roles.command = statuses.command().context("cannot start the command")?;
    Ok(Started {
        roles,
        collector: Collector::new(near, Some(collector)),
        keeper: Some(statuses),
    })
}

/// Returns the exit status.
pub fn run(
    words: &[OsString],
    account: Option<Account>,
    options: &Options,
    tracing: Tracing,
) -> Result<u8> {
    let (wait, go) = io::pipe().context("cannot make a pipe for the command")?;
    let launch = Launch {
        words,
        account,
        mask: SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?,
        // With SIGCHLD ignored, the children's statuses would be thrown away.
        children_ignored: sys::set_ignored(Signal::SIGCHLD, false),
        place: Place::find(),
        wait,
    };
    let roles = Roles {
        front: Pid(std::process::id()),
        command: Pid(0),
        front_leads: getpgrp() == getpid(),
    };
    let mut go = Some(go);
    let Started {
        roles,
        collector,
        keeper,
    } = match tracing {
        Tracing::Probes => start_with_probes(&launch, roles, options, None, &mut go),
        Tracing::Elevated(link) => start_with_probes(&launch, roles, options, Some(link), &mut go),
        Tracing::Polling { is_fallback } => {
            start_polling(&launch, roles, options, is_fallback, &mut go)
        }
    }?;
    drop(launch.wait);
    let job = Job::new(roles.command, launch.place);
    inherited::let_go().context("cannot close the command's descriptors")?;
    Front::new(job, roles, collector, keeper, launch.mask)?.stand_in(go)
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
    Ok(collector::serve(
        &options,
        roles,
        link,
        Origin::Elevated(caller),
    ))
}
