//! Applies the filters to events, processes and findings.
//!
//! The probes trace a superset, since they never let go of a process that has once matched.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::{
    event::{Body, Event, Filter, Found, Pid, Seq, View},
    findings::Finding,
    model::{Model, Process},
};

/// Folded repeats are reported within a second of their event.
const FOLDABLE: usize = 4096;

#[derive(Default)]
pub struct Selection {
    filter: Filter,
    /// The pids whose present or last user descends from `--pid`.
    family: FxHashSet<Pid>,
    /// The pids of `--pid` whose process has yet to end.
    roots: FxHashSet<Pid>,
    recent: VecDeque<Seq>,
}

impl Selection {
    pub fn new(filter: Filter) -> Self {
        Self {
            family: filter.roots().collect(),
            roots: filter.roots().collect(),
            filter,
            ..Self::default()
        }
    }

    fn in_family(&self, pid: Pid) -> bool {
        self.filter.pid.is_empty() || self.family.contains(&pid)
    }

    pub fn process(&self, process: &Process) -> bool {
        self.in_family(process.who.pid)
            && self
                .filter
                .admits(process.sid, process.terminal(), process.uid)
            && self.filter.admits_cgroup(process.cgroup.as_ref())
    }

    /// As it is now or was just before, so that its leaving shows.
    fn view(&self, model: &Model, view: &View) -> bool {
        // A child that is new has its parent's cgroup.
        let cgroup = || {
            model
                .find(view.who())
                .or_else(|| model.process(view.ppid))?
                .cgroup
                .as_ref()
        };
        self.in_family(view.pid)
            && self.filter.admits(view.sid, view.terminal(), view.uid)
            && (!self.filter.names_cgroup() || self.filter.admits_cgroup(cgroup()))
            || model
                .find(view.who())
                .is_some_and(|before| self.process(before))
    }

    fn follow_family(&mut self, body: &Body) {
        if self.filter.pid.is_empty() {
            return;
        }
        match body {
            Body::Fork(fork)
                if self.family.contains(&fork.creator)
                    || self.roots.contains(&fork.process.pid) =>
            {
                self.family.insert(fork.process.pid);
            }
            Body::Fork(fork) => _ = self.family.remove(&fork.process.pid),
            Body::Found(found) if self.family.contains(&found.process.ppid) => {
                _ = self.family.insert(found.process.pid)
            }
            Body::Exit(exit) => _ = self.roots.remove(&exit.process.pid),
            _ => {}
        }
    }

    /// Call it before the model sees the event.
    pub fn event(&mut self, model: &Model, event: &Event) -> bool {
        if self.filter.is_empty() {
            return true;
        }
        self.follow_family(&event.body);
        let known = |pid: Option<Pid>| {
            pid.and_then(|pid| model.latest(pid))
                .is_some_and(|process| self.process(process))
        };
        let selected = match &event.body {
            Body::Signal(signal) => {
                self.view(model, &signal.process)
                    || signal
                        .sender
                        .is_some_and(|sender| self.view(model, &sender))
            }
            Body::Found(Found {
                process, cgroup, ..
            }) if self.filter.names_cgroup() => {
                self.in_family(process.pid)
                    && self
                        .filter
                        .admits(process.sid, process.terminal(), process.uid)
                    && self.filter.admits_cgroup(cgroup.as_ref())
            }
            Body::Moved(moved) => {
                known(Some(moved.pid))
                    || self.filter.names_cgroup()
                        && self.filter.admits_cgroup(moved.cgroup.as_ref())
            }
            Body::Inspection(inspection) => inspection.about.iter().any(|pid| known(Some(*pid))),
            Body::Setpgid(call) => self.view(model, &call.process) || known(call.target),
            Body::Reap(reap) => known(reap.pid.or(reap.by)),
            Body::Folded(folded) => return self.recent.binary_search(&folded.of).is_ok(),
            body => body.process().is_none_or(|view| self.view(model, view)),
        };
        if selected {
            self.recent
                .drain(..self.recent.len().saturating_sub(FOLDABLE));
            self.recent.push_back(event.seq);
        }
        selected
    }

    pub fn finding(&self, model: &Model, finding: &Finding) -> bool {
        // A hangup takes the terminal away, so the finding's own place counts too.
        let involved = |who| {
            let process = model.find(who);
            let uid = process.map_or(u32::MAX, |process| process.uid);
            self.in_family(who.pid)
                && self.filter.admits(finding.sid, finding.terminal(), uid)
                && self.filter.admits_cgroup(finding.owner.cgroup.as_ref())
                || process.is_some_and(|process| self.process(process))
        };
        self.filter.is_empty()
            || finding
                .culprit
                .into_iter()
                .chain(finding.subjects.iter().copied())
                .any(involved)
    }
}
