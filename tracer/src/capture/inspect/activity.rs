//! Tells work from rest with a second look.
//!
//! The threads of an inspection are read one after another, so their waits need not have held at one
//! time. A thread that has not run by the second look was in its wait all along.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use nix::time::{ClockId, clock_getcpuclockid};

use super::{
    parse::{self, Status},
    process,
    sleeper::Shared,
};
use crate::{
    event::{
        Comm, Pid, Span, Who,
        inspection::{Inspected, WakerKind},
    },
    os::sys,
};

/// The least time between the two looks at any process.
pub const WINDOW: Duration = Duration::from_millis(30);
/// An idle server's timers use less than these in a window.
const WORKING_SHARE: u32 = 20;
const WORKING_BYTES: u64 = 16 << 10;

/// A parent whose child sleeps for less than this is watched for a loop.
const SHORT_LIFE: Span = Span::millis(1000);
const LOOP_WATCH: Duration = Duration::from_millis(1200);
const LOOP_LOOK: Duration = Duration::from_micros(200);

/// The counters of a process at the first look.
pub struct Activity {
    since: Instant,
    processor: Duration,
    pub bytes: u64,
    switches: Vec<(Pid, u64)>,
}

fn processor_time(pid: Pid) -> Duration {
    clock_getcpuclockid(sys::nix_pid(pid))
        .and_then(ClockId::now)
        .map_or(Duration::ZERO, Duration::from)
}

fn bytes_moved(pid: Pid) -> u64 {
    let counters = fs::read_to_string(format!("/proc/{pid}/io")).unwrap_or_default();
    ["rchar:", "wchar:"]
        .iter()
        .filter_map(|name| parse::number::<u64>(&counters, name))
        .sum()
}

impl Activity {
    pub fn begin(pid: Pid, threads: &[(Pid, Status)]) -> Self {
        Self {
            since: Instant::now(),
            processor: processor_time(pid),
            bytes: bytes_moved(pid),
            switches: threads
                .iter()
                .map(|(thread, status)| (*thread, status.switches))
                .collect(),
        }
    }

    /// Sleeps until the window of this process is over.
    pub fn await_window(&self) {
        thread::sleep(WINDOW.saturating_sub(self.since.elapsed()));
    }

    /// Marks the process as busy if it has done anything but tick.
    pub fn end(&self, shared: &Shared, inspected: &mut Inspected) {
        let pid = inspected.process.pid;
        let has_run = |(thread, switches): &(Pid, u64)| {
            let wait = inspected
                .waits
                .iter()
                .find(|wait| wait.threads.contains(thread));
            // A timer wakes an idle thread now and then, and that thread may wake its parked helpers.
            let may_tick = |waker: &WakerKind| matches!(waker, WakerKind::Timer | WakerKind::Event);
            let is_parked = wait.is_some_and(|wait| wait.wakers == [WakerKind::OwnThreads]);
            let process_ticks = inspected
                .waits
                .iter()
                .any(|wait| wait.wakers.contains(&WakerKind::Timer));
            let ticks = wait.is_some_and(|wait| {
                wait.wakers.iter().any(may_tick) || wait.guessed && wait.open_ended
            }) || is_parked && process_ticks;
            let now = process::thread_status(pid, *thread);
            now.is_none_or(|now| {
                (now.switches != *switches || now.state == 'R')
                    && (!ticks || inspected.debugger.is_some())
            })
        };
        let is_new =
            |child: &Pid| !shared.candidates.contains_key(child) && child.0 != std::process::id();
        let threads = process::thread_ids(pid);
        let has_grown = || {
            let is_known = |thread: &Pid| {
                *thread == pid || self.switches.iter().any(|(known, _)| known == thread)
            };
            threads.iter().any(|thread| {
                !is_known(thread) || process::children_of_thread(pid, *thread).iter().any(is_new)
            })
        };
        let is_working = processor_time(pid).saturating_sub(self.processor)
            > self.since.elapsed() / WORKING_SHARE
            || bytes_moved(pid).saturating_sub(self.bytes) >= WORKING_BYTES
            || self.switches.iter().any(has_run)
            || has_grown();
        if is_working && !inspected.stopped {
            inspected.busy = true;
            inspected.debugger = None;
        }
    }
}

/// Whether the parent has long been there, has had children before, and waits for a new one.
pub fn may_loop(parent: &Inspected, child: &Inspected, age: impl Fn(Who) -> Span) -> bool {
    let waits = parent.waits.iter().any(|wait| wait.child.is_some());
    let sleeps = child
        .waits
        .iter()
        .all(|wait| wait.wakers == [WakerKind::Timer]);
    let is_old = age(parent.process).0 > 2 * (age(child.process).0 + SHORT_LIFE.0);
    waits && sleeps && parent.has_reaped && age(child.process) < SHORT_LIFE && is_old
}

/// The names of the children of `parent`, until one comes for the second time.
pub fn watch_children(parent: Pid) -> Vec<Comm> {
    let mut seen: Vec<(Pid, Comm)> = Vec::new();
    let end = Instant::now() + LOOP_WATCH;
    let repeats = |seen: &[(Pid, Comm)]| {
        seen.len() > 2
            && seen[..seen.len() - 1]
                .iter()
                .any(|(_, name)| Some(name) == seen.last().map(|(_, name)| name))
    };
    let own_name = process::thread_status(parent, parent).map(|status| status.name);
    while Instant::now() < end && !repeats(&seen) {
        for child in process::children_of_thread(parent, parent) {
            // A child has its parent's name until its exec.
            let name = process::thread_status(child, child).map(|status| status.name);
            if let Some(name) = name.filter(|name| Some(*name) != own_name)
                && !seen.iter().any(|(known, _)| *known == child)
            {
                seen.push((child, name));
            }
        }
        thread::sleep(LOOP_LOOK);
    }
    seen.into_iter().map(|(_, name)| name).collect()
}
