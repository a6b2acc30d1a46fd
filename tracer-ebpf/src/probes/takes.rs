//! Blocked signals that a process takes by a call. `signal_deliver` does not show these.

use tracer_ebpf::{config::Field, record::Take};

use crate::{
    kernel::{Probed, user, verified_once},
    maps::config,
    queue::{Lane, fold, send},
    scope,
    signals::always_matters,
    task::Task,
};

/// The size of `struct signalfd_siginfo`, whose first word is the signal.
const ENTRY: u64 = 128;
/// Each of the classic signals is pending at most once, and they are read first.
const MOST_ENTRIES: u64 = 32;

/// `rt_sigtimedwait` returns the signal.
#[inline(always)]
pub fn sigwait(result: i64) -> Option<()> {
    if result > 0 {
        report_take(result as u32);
    }
    None
}

/// Sees every read on the machine, so the cheapest tests come first.
#[inline(always)]
pub fn read(result: i64) -> Option<()> {
    if result <= 0 || !(result as u64).is_multiple_of(ENTRY) {
        return None;
    }
    let task = Task::current();
    if task.blocked() == 0 || task.in_compat_call() || task.call_number() != config!(read_call) {
        return None;
    }
    if !is_signalfd(task.file(task.argument(0) as u32)?) {
        return None;
    }
    let buffer = task.argument(1);
    for index in 0..MOST_ENTRIES {
        if index * ENTRY >= result as u64 {
            break;
        }
        report_take(user(buffer + index * ENTRY)?);
    }
    None
}

/// By the name that `/proc` shows. Only a file that is in no directory is its own parent.
#[inline(always)]
fn is_signalfd(file: Probed) -> bool {
    let dentry = file.through(Field::FileDentry);
    let name: u64 = dentry.through(Field::DentryName).load();
    name == u64::from_ne_bytes(*b"[signalf")
        && dentry.get::<u64>(Field::DentryParent) == dentry.address()
}

verified_once! {
    fn report_take(signal: u32) -> bool {
        send_take(signal).is_some()
    }
}

#[inline(always)]
fn send_take(signal: u32) -> Option<()> {
    if !always_matters(signal) {
        return None;
    }
    let task = scope::traced_caller()?;
    send(
        fold(Lane::Delivered, task.global_pid(), 1, signal)?,
        |record: &mut Take| {
            task.describe(&mut record.process);
            record.signal = signal;
        },
    )
}
