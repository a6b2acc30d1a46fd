//! What the exit of one process does to others.

use anyhow::{Context, Result};
use nix::{
    sched::{CloneFlags, unshare},
    sys::{prctl, signal::Signal as Named},
    unistd::getppid,
};
use procfs::process::Process;

use crate::{
    doctor::{
        actors::{self, Terminal, me},
        fact::Fact,
    },
    event::{Origin, Pid, Signal},
};

/// Ends `first`, whose exit is to kill `second` with `signal`.
fn one_takes_another(first: Pid, second: Pid, signal: Signal, origin: Origin) -> Result<Vec<Fact>> {
    actors::end(first)?;
    actors::until_ended(second)?;
    Ok(vec![
        Fact::sent(signal, second, origin, Some(first)),
        Fact::killed(second, signal),
    ])
}

pub fn leader_exit() -> Result<Vec<Fact>> {
    let mut terminal = Terminal::open()?;
    let (leader, job) = actors::prepared(|| {
        terminal.log_in()?;
        terminal.foreground_job()
    })?;
    one_takes_another(leader, job, Signal::SIGHUP, Origin::LeaderExit)
}

pub fn parent_death() -> Result<Vec<Fact>> {
    let (parent, (child, ())) =
        actors::prepared(|| actors::prepared(|| Ok(prctl::set_pdeathsig(Named::SIGTERM)?)))?;
    one_takes_another(parent, child, Signal::SIGTERM, Origin::ParentDeath)
}

pub fn namespace_exit() -> Result<Vec<Fact>> {
    unshare(CloneFlags::CLONE_NEWPID).context("it takes CAP_SYS_ADMIN")?;
    // `/proc` is still that of the tracer's namespace, and so gives the pid that the tracer knows.
    let outer_pid = || Ok(Pid(Process::myself()?.pid as u32));
    let (init, (_, member)) = actors::prepared(|| actors::prepared(outer_pid))?;
    actors::end(init)?;
    Ok(vec![Fact::sent(
        Signal::SIGKILL,
        member,
        Origin::NamespaceExit,
        Some(init),
    )])
}

pub fn orphaning() -> Result<Vec<Fact>> {
    let (parent, orphan) = actors::prepared(actors::job)?;
    let tied = actors::job()?;
    actors::end(parent)?;
    // The director is a subreaper.
    let heir = Pid(getppid().as_raw() as u32);
    Ok(vec![
        Fact::Orphaned {
            group: orphan.as_group(),
            is: true,
        },
        Fact::Parent {
            child: orphan,
            parent: heir,
        },
        Fact::Orphaned {
            group: tied.as_group(),
            is: false,
        },
        Fact::Parent {
            child: tied,
            parent: me(),
        },
    ])
}

pub fn orphaning_while_stopped() -> Result<Vec<Fact>> {
    let (parent, job) = actors::prepared(actors::job)?;
    actors::kill(job, Signal::SIGSTOP)?;
    actors::until_stopped(job)?;
    one_takes_another(parent, job, Signal::SIGHUP, Origin::OrphanedGroup)
}
