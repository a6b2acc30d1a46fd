//! Keeps track of 32-bit processes, whose calls the per-call tracepoints skip.

use rustc_hash::FxHashSet;

use crate::event::{Body, Pid, Span, Time};

/// Attaching takes milliseconds and a snapshot, so a run of short programs shares one.
const LINGER: Span = Span::millis(10_000);

#[derive(Default)]
pub struct CompatProcesses {
    pids: FxHashSet<Pid>,
    wanted_until: Time,
}

impl CompatProcesses {
    pub fn reset(&mut self, pids: impl Iterator<Item = Pid>) {
        self.pids = pids.collect();
    }

    pub fn observe(&mut self, body: &Body, now: Time) {
        match body {
            Body::Exec(exec) if exec.compat => _ = self.pids.insert(exec.process.pid),
            _ if self.pids.is_empty() => return,
            Body::Fork(fork) if self.pids.contains(&fork.creator) => {
                _ = self.pids.insert(fork.process.pid)
            }
            Body::Exec(exec) => _ = self.pids.remove(&exec.process.pid),
            Body::Exit(exit) => _ = self.pids.remove(&exit.process.pid),
            _ => {}
        }
        self.wanted_until = now + LINGER;
    }

    pub fn wanted(&self, now: Time) -> bool {
        !self.pids.is_empty() || now < self.wanted_until
    }
}
