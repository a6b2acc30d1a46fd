//! Applies `--pid`, `--sid`, `--tty` and `--uid` to events, processes and findings.
//!
//! The probes trace a superset, since they never let go of a process that has once matched.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::{
    findings::Finding,
    model::{Model, Process},
    trace::{Body, Event, Filter, Pid, Seq, View},
};

/// Folded repeats are reported within a second of their event.
const FOLDABLE: usize = 4096;

#[derive(Default)]
pub struct Selection {
    filter: Filter,
    /// The pids whose present or last user descends from `--pid`.
    family: FxHashSet<Pid>,
    root_seen: bool,
    recent: VecDeque<Seq>,
}

impl Selection {
    pub fn new(filter: Filter) -> Self {
        Self {
            filter,
            family: filter.pid.into_iter().collect(),
            ..Self::default()
        }
    }

    fn in_family(&self, pid: Pid) -> bool {
        self.filter.pid.is_none() || self.family.contains(&pid)
    }

    pub fn process(&self, process: &Process) -> bool {
        self.in_family(process.who.pid)
            && self
                .filter
                .admits(process.sid, process.terminal(), process.uid)
    }

    /// As it is now or was just before, so that its leaving shows.
    fn view(&self, model: &Model, view: &View) -> bool {
        self.in_family(view.pid) && self.filter.admits(view.sid, view.terminal(), view.uid)
            || model
                .find(view.who())
                .is_some_and(|before| self.process(before))
    }

    fn follow_family(&mut self, body: &Body) {
        let Some(root) = self.filter.pid else { return };
        match body {
            Body::Fork(fork)
                if self.family.contains(&fork.creator)
                    || fork.process.pid == root && !self.root_seen =>
            {
                self.family.insert(fork.process.pid);
            }
            Body::Fork(fork) => _ = self.family.remove(&fork.process.pid),
            Body::Found(found) if self.family.contains(&found.process.ppid) => {
                _ = self.family.insert(found.process.pid)
            }
            _ => {}
        }
        self.root_seen |= matches!(body, Body::Exit(exit) if exit.process.pid == root);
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
            self.in_family(who.pid) && self.filter.admits(finding.sid, finding.terminal(), uid)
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
