//! Signal dispositions.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, sigaction};

use super::{Signal, wait_for};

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
