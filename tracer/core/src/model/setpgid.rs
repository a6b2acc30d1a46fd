//! What a `setpgid` call meant, and what it did.

use super::{Act, Model, OrphanedBy};
use crate::event::{Pgid, Pid, Setpgid};

/// The arguments of a call, as the tracer's namespace numbers them.
pub struct Intent {
    pub target: Pid,
    /// `None` if the number names no process that is known.
    pub group: Option<Pgid>,
}

impl Model {
    pub fn setpgid_intent(&self, call: &Setpgid) -> Option<Intent> {
        let caller = &call.process;
        let target = match call.target {
            Some(target) => target,
            None if call.pid == 0 => caller.pid,
            None => self.translate(caller, call.pid)?,
        };
        let is_own_group = call.pgid == 0 || call.pgid == call.pid;
        let leader = if is_own_group {
            Some(target)
        } else {
            self.translate(caller, call.pgid)
        };
        Some(Intent {
            target,
            group: leader.map(Pid::as_group),
        })
    }

    pub(super) fn setpgid(&mut self, call: &Setpgid) {
        self.observe_actor(&call.process);
        if call.error.is_some() {
            return;
        }
        let Some(intent) = self.setpgid_intent(call) else {
            return;
        };
        let Some(pgid) = call.target_pgid.or(intent.group) else {
            return;
        };
        let Some(target) = self.process(intent.target) else {
            return;
        };
        // If the target is elsewhere by now, a later call moved it, and that will be reported.
        if intent.group.is_some_and(|wanted| wanted != pgid) || target.sid != call.process.sid {
            return;
        }
        let act = self.act(call.process.who());
        self.relocate(intent.target, pgid, target.sid);
        self.settle(OrphanedBy::Setpgid(act));
        self.credit_move(intent.target, pgid, act);
    }

    /// The move may have shown in a view already; only now is it known who made it.
    fn credit_move(&mut self, pid: Pid, to: Pgid, act: Act) {
        let Some(target) = self.processes.get_mut(&pid) else {
            return;
        };
        let Some(from) = target.history.credit_move(act.by) else {
            return;
        };
        let mut affected = vec![from, to];
        affected.extend(self.children(pid).iter().map(|child| child.pgid));
        for pgid in affected {
            if let Some(group) = self.groups.get_mut(&pgid)
                && matches!(group.cut, Some(OrphanedBy::Unseen(moved)) if moved == pid)
            {
                group.cut = Some(OrphanedBy::Setpgid(act));
            }
        }
        if to.leader() == pid
            && let Some(group) = self.groups.get_mut(&to)
        {
            group.made.get_or_insert(act);
        }
    }
}

/// How a group came to be.
#[derive(Clone, Copy)]
pub struct GroupCreation {
    pub act: Act,
    pub had_terminal: bool,
}

impl Model {
    /// `None` if the trace did not see it.
    pub fn group_creation(&self, pgid: Pgid) -> Option<GroupCreation> {
        let group = self.group(pgid)?;
        let mut act = group.made?;
        // A shell's child often calls setpgid for itself, before it runs the program.
        if act.by.pid == pgid.leader()
            && pgid.leader() != group.sid.leader()
            && let Some(child) = self.find(act.by)
            && child.execed.is_none_or(|execed| act.at < execed)
        {
            act.by = child.creator.unwrap_or(act.by);
        }
        Some(GroupCreation {
            act,
            had_terminal: group.had_terminal,
        })
    }
}
