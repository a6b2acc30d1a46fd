//! The process that the shell sees in the command's place.

use std::os::unix::process::ExitStatusExt;

use anyhow::Result;
use nix::sys::{
    signal::{SigSet, Signal, kill, raise},
    signalfd::{SfdFlags, SignalFd},
};

use super::TRACER_FAILED;
use crate::{os::sys, text, trace::Pid};

/// Takes a signal's default action, although all are blocked.
fn suffer(signal: Signal) -> nix::Result<()> {
    let only = SigSet::from(signal);
    if signal != Signal::SIGSTOP {
        sys::set_ignored(signal, false);
    }
    raise(signal)?;
    only.thread_unblock()?;
    only.thread_block()
}

fn was_interrupted_by_key() -> bool {
    let pending = SignalFd::with_flags(&Signal::SIGINT.into(), SfdFlags::SFD_NONBLOCK)
        .and_then(|signals| signals.read_signal());
    matches!(pending, Ok(Some(info)) if info.ssi_code == libc::SI_KERNEL)
}

/// Stops when the command does, and returns the status to exit with when both children have ended.
pub fn stand_in(command: Pid, collector: Pid) -> Result<u8> {
    let status = loop {
        let status = sys::wait(command, libc::WUNTRACED)?;
        match status.stopped_signal() {
            Some(signal) => suffer(signal.try_into()?)?,
            None => break status,
        }
    };
    // The collector may have been stopped along with the job, before it left the group.
    _ = kill(collector.into(), Signal::SIGCONT);
    let verdict = sys::wait(collector, 0)?;
    if let Some(signal) = verdict.signal() {
        text::tell(&format!(
            "the collector died of signal {signal}, so the trace is incomplete"
        ));
    }
    // A shell abandons its script or loop only if Ctrl-C really killed the job.
    if status.signal() == Some(libc::SIGINT) && was_interrupted_by_key() {
        suffer(Signal::SIGINT)?;
    }
    Ok(match (status.code(), status.signal()) {
        (Some(0), _) => verdict.code().map_or(TRACER_FAILED, |code| code as u8),
        (Some(code), _) => code as u8,
        (_, signal) => 128 + signal.unwrap_or(0) as u8,
    })
}
