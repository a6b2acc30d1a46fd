//! Fork, exec, exit and reaping.

use std::sync::Arc;

use super::{
    Act, Change, End, Model, OrphanedBy, Process, Program, State, Step,
    inherited::Masks,
    process::{ChildEnd, InnerPid, Reaper, SignalledDescendant},
};
use crate::event::{
    BindError, Exec, Exit, Fork, Observable, Outcome, Pid, Reap, Signal, SignalSet, Stream, Test,
    View, Who,
};

impl Model {
    pub(super) fn fork(&mut self, fork: &Fork) {
        self.observe(&fork.process);
        let now = self.now;
        let Some(child) = self.live_mut(fork.process.who()) else {
            return;
        };
        child.born = Some(now);
        if fork.creator == Pid(0) && !self.can_observe(Observable::Lifecycle) {
            return self.adopt_unseen(fork.process.who());
        }
        // Only a damaged file has a process fork itself.
        if fork.creator == fork.process.pid {
            return;
        }
        let [Some(creator), Some(child)] = self
            .processes
            .get_disjoint_mut([&fork.creator, &fork.process.pid])
        else {
            return;
        };
        creator.last_fork = Some(now);
        creator.forked_ignoring_stops =
            fork.ignored.contains(Signal::SIGTSTP) && fork.ignored.contains(Signal::SIGTTOU);
        child.creator = Some(creator.who);
        child.cgroup = creator.cgroup.clone();
        child.program = creator.program.clone();
        child.compat = creator.compat;
        child.streams = creator.streams;
        if self.observables.contains(&Observable::InheritedMasks) {
            let parent = Act {
                by: creator.who,
                at: now,
            };
            child.masks = creator
                .masks
                .at_fork(Masks::new(fork.ignored, fork.blocked), parent);
        }
        child.ignored_at_exec = creator.ignored_at_exec;
        child.ignored_since = creator.ignored_since;
    }

    /// All that is known of its origin is that it descends from the command.
    fn adopt_unseen(&mut self, who: Who) {
        let Some((command, program)) = self
            .command()
            .map(|command| (command.who, command.program.clone()))
        else {
            return;
        };
        if let Some(orphan) = self.live_mut(who) {
            orphan.found_adopted = true;
            orphan.program = program;
        }
        self.add_orphans(command, &[who]);
    }

    pub(super) fn exec(&mut self, exec: &Exec) {
        let author = self.find(exec.process.who()).map(Process::author);
        self.observe_actor(&exec.process);
        self.readers.note(exec.streams[0], exec.process.who());
        self.observe_blocking(exec.process.who(), exec.streams, false);
        let now = self.now;
        let command = self.command;
        let Some(process) = self.live_mut(exec.process.who()) else {
            return;
        };
        // A wrapper that undoes nohup and then execs is still the process that nohup was for.
        let before = if process.execed.is_some() {
            process.ignored_at_exec
        } else {
            SignalSet::default()
        };
        process.ignored_at_exec = SignalSet(before.0 | exec.ignored.0);
        if process.ignored_at_exec != before {
            process.ignored_since = now;
        }
        let setter = Act {
            by: author.unwrap_or(process.who),
            at: now,
        };
        process.masks = process
            .masks
            .at_exec(Masks::new(exec.ignored, exec.blocked), setter);
        process.streams = exec.streams;
        process.compat = exec.compat;
        let program = Program::found(process.who, &exec.args, exec.truncated);
        // Until its first exec, the command of `run` is a copy of the tracer.
        let is_first =
            command == Some(process.who.pid) && process.born.or(process.execed).is_none();
        process.program = if is_first {
            program.into()
        } else {
            program.started_by(&process.program)
        };
        process.execed = Some(now);
    }

    pub(super) fn name_test(&mut self, test: &Test) {
        if let Some(process) = self.live_mut(test.process.who()) {
            Arc::make_mut(&mut process.program).test = test.name.clone();
        }
    }

    pub(super) fn bind_error(&mut self, error: &BindError) {
        self.observe_actor(&error.process);
        let now = self.now;
        if let Some(process) = self.live_mut(error.process.who()) {
            process
                .history
                .note(now, Step::AddressInUse(Arc::new(error.clone())));
        }
    }

    /// A reaper may itself have exited since the probe looked for it.
    fn living_reaper(&self, first: Option<Reaper>) -> Option<Reaper> {
        std::iter::successors(first, |reaper| self.reaper_of(reaper.pid))
            .take(64)
            .last()
    }

    fn reaper_of(&self, ended: Pid) -> Option<Reaper> {
        self.latest(ended)?.end.as_ref()?.reaper
    }

    pub(super) fn exit(&mut self, exit: &Exit) {
        let who = exit.process.who();
        // Two threads can both report that they are the last.
        if self
            .live_mut(who)
            .is_none_or(|process| process.end.is_some())
        {
            return;
        }
        self.observe_actor(&View {
            ended: false,
            stopped: false,
            ..exit.process
        });
        let reaper = exit.heir.map(|pid| Reaper {
            pid,
            discards: exit.heir_discards,
        });
        let reaper = self
            .living_reaper(reaper)
            .filter(|reaper| reaper.pid != who.pid);
        // A parent that is exiting too will pass it on, so the parent's reaper has a say.
        let discarded = exit.parent_discards
            || self
                .living_reaper(self.reaper_of(exit.process.ppid))
                .is_some_and(|reaper| reaper.discards);
        let Some(process) = self.process(who.pid) else {
            return;
        };
        let end = self.end(process, exit, reaper);
        let input = if end.streams[0] == Stream::Closed {
            process.streams[0]
        } else {
            end.streams[0]
        };
        self.readers.note(input, who);
        self.observe_blocking(who, exit.streams, true);
        self.tell_parent(who, &end, discarded);
        let Some(process) = self.live_mut(who) else {
            return;
        };
        process.end = Some(end);
        let pgid = process.pgid;
        let sid = process.sid;
        let leads_session = process.leads_session();
        self.set_state(who.pid, State::Zombie);
        let children = self.reparent_children(who, reaper);
        if leads_session {
            self.detach_session(sid);
        }
        self.hand_up_orphans(who, &children);
        self.changes.push(Change::Ended { who, children });
        if let Some(group) = self.groups.get_mut(&pgid)
            && group.live == 0
        {
            let first_modes = group.first_modes.take();
            self.changes.push(Change::GroupEnded {
                pgid,
                sid,
                first_modes,
            });
        }
        if discarded {
            self.remove(who.pid);
        }
        self.settle(OrphanedBy::Exit(self.act(who)));
    }

    fn end(&self, process: &Process, exit: &Exit, reaper: Option<Reaper>) -> End {
        let mut received = process.history.received();
        let killed_by = received
            .find(|sent| Some(sent.signal) == exit.signal && sent.result == Outcome::Queued);
        let status = exit.signal.or(exit.code.and_then(Signal::of_status));
        let repeated = process
            .signalled_descendant
            .filter(|news| Some(news.signal) == status);
        End {
            at: self.now,
            code: exit.code,
            signal: exit.signal,
            killed_by: killed_by.cloned(),
            core: exit.core,
            read_key: exit.read_key,
            had_terminal: exit.process.tty.is_some(),
            full_file_system: exit.full_file_system.clone(),
            oom: exit.oom.clone(),
            repeats: repeated.map(|news| news.victim),
            streams: exit.streams,
            reaper,
        }
    }

    fn tell_parent(&mut self, who: Who, end: &End, discarded: bool) {
        let Some(child) = self.process(who.pid) else {
            return;
        };
        let (ppid, born) = (child.ppid, child.born);
        let was_signalled =
            !end.read_key && child.history.received().any(|sent| sent.signal.is_fatal());
        let Some(parent) = self.processes.get_mut(&ppid) else {
            return;
        };
        parent.last_child = Some(ChildEnd {
            at: end.at,
            born,
            code: end.code,
            was_signalled,
            discarded,
        });
        let status = end.signal.or(end.code.and_then(Signal::of_status));
        if let Some(signal) = status
            && (end.signal.is_some() || end.repeats.is_some())
        {
            parent.signalled_descendant = Some(SignalledDescendant {
                victim: end.repeats.unwrap_or(who),
                signal,
            });
        }
    }

    /// Keeps reparenting from hiding descendants: the nearest live ancestor learns of them.
    fn hand_up_orphans(&mut self, who: Who, children: &[Who]) {
        self.add_orphans(who, children);
        let Some(ended) = self.find(who).filter(|ended| !ended.orphans.is_empty()) else {
            return;
        };
        let ancestor = std::iter::successors(Some(ended), |link| self.find(link.creator?))
            .take(super::family::DEEPEST)
            .find(|link| link.is_alive());
        if let Some(ancestor) = ancestor {
            self.add_orphans(ancestor.who, &ended.orphans.clone());
        }
    }

    fn add_orphans(&mut self, to: Who, more: &[Who]) {
        if more.is_empty() {
            return;
        }
        let Some(process) = self.live_mut(to) else {
            return;
        };
        let mut orphans = std::mem::take(&mut process.orphans);
        // Dropping the dead only when the list has to grow keeps the cost of an exit constant.
        if orphans.len() + more.len() > orphans.capacity() {
            orphans.retain(|orphan| self.alive(*orphan).is_some());
            orphans.reserve(orphans.len() + more.len());
        }
        orphans.extend(more);
        if let Some(process) = self.live_mut(to) {
            process.orphans = orphans;
        }
    }

    /// Its exit said that it would leave no zombie, but it got another parent, or its parent had a
    /// change of mind.
    pub(super) fn undiscard(&mut self, child: Who, parent: Pid) {
        let discarded = self
            .find(child)
            .filter(|gone| self.process(child.pid).is_none() && gone.end.is_some());
        if let Some(gone) = discarded.cloned() {
            self.insert(
                Process {
                    ppid: parent,
                    tty: None,
                    ties: false,
                    ..gone
                },
                None,
            );
            let tty = self
                .process(child.pid)
                .and_then(|zombie| self.session(zombie.sid)?.tty);
            self.set_tty(child.pid, tty);
            self.settle(OrphanedBy::Unseen(child.pid));
        }
    }

    /// Mirrors `forget_original_parent`. Returns the children that are alive.
    fn reparent_children(&mut self, from: Who, reaper: Option<Reaper>) -> Vec<Who> {
        let children: Vec<_> = self
            .children(from.pid)
            .into_iter()
            .map(|child| (child.who, child.is_alive()))
            .collect();
        // A namespace's init has no reaper: it kills its children, and reaps them itself.
        if reaper.is_some() || !Self::is_init(from) {
            let (to, now) = (reaper.map_or(Pid(0), |reaper| reaper.pid), self.now);
            for (who, alive) in &children {
                if let Some(child) = self.live_mut(*who) {
                    child.seen_tied = false;
                    child.creator.get_or_insert(from);
                    child.history.note(now, Step::Adopted { from, to });
                }
                self.reparent(who.pid, to);
                if reaper.is_some_and(|reaper| reaper.discards) && !alive {
                    self.remove(who.pid);
                }
            }
        }
        children
            .into_iter()
            .filter_map(|(who, alive)| alive.then_some(who))
            .collect()
    }

    /// Its parent has ended too, and the trace did not name the reaper.
    fn parent_is_uncertain(&self, process: &Process) -> bool {
        process.ppid == Pid(0)
            || self
                .latest(process.ppid)
                .is_some_and(|parent| !parent.is_alive())
    }

    pub(super) fn reap(&mut self, reap: &Reap) {
        let pid = reap.pid.or_else(|| {
            let (waiter, inner) = (self.process(reap.by?)?, reap.ns_pid?);
            self.inner_pids
                .get(&InnerPid::new(waiter.namespace, inner)?)
                .copied()
        });
        let Some(process) = pid.and_then(|pid| self.process(pid)) else {
            return;
        };
        let is_gone = match reap.start {
            // A late report may be of the pid's last user.
            Some(start) => start == process.who.start,
            // A wait also returns for a stop, and a debugger's only hands the zombie back to its
            // parent.
            None => {
                !process.is_alive()
                    && (reap.by == Some(process.ppid) || self.parent_is_uncertain(process))
            }
        };
        if is_gone {
            let pid = process.who.pid;
            self.remove(pid);
            self.settle(OrphanedBy::Unseen(pid));
        }
    }
}
