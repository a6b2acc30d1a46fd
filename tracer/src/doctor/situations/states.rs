//! Changes of state that the tracer has to infer.

use anyhow::Result;
use procfs::process::Process;

use crate::{
    doctor::{
        actors,
        fact::{Fact, Life},
    },
    event::{Pid, Signal},
    os::sys,
};

fn stopped_job() -> Result<Pid> {
    let job = actors::job()?;
    actors::kill(job, Signal::SIGTSTP)?;
    actors::until_stopped(job)?;
    Ok(job)
}

pub fn stop() -> Result<Vec<Fact>> {
    Ok(vec![Fact::stopped(stopped_job()?, Signal::SIGTSTP)])
}

pub fn resume() -> Result<Vec<Fact>> {
    let job = stopped_job()?;
    actors::kill(job, Signal::SIGCONT)?;
    Ok(vec![Fact::Is {
        pid: job,
        state: Life::Running,
    }])
}

pub fn reap() -> Result<Vec<Fact>> {
    let child = actors::idler()?;
    actors::end(child)?;
    sys::wait(child, 0)?;
    Ok(vec![Fact::Is {
        pid: child,
        state: Life::Reaped,
    }])
}

pub fn sigwait() -> Result<Vec<Fact>> {
    let signal = Signal::SIGTERM;
    let awaited = actors::block(signal)?;
    let waiter = actors::start(|| Ok(awaited.wait().map(drop)?))?;
    // The kernel unblocks the signal for as long as the task sleeps in the call.
    let process = Process::new(waiter.0 as i32)?;
    let is_waiting = || -> Result<bool> { Ok(process.status()?.sigblk == 0) };
    actors::until(is_waiting)?;
    actors::kill(waiter, signal)?;
    actors::until(|| Ok(!is_waiting()?))?;
    Ok(vec![
        Fact::TakesEffect {
            signal,
            target: waiter,
            does: false,
        },
        Fact::Is {
            pid: waiter,
            state: Life::Running,
        },
    ])
}
