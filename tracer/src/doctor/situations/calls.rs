//! Signals that a process sends, or brings on itself.

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::{Context, Result};
use nix::{
    sys::{
        signal::{SigEvent, SigevNotify, Signal as Named, killpg},
        timer::{Expiration, Timer, TimerSetTimeFlags},
    },
    time::ClockId,
};

use crate::{
    doctor::{
        actors::{self, me},
        fact::{Aim, Fact},
    },
    event::{Origin, Pid, Signal},
    os::{
        staged,
        sys::{self, Handle},
    },
};

const SIGNAL: Signal = Signal::SIGTERM;

/// Has `send` end a job with `SIGNAL`.
fn terminate(aim: Aim, send: impl FnOnce(Pid) -> Result<()>) -> Result<Vec<Fact>> {
    let target = actors::job()?;
    send(target)?;
    actors::until_ended(target)?;
    let sent = Fact::Sent {
        signal: SIGNAL,
        target,
        origin: Origin::Process,
        sender: Some(me()),
        aim,
    };
    Ok(vec![sent, Fact::killed(target, SIGNAL)])
}

pub fn kill_to_a_process() -> Result<Vec<Fact>> {
    terminate(Aim::Target, |job| actors::kill(job, SIGNAL))
}

pub fn kill_to_a_group() -> Result<Vec<Fact>> {
    terminate(Aim::Group, |job| {
        Ok(killpg(sys::nix_pid(job), Named::SIGTERM)?)
    })
}

pub fn tgkill() -> Result<Vec<Fact>> {
    terminate(Aim::Target, |job| Ok(staged::tgkill(job, SIGNAL)?))
}

pub fn sigqueue() -> Result<Vec<Fact>> {
    terminate(Aim::Target, |job| Ok(staged::sigqueue(job, SIGNAL)?))
}

pub fn pidfd_to_a_process() -> Result<Vec<Fact>> {
    terminate(Aim::Target, |job| Ok(Handle::open(job)?.send(SIGNAL, 0)?))
}

pub fn pidfd_to_a_group() -> Result<Vec<Fact>> {
    terminate(Aim::Group, |job| {
        Handle::open(job)?
            .send(SIGNAL, libc::PIDFD_SIGNAL_PROCESS_GROUP)
            .context("it takes Linux 6.9")
    })
}

/// Has the kernel end a child that does `act`.
fn provoke(signal: Signal, act: fn() -> Result<()>) -> Result<Vec<Fact>> {
    let child = actors::start(act)?;
    actors::until_ended(child)?;
    Ok(vec![
        Fact::sent(signal, child, Origin::Kernel, None),
        Fact::killed(child, signal),
    ])
}

pub fn timer() -> Result<Vec<Fact>> {
    provoke(Signal::SIGALRM, || {
        let alarm = SigEvent::new(SigevNotify::SigevSignal {
            signal: Named::SIGALRM,
            si_value: 0,
        });
        let mut timer = Timer::new(ClockId::CLOCK_MONOTONIC, alarm)?;
        timer.set(
            Expiration::OneShot(Duration::from_millis(1).into()),
            TimerSetTimeFlags::empty(),
        )?;
        // A drop would disarm it.
        std::mem::forget(timer);
        Ok(())
    })
}

pub fn broken_pipe() -> Result<Vec<Fact>> {
    provoke(Signal::SIGPIPE, || {
        sys::set_ignored(Named::SIGPIPE, false);
        let (reader, mut writer) = io::pipe()?;
        drop(reader);
        Ok(writer.write_all(b"!")?)
    })
}
