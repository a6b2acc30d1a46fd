//! What a terminal does to the processes on it.

use std::io::{Read, Write};

use anyhow::{Context, Result};
use nix::sys::termios::LocalFlags;

use crate::{
    doctor::{
        actors::{self, Terminal, me},
        fact::Fact,
    },
    event::{Origin, Signal},
    os::staged,
};

const CTRL_C: u8 = 3;

pub fn keyboard() -> Result<Vec<Fact>> {
    let terminal = Terminal::controlling()?;
    let job = terminal.foreground_job()?;
    terminal.press(CTRL_C)?;
    actors::until_ended(job)?;
    Ok(vec![
        Fact::sent(Signal::SIGINT, job, Origin::Keyboard, None),
        Fact::killed(job, Signal::SIGINT),
    ])
}

/// Has a background job stopped for what it does in `touch`.
fn trespass(
    signal: Signal,
    origin: Origin,
    touch: fn(&mut Terminal) -> Result<()>,
) -> Result<Vec<Fact>> {
    let mut terminal = Terminal::controlling()?;
    terminal.set(LocalFlags::TOSTOP, true)?;
    let job = actors::start(|| {
        actors::lead_a_group()?;
        touch(&mut terminal)
    })?;
    actors::until_stopped(job)?;
    Ok(vec![
        Fact::sent(signal, job, origin, Some(job)),
        Fact::stopped(job, signal),
    ])
}

pub fn background_read() -> Result<Vec<Fact>> {
    trespass(Signal::SIGTTIN, Origin::BackgroundRead, |terminal| {
        Ok(terminal.slave.read_exact(&mut [0])?)
    })
}

pub fn background_write() -> Result<Vec<Fact>> {
    trespass(Signal::SIGTTOU, Origin::BackgroundWrite, |terminal| {
        Ok(terminal.slave.write_all(b"!")?)
    })
}

pub fn background_ioctl() -> Result<Vec<Fact>> {
    trespass(Signal::SIGTTOU, Origin::BackgroundIoctl, |terminal| {
        terminal.set(LocalFlags::ECHO, false)
    })
}

pub fn closed() -> Result<Vec<Fact>> {
    let mut terminal = Terminal::open()?;
    let (leader, ()) = actors::prepared(|| terminal.log_in())?;
    terminal.close_master();
    actors::until_ended(leader)?;
    let hangup = Fact::sent(Signal::SIGHUP, leader, Origin::TerminalClosed, Some(me()));
    Ok(vec![hangup, Fact::killed(leader, Signal::SIGHUP)])
}

pub fn given_up() -> Result<Vec<Fact>> {
    let terminal = Terminal::controlling()?;
    let job = terminal.foreground_job()?;
    staged::give_up_terminal(&terminal.slave)?;
    actors::until_ended(job)?;
    Ok(vec![
        Fact::sent(Signal::SIGHUP, job, Origin::Tiocnotty, Some(me())),
        Fact::killed(job, Signal::SIGHUP),
    ])
}

pub fn vhangup() -> Result<Vec<Fact>> {
    let _terminal = Terminal::controlling()?;
    actors::block(Signal::SIGHUP)?;
    let (caller, ()) =
        actors::prepared(|| staged::vhangup().context("it takes CAP_SYS_TTY_CONFIG"))?;
    Ok(vec![Fact::sent(
        Signal::SIGHUP,
        me(),
        Origin::Vhangup,
        Some(caller),
    )])
}

pub fn mode_change() -> Result<Vec<Fact>> {
    Terminal::controlling()?.set(LocalFlags::ECHO, false)?;
    Ok(vec![Fact::RepeatedStatus {
        by: me(),
        before: Some(true),
        after: false,
    }])
}
