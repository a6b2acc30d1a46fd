//! Who descends from whom, also across reparenting.

use super::{Model, Process};
use crate::event::{Pid, Who};

/// The longest line of ancestors that is followed. It ends the cycles that a damaged file can hold.
pub(super) const DEEPEST: usize = 256;

impl Model {
    /// Nearest first. Reparenting does not cut the line while its members are remembered.
    pub fn ancestors<'a>(&'a self, process: &'a Process) -> impl Iterator<Item = &'a Process> {
        let parent = |child: &Process| {
            let original = child.creator.and_then(|creator| self.find(creator));
            let nearest_known = || self.command().filter(|_| child.found_adopted);
            original
                .or_else(|| self.process(child.ppid))
                .or_else(nearest_known)
        };
        std::iter::successors(parent(process), move |child| parent(child)).take(DEEPEST)
    }

    pub fn has_children(&self, pid: Pid) -> bool {
        self.children.contains_key(&pid)
    }

    pub fn zombie_count(&self, parent: Pid) -> usize {
        self.zombies.get(&parent).copied().unwrap_or(0)
    }

    pub(super) fn add_zombie(&mut self, parent: Pid) {
        *self.zombies.entry(parent).or_default() += 1;
    }

    pub(super) fn drop_zombie(&mut self, parent: Pid) {
        match self.zombie_count(parent) {
            0 | 1 => self.zombies.remove(&parent),
            count => self.zombies.insert(parent, count - 1),
        };
    }

    pub fn descends_from(&self, process: &Process, ancestor: Who) -> bool {
        // The lineage still has the ancestors that have been forgotten.
        let in_lineage = || {
            process
                .program
                .lineage()
                .any(|program| program.who == ancestor)
        };
        self.ancestors(process).any(|link| link.who == ancestor)
            || process.who != ancestor && in_lineage()
    }
}
