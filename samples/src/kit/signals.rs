//! Signal dispositions.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use nix::sys::{
    signal::{SaFlags, SigAction, SigHandler, SigSet, sigaction},
    signalfd::SignalFd,
};
use procfs::process::Process;

use super::{Pid, Signal, wait_for};

static CAUGHT: [AtomicUsize; 32] = [const { AtomicUsize::new(0) }; 32];

extern "C" fn count(signal: i32) {
    CAUGHT[signal as usize % 32].fetch_add(1, SeqCst);
}

fn set(signals: &[Signal], handler: SigHandler, flags: SaFlags) {
    for signal in signals {
        CAUGHT[*signal as usize].store(0, SeqCst);
        // SAFETY: the only handler touches nothing but an atomic.
        unsafe { sigaction(*signal, &SigAction::new(handler, flags, SigSet::empty())) }.unwrap();
    }
}

pub fn ignore(signals: &[Signal]) {
    set(signals, SigHandler::SigIgn, SaFlags::empty());
}

pub fn default(signals: &[Signal]) {
    set(signals, SigHandler::SigDfl, SaFlags::empty());
}

/// Installs a handler that counts, and after which calls restart.
pub fn catch(signals: &[Signal]) {
    set(signals, SigHandler::Handler(count), SaFlags::SA_RESTART);
}

/// The same, but calls fail with EINTR.
pub fn interrupt(signals: &[Signal]) {
    set(signals, SigHandler::Handler(count), SaFlags::empty());
}

pub fn caught(signal: Signal) -> usize {
    CAUGHT[signal as usize].load(SeqCst)
}

#[track_caller]
pub fn until_caught(signal: Signal, times: usize) {
    wait_for(signal.as_str(), || (caught(signal) >= times).then_some(()));
}

pub fn block(signals: &[Signal]) {
    signals
        .iter()
        .copied()
        .collect::<SigSet>()
        .thread_block()
        .unwrap();
}

pub fn unblock(signals: &[Signal]) {
    signals
        .iter()
        .copied()
        .collect::<SigSet>()
        .thread_unblock()
        .unwrap();
}

/// Takes a blocked signal, as tini and dumb-init do.
pub fn sigwait(signal: Signal) {
    SigSet::from(signal).wait().unwrap();
}

pub fn read_signalfd(signal: Signal) {
    SignalFd::new(&signal.into())
        .unwrap()
        .read_signal()
        .unwrap();
}

/// In `sigwait`, the mask that /proc shows lacks the signal.
#[track_caller]
pub fn until_in_sigwait(pid: Pid, signal: Signal) {
    let blocked = || {
        Process::new(pid.as_raw())
            .and_then(|process| process.status())
            .unwrap()
            .sigblk
    };
    wait_for("sigwait", || {
        (blocked() >> (signal as i32 - 1) & 1 == 0).then_some(())
    });
}
