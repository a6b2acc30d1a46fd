//! Processes that are gone. A culprit has often been reaped before the symptom shows.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Process;
use crate::trace::{Key, Pid};

/// Of each kind: a build's flood of plain exits must not push out the few that were signalled.
const KEPT: usize = 1024;

#[derive(Clone, Default)]
pub struct History {
    processes: FxHashMap<Pid, Box<Process>>,
    plain: VecDeque<Key>,
    notable: VecDeque<Key>,
}

impl History {
    pub fn get(&self, pid: Pid) -> Option<&Process> {
        self.processes.get(&pid).map(Box::as_ref)
    }

    pub fn all(&self) -> impl Iterator<Item = &Process> {
        self.processes.values().map(Box::as_ref)
    }

    /// Returns the process that this pushes out.
    pub fn add(&mut self, process: Box<Process>) -> Option<Box<Process>> {
        let notable = process.manages_jobs || process.past.received().next().is_some();
        let queue = if notable {
            &mut self.notable
        } else {
            &mut self.plain
        };
        let oldest = if queue.len() == KEPT {
            queue.pop_front()
        } else {
            None
        };
        let oldest = oldest.filter(|key| {
            self.processes
                .get(&key.0)
                .is_some_and(|old| old.who.key() == *key)
        });
        let evicted = oldest.and_then(|key| self.processes.remove(&key.0));
        queue.push_back(process.who.key());
        self.processes.insert(process.who.pid, process).or(evicted)
    }
}
