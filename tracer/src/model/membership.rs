//! Who is in which group and session, and which groups are orphaned.
//!
//! Each group counts its ties, so no operation has to search a group.

use super::{Change, Cut, Group, Model, Process, Session, State, What};
use crate::trace::{Pgid, Pid, Sid, Tty, event::Setpgid};

impl Model {
    pub(super) fn insert(&mut self, process: Process, tty: Option<Tty>) {
        let pid = process.who.pid;
        self.remove(pid);
        self.children.entry(process.ppid).or_default().insert(pid);
        self.processes.insert(pid, Box::new(process));
        self.index_inner_pid(pid);
        self.join(pid);
        self.set_tty(pid, tty);
        self.retie_family(pid);
    }

    /// A number means nothing in a namespace that is unknown.
    pub(super) fn index_inner_pid(&mut self, pid: Pid) {
        if let Some(process) = self
            .processes
            .get(&pid)
            .filter(|process| process.namespace != 0)
            && let Some(inner) = process.who.ns_pid
        {
            self.inner_pids.insert((process.namespace, inner), pid);
        }
    }

    /// Moves a process from the tree to the history.
    pub(super) fn remove(&mut self, pid: Pid) {
        let Some(ppid) = self.process(pid).map(|process| process.ppid) else {
            return;
        };
        self.leave(pid, true);
        self.disown(ppid, pid);
        let Some(mut process) = self.processes.remove(&pid) else {
            return;
        };
        process.state = State::Zombie;
        self.changes.push(Change::Gone(process.who));
        if let Some(old) = self.history.add(process)
            && let Some(key) = old.who.ns_pid.map(|inner| (old.namespace, inner))
            && self.inner_pids.get(&key) == Some(&old.who.pid)
            && self
                .latest(old.who.pid)
                .is_none_or(|new| new.who.ns_pid != old.who.ns_pid)
        {
            self.inner_pids.remove(&key);
        }
        self.retie_family(pid);
    }

    fn disown(&mut self, parent: Pid, child: Pid) {
        if self
            .children
            .get_mut(&parent)
            .is_some_and(|children| children.remove(&child) && children.is_empty())
        {
            self.children.remove(&parent);
        }
    }

    pub(super) fn reparent(&mut self, pid: Pid, ppid: Pid) {
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        let old = std::mem::replace(&mut process.ppid, ppid);
        self.disown(old, pid);
        self.children.entry(ppid).or_default().insert(pid);
        self.retie(pid);
    }

    fn join(&mut self, pid: Pid) {
        let Some(process) = self.process(pid) else {
            return;
        };
        let (pgid, sid, alive) = (process.pgid, process.sid, process.is_alive());
        // A group cannot span sessions, so this one ended unseen and its id is in use again.
        if let Some(stale) = self.group(pgid).filter(|group| group.sid != sid) {
            stale
                .members
                .clone()
                .into_iter()
                .for_each(|member| self.remove(member));
        }
        // Until a call is seen to make it, a group of a partial trace may have other members.
        let whole_session = self
            .session(sid)
            .is_some_and(|session| session.made.is_some());
        let tied_outside =
            pgid == Pgid(0) || self.partial && !whole_session && pgid.leader() != sid.leader();
        let fresh = || {
            Box::new(Group {
                pgid,
                sid,
                orphaned: true,
                tied_outside,
                ..Group::default()
            })
        };
        let group = self.groups.entry(pgid).or_insert_with(fresh);
        group.members.insert(pid);
        group.live += usize::from(alive);
        if group.members.len() == 1 {
            let session = self.sessions.entry(sid).or_insert_with(|| {
                Box::new(Session {
                    sid,
                    ..Session::default()
                })
            });
            session.groups.insert(pgid);
            group.had_terminal = session.foreground == Some(pgid);
        }
        self.touched.push(pgid);
        if let Some(leader) = self.processes.get_mut(&pgid.leader()) {
            leader.led_group = true;
        }
    }

    fn leave(&mut self, pid: Pid, session_too: bool) {
        if session_too {
            self.set_tty(pid, None);
        }
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        let Some(group) = self
            .groups
            .get_mut(&process.pgid)
            .filter(|group| group.members.contains(&pid))
        else {
            return;
        };
        group.members.remove(&pid);
        group.live -= usize::from(process.is_alive());
        group.ties -= usize::from(std::mem::take(&mut process.ties));
        self.touched.push(group.pgid);
        if group.members.is_empty() {
            let (pgid, sid) = (group.pgid, group.sid);
            self.groups.remove(&pgid);
            let emptied = self
                .sessions
                .get_mut(&sid)
                .is_some_and(|session| session.groups.remove(&pgid) && session.groups.is_empty());
            if emptied && (session_too || sid != process.sid) {
                self.sessions.remove(&sid);
            }
        }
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
        if was_alive != process.is_alive() {
            if let Some(group) = self.groups.get_mut(&process.pgid) {
                group.live = group.live + usize::from(process.is_alive()) - usize::from(was_alive);
            }
            self.retie(pid);
        }
    }

    /// Mirrors the test that `will_become_orphaned_pgrp` makes of each member.
    pub(super) fn is_tie(&self, process: &Process) -> bool {
        let under_global_init = process.ppid == Pid(1) && !self.nested;
        let parent = self.process(process.ppid);
        let tied = parent.map_or(process.seen_tied, |parent| {
            parent.sid == process.sid && parent.pgid != process.pgid
        });
        process.is_alive() && !under_global_init && tied
    }

    pub(super) fn retie(&mut self, pid: Pid) {
        let ties = self
            .process(pid)
            .is_some_and(|process| self.is_tie(process));
        if let Some(process) = self
            .processes
            .get_mut(&pid)
            .filter(|process| process.ties != ties)
            && let Some(group) = self
                .groups
                .get_mut(&process.pgid)
                .filter(|group| group.members.contains(&pid))
        {
            process.ties = ties;
            group.ties = if ties { group.ties + 1 } else { group.ties - 1 };
            self.touched.push(group.pgid);
        }
    }

    fn retie_family(&mut self, pid: Pid) {
        self.retie(pid);
        let children: Vec<_> = self
            .children
            .get(&pid)
            .into_iter()
            .flatten()
            .copied()
            .collect();
        children.into_iter().for_each(|child| self.retie(child));
    }

    /// Ends an operation: `cut` is to blame for each group that it orphaned.
    pub(super) fn settle(&mut self, cut: Cut) {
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

    /// Puts a process in another group, perhaps of another session. The caller settles.
    pub(super) fn relocate(&mut self, pid: Pid, pgid: Pgid, sid: Sid) {
        let Some(process) = self
            .process(pid)
            .filter(|process| (process.pgid, process.sid) != (pgid, sid))
        else {
            return;
        };
        let (from, old_sid, tty, act) = (
            process.pgid,
            process.sid,
            process.tty,
            self.act(process.who),
        );
        let detached = tty
            .map(|tty| (act, tty))
            .or_else(|| self.session(old_sid)?.detached);
        let is_new = pgid.leader() == pid && self.group(pgid).is_none();
        self.leave(pid, sid != old_sid);
        let Some(process) = self.processes.get_mut(&pid) else {
            return;
        };
        (process.pgid, process.sid) = (pgid, sid);
        process.past.note(
            act.at,
            if sid == old_sid {
                What::Moved {
                    from,
                    to: pgid,
                    by: None,
                }
            } else {
                What::Detached { from, tty }
            },
        );
        self.join(pid);
        self.retie_family(pid);
        if let Some(group) = self.groups.get_mut(&pgid) {
            group.tied_outside &= !is_new;
            if let Some(session) = self
                .sessions
                .get_mut(&sid)
                .filter(|_| sid != old_sid && sid.leader() == pid)
            {
                (session.made, session.detached, group.made) = (Some(act), detached, Some(act));
            }
        }
    }

    /// The process and the group that a `setpgid` call names.
    pub fn setpgid_intent(&self, call: &Setpgid) -> Option<(Pid, Option<Pgid>)> {
        let caller = &call.process;
        let target = call.target.or_else(|| {
            if call.pid == 0 {
                Some(caller.pid)
            } else {
                self.translate(caller, call.pid)
            }
        })?;
        let own = call.pgid == 0 || call.pgid == call.pid;
        Some((
            target,
            if own {
                Some(target)
            } else {
                self.translate(caller, call.pgid)
            }
            .map(Pid::as_group),
        ))
    }

    pub(super) fn setpgid(&mut self, call: &Setpgid) {
        self.observe_actor(&call.process);
        let Some((pid, wanted)) = self.setpgid_intent(call).filter(|_| call.error.is_none()) else {
            return;
        };
        let act = self.act(call.process.who());
        let (Some(pgid), Some(target)) = (call.target_pgid.or(wanted), self.process(pid)) else {
            return;
        };
        // If the target is elsewhere by now, a later call moved it, and that will be reported.
        if wanted.is_some_and(|wanted| wanted != pgid) || target.sid != call.process.sid {
            return;
        }
        self.relocate(pid, pgid, target.sid);
        self.settle(Cut::Setpgid(act));
        // The move may have shown in a view already; only now is it known who made it.
        let Some(target) = self.processes.get_mut(&pid) else {
            return;
        };
        let Some(from) = target.past.credit_move(act.by) else {
            return;
        };
        let children = self.children.get(&pid).into_iter().flatten();
        let affected: Vec<_> = children
            .filter_map(|child| Some(self.process(*child)?.pgid))
            .chain([from, pgid])
            .collect();
        for affected in affected {
            if let Some(group) = self
                .groups
                .get_mut(&affected)
                .filter(|group| matches!(group.cut, Some(Cut::Unseen(moved)) if moved == pid))
            {
                group.cut = Some(Cut::Setpgid(act));
            }
        }
        if let Some(group) = self.groups.get_mut(&pgid).filter(|_| pgid.leader() == pid) {
            group.made.get_or_insert(act);
        }
    }
}
