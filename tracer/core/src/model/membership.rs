//! Who is in which group and session, and whose child.

use super::{Change, Detachment, Group, Model, Process, Session, State, Step};
use crate::event::{Pgid, Pid, Sid, Tty, Who};

impl Model {
    pub(super) fn insert(&mut self, process: Process, tty: Option<Tty>) {
        let pid = process.who.pid;
        self.remove(pid);
        self.children.entry(process.ppid).or_default().insert(pid);
        if !process.is_alive() {
            self.add_zombie(process.ppid);
        }
        self.processes.insert(pid, Box::new(process));
        self.index_inner_pid(pid);
        self.join(pid);
        self.set_tty(pid, tty);
        self.retie_family(pid);
    }

    pub(super) fn index_inner_pid(&mut self, pid: Pid) {
        if let Some(inner) = self.process(pid).and_then(Process::inner_pid) {
            self.inner_pids.insert(inner, pid);
        }
    }

    /// Moves a process from the tree to the list of reaped ones.
    pub(super) fn remove(&mut self, pid: Pid) {
        let Some(ppid) = self.process(pid).map(|process| process.ppid) else {
            return;
        };
        self.leave_session(pid);
        self.disown(ppid, pid);
        let Some(mut process) = self.processes.remove(&pid) else {
            return;
        };
        if !process.is_alive() {
            self.drop_zombie(ppid);
        }
        process.state = State::Zombie;
        self.changes.push(Change::Gone(process.who));
        let is_alive = |who: Who| {
            let found = self.processes.get(&who.pid);
            found.is_some_and(|process| process.who == who && process.is_alive())
        };
        for forgotten in self.reaped.add(process, is_alive).into_iter().flatten() {
            self.forget_inner_pid(&forgotten);
        }
        self.retie_family(pid);
    }

    fn forget_inner_pid(&mut self, forgotten: &Process) {
        let Some(inner) = forgotten.inner_pid() else {
            return;
        };
        let pid = forgotten.who.pid;
        let is_reused = self
            .latest(pid)
            .is_some_and(|new| new.who.ns_pid == forgotten.who.ns_pid);
        if self.inner_pids.get(&inner) == Some(&pid) && !is_reused {
            self.inner_pids.remove(&inner);
        }
    }

    fn disown(&mut self, parent: Pid, child: Pid) {
        let Some(children) = self.children.get_mut(&parent) else {
            return;
        };
        children.remove(&child);
        if children.is_empty() {
            self.children.remove(&parent);
        }
    }

    pub(super) fn reparent(&mut self, pid: Pid, ppid: Pid) {
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        let old = std::mem::replace(&mut process.ppid, ppid);
        if !process.is_alive() {
            self.drop_zombie(old);
            self.add_zombie(ppid);
        }
        self.disown(old, pid);
        self.children.entry(ppid).or_default().insert(pid);
        self.retie(pid);
    }

    fn join(&mut self, pid: Pid) {
        let Some(process) = self.process(pid) else {
            return;
        };
        let pgid = process.pgid;
        let sid = process.sid;
        let alive = process.is_alive();
        // A group cannot span sessions, so this one ended unseen and its id is in use again.
        if let Some(stale) = self.group(pgid)
            && stale.sid != sid
        {
            for member in stale.members.clone() {
                self.remove(member);
            }
        }
        if self.group(pgid).is_none() {
            self.create_group(pgid, sid);
        }
        if let Some(group) = self.groups.get_mut(&pgid) {
            group.members.insert(pid);
            group.live += usize::from(alive);
        }
        self.touched.push(pgid);
        if let Some(leader) = self.processes.get_mut(&pgid.leader()) {
            leader.led_group = true;
        }
    }

    fn create_group(&mut self, pgid: Pgid, sid: Sid) {
        let new_session = || {
            Box::new(Session {
                sid,
                ..Session::default()
            })
        };
        let session = self.sessions.entry(sid).or_insert_with(new_session);
        session.groups.insert(pgid);
        // Until a call is seen to make it, a group of a partial trace may have other members.
        let is_whole = !self.partial || session.made.is_some() || pgid.leader() == sid.leader();
        let group = Group {
            pgid,
            sid,
            orphaned: true,
            tied_outside: pgid == Pgid(0) || !is_whole,
            had_terminal: session.foreground == Some(pgid),
            ..Group::default()
        };
        self.groups.insert(pgid, Box::new(group));
    }

    fn leave_session(&mut self, pid: Pid) {
        let Some(sid) = self.process(pid).map(|process| process.sid) else {
            return;
        };
        self.set_tty(pid, None);
        self.leave_group(pid);
        if self
            .session(sid)
            .is_some_and(|session| session.groups.is_empty())
        {
            self.sessions.remove(&sid);
        }
    }

    fn leave_group(&mut self, pid: Pid) {
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        let Some(group) = self.groups.get_mut(&process.pgid) else {
            return;
        };
        if !group.members.remove(&pid) {
            return;
        }
        group.live -= usize::from(process.is_alive());
        group.ties -= usize::from(process.ties);
        process.ties = false;
        self.touched.push(group.pgid);
        if !group.members.is_empty() {
            return;
        }
        if let Some(session) = self.sessions.get_mut(&group.sid) {
            session.groups.remove(&process.pgid);
        }
        self.groups.remove(&process.pgid);
    }

    pub(super) fn set_state(&mut self, pid: Pid, state: State) {
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        let was_alive = process.is_alive();
        process.state = state;
        if state != State::Stopped {
            process.stop = None;
        }
        if was_alive == process.is_alive() {
            return;
        }
        if let Some(group) = self.groups.get_mut(&process.pgid) {
            group.live = if was_alive {
                group.live - 1
            } else {
                group.live + 1
            };
        }
        let ppid = process.ppid;
        if was_alive {
            self.add_zombie(ppid);
        } else {
            self.drop_zombie(ppid);
        }
        self.retie(pid);
    }

    /// Puts a process in another group, perhaps of another session. The caller settles.
    pub(super) fn relocate(&mut self, pid: Pid, pgid: Pgid, sid: Sid) {
        let Some(process) = self.process(pid) else {
            return;
        };
        if process.sid != sid {
            self.change_session(pid, pgid, sid);
        } else if process.pgid != pgid {
            let step = Step::Moved {
                from: process.pgid,
                to: pgid,
                by: None,
            };
            self.leave_group(pid);
            self.arrive(pid, pgid, sid, step);
        }
    }

    fn change_session(&mut self, pid: Pid, pgid: Pgid, sid: Sid) {
        let Some(process) = self.process(pid) else {
            return;
        };
        let act = self.act(process.who);
        let detached = match process.tty {
            Some(tty) => Some(Detachment { act, tty }),
            None => self
                .session(process.sid)
                .and_then(|session| session.detached),
        };
        let step = Step::Detached {
            from: process.pgid,
            tty: process.tty,
        };
        self.leave_session(pid);
        self.arrive(pid, pgid, sid, step);
        if sid.leader() == pid
            && let Some(session) = self.sessions.get_mut(&sid)
            && let Some(group) = self.groups.get_mut(&pgid)
        {
            session.made = Some(act);
            session.detached = detached;
            group.made = Some(act);
        }
    }

    fn arrive(&mut self, pid: Pid, pgid: Pgid, sid: Sid, step: Step) {
        let founds_group = pgid.leader() == pid && self.group(pgid).is_none();
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        process.pgid = pgid;
        process.sid = sid;
        process.history.note(self.now, step);
        self.join(pid);
        self.retie_family(pid);
        if founds_group && let Some(group) = self.groups.get_mut(&pgid) {
            group.tied_outside = false;
        }
    }
}
