//! Which groups are orphaned. Each group counts its ties, so no operation has to search a group.

use super::{Change, Model, OrphanedBy, Process};
use crate::event::Pid;

impl Model {
    /// The test that `will_become_orphaned_pgrp` makes of each member.
    pub(super) fn is_tie(&self, process: &Process) -> bool {
        let under_global_init = process.ppid == Pid(1) && !self.nested;
        if !process.is_alive() || under_global_init {
            return false;
        }
        match self.process(process.ppid) {
            Some(parent) => parent.sid == process.sid && parent.pgid != process.pgid,
            None => process.seen_tied,
        }
    }

    pub(super) fn retie(&mut self, pid: Pid) {
        let ties = self
            .process(pid)
            .is_some_and(|process| self.is_tie(process));
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        if process.ties == ties {
            return;
        }
        let Some(group) = self.groups.get_mut(&process.pgid) else {
            return;
        };
        if !group.members.contains(&pid) {
            return;
        }
        process.ties = ties;
        group.ties = if ties { group.ties + 1 } else { group.ties - 1 };
        self.touched.push(group.pgid);
    }

    pub(super) fn retie_family(&mut self, pid: Pid) {
        self.retie(pid);
        let children: Vec<_> = self
            .children
            .get(&pid)
            .into_iter()
            .flatten()
            .copied()
            .collect();
        for child in children {
            self.retie(child);
        }
    }

    /// Ends an operation: `cut` is to blame for each group that it orphaned.
    pub(super) fn settle(&mut self, cut: OrphanedBy) {
        while let Some(pgid) = self.touched.pop() {
            let Some(group) = self.groups.get_mut(&pgid) else {
                continue;
            };
            let orphaned = group.ties == 0 && !group.tied_outside;
            if orphaned && !group.orphaned && group.live > 0 {
                group.cut = Some(cut);
                self.changes.push(Change::Orphaned { pgid, cut });
            } else if !orphaned {
                group.cut = None;
            }
            group.orphaned = orphaned;
        }
    }
}
