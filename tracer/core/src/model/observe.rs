//! Corrects the model from the kernel's own view, which every event and snapshot carries.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{
    Change, Model, OrphanedBy, Process, State,
    inherited::{InheritedMasks, Masks},
};
use crate::event::{Found, Observable, Observed, Pid, Reason, Span, Stamp, View};

/// A stop takes a moment to reach every thread; after this, a process that acts is not stopped.
const STOPPING: Span = Span::millis(100);

#[derive(Clone, Default)]
pub struct Completeness {
    /// No event has been missed since the last whole snapshot.
    whole: bool,
    /// The processes listed so far by a snapshot that replaces the model.
    listed: Option<FxHashSet<Pid>>,
    /// The latest moment at which the model could not be trusted.
    doubt: Stamp,
    reason: Option<Reason>,
}

impl Model {
    /// Whether events may be missing between `since` and now.
    pub fn has_gap_since(&self, since: Stamp) -> bool {
        !self.completeness.whole || self.completeness.doubt >= since
    }

    pub fn is_whole(&self) -> bool {
        self.completeness.whole
    }

    /// What a snapshot of the model would list. The masks are those of each process's last fork or
    /// exec.
    pub fn listing(&self) -> Vec<Found> {
        let found = |process: &Process| Found {
            process: View {
                pid: process.who.pid,
                comm: process.who.comm,
                start: process.who.start,
                ppid: process.ppid,
                pgid: process.pgid,
                sid: process.sid,
                tty: process.tty,
                mount: process.tty.and(process.mount),
                foreground: process
                    .tty
                    .and_then(|_| self.session(process.sid)?.foreground),
                uid: process.uid,
                ns_pid: process.who.ns_pid,
                namespace: process.namespace,
                stopped: process.state == State::Stopped,
                ended: !process.is_alive(),
                tied: process.ties,
                outside: false,
            },
            args: process.program.args.to_vec(),
            cgroup: process.cgroup.clone(),
            test: process.program.test.clone(),
            truncated: process.program.truncated,
            ignored: process.masks.masks().ignored,
            blocked: process.masks.masks().blocked,
            tied_outside: self
                .group(process.pgid)
                .is_some_and(|group| group.tied_outside),
        };
        self.oldest_first().into_iter().map(found).collect()
    }

    pub(super) fn lose_track(&mut self) {
        self.completeness.whole = false;
        self.completeness.doubt = self.now;
        self.completeness.listed = None;
    }

    pub(super) fn begin_snapshot(&mut self, reason: Reason) {
        self.completeness.reason = Some(reason);
        self.completeness.listed = (!self.completeness.whole).then(FxHashSet::default);
    }

    pub(super) fn found(&mut self, found: &Found) {
        let view = &found.process;
        let Some(listed) = &mut self.completeness.listed else {
            // A snapshot runs ahead of the events in the queue, so a sound model takes little from
            // it.
            if self.completeness.reason == Some(Reason::Compat) {
                self.observe(view);
            }
            return;
        };
        listed.insert(view.pid);
        if self.live_mut(view.who()).is_none() {
            let mut process = Process::new(view, self.now);
            if self.can_observe(Observable::InheritedMasks) {
                process.masks =
                    InheritedMasks::found(Masks::new(found.ignored, found.blocked), view.who());
            }
            self.insert(process, view.tty);
        }
        self.reparent(view.pid, view.ppid);
        self.relocate(view.pid, view.pgid, view.sid);
        self.set_state(view.pid, State::of(view));
        self.set_tty(view.pid, view.tty);
        self.observe_mount(view);
        self.observe_foreground(view);
        if let Some(process) = self.live_mut(view.who()) {
            process.who = view.who();
            process.uid = view.uid;
            process.cgroup = found.cgroup.clone();
            process.seen_tied = view.tied;
            if !found.args.is_empty() {
                process.program = process.program.with_args(&found.args, found.truncated);
            }
            if found.test.is_some() {
                Arc::make_mut(&mut process.program).test = found.test.clone();
            }
        }
        if let Some(group) = self.groups.get_mut(&view.pgid) {
            group.tied_outside = found.tied_outside || view.pgid.0 == 0;
            self.touched.push(view.pgid);
        }
        self.retie(view.pid);
        self.changes
            .retain(|change| matches!(change, Change::Gone(_)));
    }

    pub(super) fn end_snapshot(&mut self) {
        let Some(listed) = self.completeness.listed.take() else {
            return;
        };
        let mut gone: Vec<_> = self
            .processes
            .keys()
            .filter(|pid| !listed.contains(pid))
            .copied()
            .collect();
        gone.sort_unstable();
        gone.into_iter().for_each(|pid| self.remove(pid));
        self.settle(OrphanedBy::Unseen(Pid(0)));
        // What changed during a gap has no known cause, and is no news.
        self.changes
            .retain(|change| matches!(change, Change::Gone(_)));
        self.completeness.whole = true;
        self.completeness.doubt = self.now;
    }

    /// A look at `/proc` is current, so it settles whether the process is stopped.
    pub(super) fn observed(&mut self, observed: &Observed) {
        let view = &observed.process;
        self.observe_actor(view);
        let Some(process) = self.live_mut(view.who()) else {
            return;
        };
        process.streams = observed.streams;
        if process.state == State::Stopped && !view.stopped {
            self.set_state(view.pid, State::Running);
        }
    }

    /// For the process that made the call: its name is current, and it is running.
    pub(super) fn observe_actor(&mut self, view: &View) {
        self.observe(view);
        let now = self.now.time;
        let Some(process) = self.live_mut(view.who()) else {
            return;
        };
        process.rename(view.who());
        // A debugger can resume a process without SIGCONT.
        if process.state == State::Stopped
            && !view.stopped
            && process
                .stop
                .as_ref()
                .is_none_or(|stop| now - stop.at.time > STOPPING)
        {
            self.set_state(view.pid, State::Running);
        }
    }

    pub(super) fn observe(&mut self, view: &View) {
        if view.ended || view.outside || view.pid == Pid(0) || view.pgid.0 == 0 && view.sid.0 != 0 {
            return;
        }
        // `setsid` changes the session and then the group, and a view can fall in between.
        let pgid = if view.sid.leader() == view.pid {
            view.pid.as_group()
        } else {
            view.pgid
        };
        // An exit is reported before the kernel reparents the children.
        let parent_is_stale = |model: &Self| {
            model
                .latest(view.ppid)
                .is_some_and(|parent| parent.end.is_some())
        };
        let Some(process) = self
            .process(view.pid)
            .filter(|process| process.who == view.who())
        else {
            let hung_up = self
                .session(view.sid)
                .is_some_and(|session| session.last_tty.is_some() && session.tty.is_none());
            self.insert(
                Process {
                    pgid,
                    ..Process::new(view, self.now)
                },
                if hung_up { None } else { view.tty },
            );
            self.observe_mount(view);
            self.observe_foreground(view);
            return self.settle(OrphanedBy::Unseen(view.pid));
        };
        if !process.is_alive() {
            return;
        }
        let mut cut = OrphanedBy::Unseen(view.pid);
        let ppid = process.ppid;
        let sid = process.sid;
        let state = process.state;
        let moved = (process.pgid, sid) != (pgid, view.sid);
        let learns_namespace = process.namespace == 0 && view.namespace != 0;
        if process.uid != view.uid || process.seen_tied != view.tied {
            let current = ppid == view.ppid || !parent_is_stale(self);
            if let Some(process) = self.live_mut(view.who()) {
                process.uid = view.uid;
                process.seen_tied = view.tied && current;
            }
            self.retie(view.pid);
        }
        if learns_namespace && let Some(process) = self.live_mut(view.who()) {
            process.namespace = view.namespace;
            self.index_inner_pid(view.pid);
        }
        if ppid != view.ppid && !parent_is_stale(self) {
            self.reparent(view.pid, view.ppid);
        }
        if moved {
            self.relocate(view.pid, pgid, view.sid);
            if sid != view.sid && view.sid.leader() == view.pid {
                cut = OrphanedBy::Setsid(self.act(view.who()));
            }
        }
        if view.stopped && state == State::Running {
            self.stop(view.who(), None);
        }
        self.observe_terminal(view, sid != view.sid);
        self.settle(cut);
    }
}
