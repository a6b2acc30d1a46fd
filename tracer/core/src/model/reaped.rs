//! Processes that are gone. A culprit has often been reaped before the symptom shows.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Process;
use crate::event::{Key, Pid, Who};

/// Of each kind: a build's flood of plain exits must not push out the few that were signalled.
const KEPT: usize = 1024;

#[derive(Clone, Default)]
pub struct Reaped {
    processes: FxHashMap<Pid, Box<Process>>,
    plain: VecDeque<Key>,
    notable: VecDeque<Key>,
    /// Those that left descendants running. Each stays for as long as one of these lives.
    survived: VecDeque<Key>,
}

impl Reaped {
    pub fn get(&self, pid: Pid) -> Option<&Process> {
        self.processes.get(&pid).map(Box::as_ref)
    }

    pub fn all(&self) -> impl Iterator<Item = &Process> {
        self.processes.values().map(Box::as_ref)
    }

    fn exactly(&self, key: Key) -> Option<&Process> {
        self.get(key.0).filter(|process| process.who.key() == key)
    }

    /// Returns the processes that this pushes out.
    pub fn add(
        &mut self,
        process: Box<Process>,
        is_alive: impl Fn(Who) -> bool,
    ) -> [Option<Box<Process>>; 3] {
        let key = process.who.key();
        let expired = if !process.orphans.is_empty() {
            self.survived.push_back(key);
            self.expired_among_survived(is_alive)
        } else if process.manages_jobs || process.history.received().next().is_some() {
            [push(&mut self.notable, key), None]
        } else {
            [push(&mut self.plain, key), None]
        };
        let [first, second] = expired.map(|key| {
            let pid = self.exactly(key?)?.who.pid;
            self.processes.remove(&pid)
        });
        [first, second, self.processes.insert(key.0, process)]
    }

    /// It tries two for each one that is added, so that the queue can shrink again.
    fn expired_among_survived(&mut self, is_alive: impl Fn(Who) -> bool) -> [Option<Key>; 2] {
        [(); 2].map(|()| {
            if self.survived.len() <= KEPT {
                return None;
            }
            let oldest = self.survived.pop_front()?;
            let is_needed = self
                .exactly(oldest)
                .is_some_and(|process| process.orphans.iter().copied().any(&is_alive));
            if is_needed {
                self.survived.push_back(oldest);
                return None;
            }
            Some(oldest)
        })
    }
}

/// Returns the oldest key if the queue was full.
fn push(queue: &mut VecDeque<Key>, key: Key) -> Option<Key> {
    let oldest = if queue.len() == KEPT {
        queue.pop_front()
    } else {
        None
    };
    queue.push_back(key);
    oldest
}
