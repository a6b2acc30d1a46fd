//! Controlling terminals: who has one, who is in its foreground, and its modes.

use std::collections::VecDeque;

use super::{Acquisition, Act, Change, FirstModes, Handover, Model, Session, Step};
use crate::event::{
    Device, IoError, Ioctl, Modes, Open, Pgid, Pid, ReadAnomaly, Request, Sid, Stream, Streams,
    Tty, View, Who,
};

const HANDOVERS: usize = 16;
pub const MODE_CHANGES: usize = 32;
/// More terminals than a machine has; only a damaged file comes near.
const DEVICES: usize = 8192;

#[derive(Clone, Copy)]
pub struct ModeChange {
    pub act: Act,
    pub pgid: Pgid,
    pub before: Option<Modes>,
    pub after: Modes,
}

impl Model {
    /// Oldest first.
    pub fn mode_changes(&self, device: Device) -> impl DoubleEndedIterator<Item = &ModeChange> {
        self.modes.get(&device).into_iter().flatten()
    }

    pub(super) fn set_tty(&mut self, pid: Pid, tty: Option<Tty>) {
        let Some(process) = self
            .processes
            .get_mut(&pid)
            .filter(|process| process.tty != tty)
        else {
            return;
        };
        let had = std::mem::replace(&mut process.tty, tty);
        let Some(session) = self.sessions.get_mut(&process.sid) else {
            return;
        };
        session.attached =
            (session.attached + usize::from(tty.is_some())).saturating_sub(had.is_some().into());
        if tty.is_some() {
            if session.tty.is_none() {
                session.mount = None;
            }
            session.tty = tty;
            session.last_tty = tty;
        } else if session.attached == 0 {
            if let Some(device) = session.terminal() {
                self.modes.remove(&device);
            }
            session.tty = None;
            session.foreground = None;
        }
    }

    fn session_members(&self, sid: Sid) -> Vec<Pid> {
        let groups = self
            .session(sid)
            .into_iter()
            .flat_map(|session| &session.groups);
        groups
            .filter_map(|pgid| self.group(*pgid))
            .flat_map(|group| &group.members)
            .copied()
            .collect()
    }

    /// Mirrors `session_clear_tty`.
    pub(super) fn detach_session(&mut self, sid: Sid) {
        if self
            .session(sid)
            .is_some_and(|session| session.tty.is_some())
        {
            self.session_members(sid)
                .into_iter()
                .for_each(|member| self.set_tty(member, None));
        }
    }

    /// Only a leader can gain a terminal; in a view of any other process, a new one is stale.
    pub(super) fn observe_terminal(&mut self, view: &View, changed_session: bool) {
        let Some(process) = self.process(view.pid) else {
            return;
        };
        // `setsid` drops the terminal last, and a view can come before that.
        if process.tty != view.tty && !changed_session {
            if process.leads_session() {
                self.detach_session(view.sid);
                self.set_tty(view.pid, view.tty);
                if view.tty.is_some()
                    && let Some(session) = self.sessions.get_mut(&view.sid)
                {
                    session.acquisition = Some(Acquisition::Unseen);
                    session.hangup = None;
                }
            } else if view.tty.is_none() {
                self.set_tty(view.pid, None);
            }
        }
        self.observe_mount(view);
        self.observe_foreground(view);
    }

    /// `/proc` may not show which mount a session's terminal is in. Any member's event does.
    pub(super) fn observe_mount(&mut self, view: &View) {
        if view.mount.is_none() {
            return;
        }
        if let Some(process) = self.processes.get_mut(&view.pid) {
            process.mount = view.mount;
        }
        let Some(session) = self.sessions.get_mut(&view.sid) else {
            return;
        };
        if session.tty != view.tty || session.mount == view.mount {
            return;
        }
        session.mount = view.mount;
        for member in self.session_members(view.sid) {
            if let Some(member) = self.processes.get_mut(&member) {
                member.mount = view.mount;
            }
        }
    }

    pub(super) fn observe_foreground(&mut self, view: &View) {
        let Some(to) = view.foreground else { return };
        let session = self.sessions.get_mut(&view.sid);
        let Some(session) =
            session.filter(|session| session.tty == view.tty && session.foreground != Some(to))
        else {
            return;
        };
        let from = session.foreground.replace(to);
        bounded_push(
            &mut session.handovers,
            HANDOVERS,
            Handover {
                at: self.now,
                from,
                to,
                by: None,
            },
        );
        self.changes.push(Change::Foreground { sid: view.sid, to });
        if let Some(group) = self.groups.get_mut(&to) {
            group.had_terminal = true;
        }
    }

    /// The flag belongs to an open terminal, which all the jobs of a shell share.
    pub(super) fn observe_blocking(&mut self, who: Who, streams: Streams, at_exit: bool) {
        let act = self.act(who);
        let Some(process) = self.processes.get(&who.pid) else {
            return;
        };
        let Some(session) = self.sessions.get_mut(&process.sid) else {
            return;
        };
        if !streams.contains(&Stream::NonblockingTerminal) {
            if streams.contains(&Stream::Terminal) {
                session.left_nonblocking = None;
            }
            return;
        }
        let found_it_so = process.streams.contains(&Stream::NonblockingTerminal)
            || session
                .left_nonblocking
                .is_some_and(|left| process.born > Some(left.at));
        if at_exit && !found_it_so {
            session.left_nonblocking = Some(act);
        }
    }

    pub(super) fn read(&mut self, read: &crate::event::Read) {
        self.observe_actor(&read.process);
        let now = self.now;
        if read.outcome == ReadAnomaly::Closed
            && let Some(process) = self.live_mut(read.process.who())
        {
            process.dead_reads.count += 1;
            process.dead_reads.latest = now;
        }
    }

    pub(super) fn open(&mut self, open: &Open) {
        self.observe_actor(&open.process);
        let act = self.act(open.process.who());
        if let Some(session) = self.sessions.get_mut(&open.process.sid)
            && open.error.is_none()
            && matches!(session.acquisition, Some(Acquisition::Unseen))
        {
            session.acquisition = Some(Acquisition::Open(act));
        }
    }

    pub(super) fn io_error(&mut self, error: &IoError) {
        self.observe_actor(&error.process);
        let now = self.now;
        if !error.closed
            && let Some(process) = self.live_mut(error.process.who())
        {
            process
                .history
                .note(now, Step::Refused { write: error.write });
        }
    }

    pub(super) fn ioctl(&mut self, call: &Ioctl) {
        let caller = &call.process;
        self.observe_actor(caller);
        if let Some(error) = call.error {
            let now = self.now;
            if call.request == Request::TIOCSPGRP
                && let Some(process) = self.live_mut(caller.who())
            {
                process.history.note(now, Step::HandoverFailed(error));
            }
            return;
        }
        if call.controlling
            && let Some(session) = self.sessions.get_mut(&caller.sid)
        {
            session.mount = call.mount;
            if call.request == Request::TIOCSCTTY {
                session.acquisition = Some(Acquisition::Ioctl);
            }
        }
        match (call.request, call.after) {
            (Request::TIOCSPGRP, _) => self.handed_over(call),
            (Request::TIOCSCTTY, _) if call.argument == 1 => self.steal(call),
            (_, Some(after)) => self.set_modes(call, after),
            _ => {}
        }
    }

    /// The new foreground has shown in a view by now; this names who set it.
    fn handed_over(&mut self, call: &Ioctl) {
        let caller = &call.process;
        let to = self
            .translate(caller, call.argument)
            .map(Pid::as_group)
            .or(caller.foreground);
        let Some(session) = self.sessions.get_mut(&caller.sid) else {
            return;
        };
        session.managed = true;
        let latest = session
            .handovers
            .iter_mut()
            .rev()
            .take(2)
            .find(|handover| Some(handover.to) == to);
        if let Some(handover) = latest.filter(|handover| handover.from.is_some()) {
            handover.by.get_or_insert(caller.who());
        }
        // Some shells leave the handing over to the child, and only take the terminal back.
        let from = session.handovers.back().and_then(|handover| handover.from);
        let other =
            if to == Some(caller.pgid) { from } else { to }.filter(|other| *other != caller.pgid);
        let of_its_child = other
            .and_then(|other| self.latest(other.leader()))
            .is_some_and(|job| job.ppid == caller.pid);
        if let Some(process) = self.live_mut(caller.who()) {
            process.manages_jobs |= of_its_child;
        }
    }

    fn steal(&mut self, call: &Ioctl) {
        let thief = &call.process;
        let device = Device {
            tty: call.tty,
            mount: call.mount,
        };
        // A session whose mount is unknown may have another container's terminal of that number.
        let is_owner = |session: &&Session| {
            session.sid != thief.sid && session.terminal().is_some_and(|had| had.is(device))
        };
        let owners: Vec<_> = self
            .sessions()
            .filter(is_owner)
            .map(|owner| owner.sid)
            .collect();
        for from in owners {
            let members = self.session_members(from);
            let losers = self
                .listed(&members)
                .into_iter()
                .filter(|member| member.is_alive() && member.tty.is_some());
            self.changes.push(Change::Stolen {
                by: thief.who(),
                from,
                losers: losers.map(|loser| loser.who).collect(),
            });
            self.detach_session(from);
        }
    }

    fn set_modes(&mut self, call: &Ioctl, after: Modes) {
        let device = Device {
            tty: call.tty,
            mount: call.mount,
        };
        let pgid = call.process.pgid;
        let change = ModeChange {
            act: self.act(call.process.who()),
            pgid,
            before: call.before,
            after,
        };
        if let Some(process) = self.live_mut(call.process.who()) {
            process.sets_modes |= call.controlling;
        }
        if self.modes.len() == DEVICES {
            self.modes.clear();
        }
        bounded_push(self.modes.entry(device).or_default(), MODE_CHANGES, change);
        if call.controlling
            && let Some(before) = call.before
            && let Some(group) = self.groups.get_mut(&pgid)
        {
            group.first_modes.get_or_insert(FirstModes {
                device,
                modes: before,
            });
        }
    }
}

fn bounded_push<T>(queue: &mut VecDeque<T>, limit: usize, item: T) {
    if queue.len() == limit {
        queue.pop_front();
    }
    queue.push_back(item);
}
