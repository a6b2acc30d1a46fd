//! Sessions, groups, processes and terminals, as Linux has them. Events are its only input.

mod change;
mod family;
mod group;
mod history;
mod inherited;
mod lifecycle;
mod membership;
mod observe;
mod owners;
mod pipes;
mod process;
mod program;
mod query;
mod reaped;
mod refusal;
mod sent;
mod setpgid;
mod signals;
mod terminal;
#[cfg(test)]
pub(crate) mod tests;
mod ties;

use std::{collections::VecDeque, sync::Arc};

use rustc_hash::{FxHashMap, FxHashSet};

use self::{observe::Completeness, reaped::Reaped};
use crate::event::{
    Body, Device, EndReason, Event, Header, Mount, Observable, Pgid, Pid, Sid, Span, Stamp, Time,
    View, Who,
    inspection::{Inspection, Purpose},
};

pub use self::{
    change::Change,
    group::{Acquisition, Act, Detachment, FirstModes, Group, Handover, OrphanedBy, Session},
    history::{History, Step},
    inherited::Setter,
    owners::{Owner, Owners},
    process::{End, Process, State, Stop},
    program::Program,
    query::{Answer, Handled},
    refusal::{Refusal, Suppression},
    sent::{Sent, SharedSent},
    setpgid::GroupCreation,
    terminal::{MODE_CHANGES, ModeChange},
};

#[derive(Clone, Default)]
pub struct Model {
    /// Every process that has not been reaped.
    processes: FxHashMap<Pid, Box<Process>>,
    /// Apart from the processes, since a parent may be untraced or appear after its child.
    children: FxHashMap<Pid, FxHashSet<Pid>>,
    groups: FxHashMap<Pgid, Box<Group>>,
    sessions: FxHashMap<Sid, Box<Session>>,
    /// The tracer's pid for each pid in a deeper namespace.
    inner_pids: FxHashMap<process::InnerPid, Pid>,
    modes: FxHashMap<Device, VecDeque<ModeChange>>,
    reaped: Reaped,
    /// How many zombies each parent has.
    zombies: FxHashMap<Pid, usize>,
    readers: pipes::Readers,
    /// Groups whose ties the present operation has changed.
    touched: Vec<Pgid>,
    changes: Vec<Change>,
    completeness: Completeness,
    nested: bool,
    partial: bool,
    /// The command of `tracer run`.
    command: Option<Pid>,
    observables: Vec<Observable>,
    /// The devpts mount that the tracer had.
    pub own_mount: Option<Mount>,
    /// A read from a signalfd may have been missed before this.
    last_skip: Stamp,
    /// The latest inspection that was not for a rule.
    pub inspection: Option<(Stamp, Arc<Inspection>)>,
    /// The latest fork, exec, exit, stop or loss of events.
    pub last_activity: Stamp,
    /// When `run` began to end the processes itself, and why.
    pub ending: Option<(Stamp, EndReason)>,
    pub owners: Owners,
    boot_time: Time,
    now: Stamp,
}

impl Model {
    pub fn new(header: &Header) -> Self {
        Self {
            nested: header.nested,
            partial: header.partial,
            command: header.command,
            observables: header.observables().to_vec(),
            own_mount: header.mount,
            boot_time: header.boot_time,
            ..Self::default()
        }
    }

    pub fn apply(&mut self, event: &Event) {
        self.now = event.stamp();
        self.changes.clear();
        match &event.body {
            Body::Snapshot(snapshot) => self.begin_snapshot(snapshot.reason),
            Body::Found(found) => self.found(found),
            Body::SnapshotEnd(_) => self.end_snapshot(),
            Body::Lost(_) => self.lose_track(),
            Body::Skipped(_) => self.last_skip = self.now,
            Body::Inspection(inspection) if inspection.purpose != Purpose::Rule => {
                self.inspection = Some((self.now, inspection.clone()))
            }
            Body::Ending(ending) => self.ending = Some((self.now, ending.reason)),
            Body::User(user) => self.owners.name_user(user),
            Body::Moved(moved) => self.move_to_cgroup(moved),
            Body::Read(read) => self.read(read),
            Body::Observed(observed) => self.observed(observed),
            Body::Fork(fork) => self.fork(fork),
            Body::Exec(exec) => self.exec(exec),
            Body::Test(test) => self.name_test(test),
            Body::BindError(error) => self.bind_error(error),
            Body::Exit(exit) => self.exit(exit),
            Body::Reap(reap) => self.reap(reap),
            Body::Setpgid(call) => self.setpgid(call),
            Body::Signal(signalled) => self.signal(signalled),
            Body::Deliver(deliver) => self.deliver(deliver),
            Body::Kill(call) => self.kill(call),
            Body::Take(take) => self.take(take),
            Body::Ioctl(call) => self.ioctl(call),
            Body::Open(open) => self.open(open),
            Body::IoError(error) => self.io_error(error),
            body => body
                .process()
                .into_iter()
                .for_each(|view| self.observe_actor(view)),
        }
        if matches!(
            event.body,
            Body::Fork(_) | Body::Exec(_) | Body::Exit(_) | Body::Lost(_)
        ) || self
            .changes
            .iter()
            .any(|change| matches!(change, Change::Stopped { .. }))
        {
            self.last_activity = self.now;
        }
    }

    /// What the last event changed.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// The processes that the last event took out of the tree.
    pub fn gone(&self) -> impl Iterator<Item = &Process> {
        self.changes.iter().filter_map(|change| match change {
            Change::Gone(who) => self.find(*who),
            _ => None,
        })
    }

    pub fn now(&self) -> Stamp {
        self.now
    }

    pub fn start_of(&self, process: &Process) -> Time {
        let hundredths = i64::try_from(process.who.start).unwrap_or(i64::MAX);
        let by_kernel = self.boot_time + Span(hundredths.saturating_mul(10_000));
        process.born.map_or(by_kernel, |born| born.time)
    }

    /// Whether the source of the events can see facts of this kind.
    pub fn can_observe(&self, kind: Observable) -> bool {
        self.observables.contains(&kind)
    }

    /// Whether the trace leaves some processes out.
    pub fn is_partial(&self) -> bool {
        self.partial
    }

    pub fn processes(&self) -> impl Iterator<Item = &Process> {
        self.processes.values().map(Box::as_ref)
    }

    /// Those that have left the tree, and are still remembered.
    pub fn departed(&self) -> impl Iterator<Item = &Process> {
        self.reaped.all()
    }

    /// The process that has this pid now; it may be a zombie.
    pub fn process(&self, pid: Pid) -> Option<&Process> {
        self.processes.get(&pid).map(Box::as_ref)
    }

    /// The process that has this pid, or that had it last and is still remembered.
    pub fn latest(&self, pid: Pid) -> Option<&Process> {
        self.process(pid).or_else(|| self.reaped.get(pid))
    }

    /// This very process, also a while after it was reaped.
    pub fn find(&self, who: Who) -> Option<&Process> {
        let same = |process: &&Process| process.who == who;
        self.process(who.pid)
            .filter(same)
            .or_else(|| self.reaped.get(who.pid).filter(same))
    }

    /// This very process, if it has not ended.
    pub fn alive(&self, who: Who) -> Option<&Process> {
        self.process(who.pid)
            .filter(|process| process.who == who && process.is_alive())
    }

    /// The same process under its latest name.
    pub fn renamed(&self, who: Who) -> Who {
        self.find(who).map_or(who, |process| process.who)
    }

    fn listed<'a>(&'a self, pids: impl IntoIterator<Item = &'a Pid>) -> Vec<&'a Process> {
        let mut processes: Vec<_> = pids
            .into_iter()
            .filter_map(|pid| self.process(*pid))
            .collect();
        processes.sort_unstable_by_key(|process| (process.who.start, process.who.pid));
        processes
    }

    pub fn oldest_first(&self) -> Vec<&Process> {
        self.listed(self.processes().map(|process| &process.who.pid))
    }

    pub fn children(&self, pid: Pid) -> Vec<&Process> {
        self.listed(self.children.get(&pid).into_iter().flatten())
    }

    /// Oldest first, zombies included.
    pub fn members(&self, pgid: Pgid) -> Vec<&Process> {
        self.listed(
            self.group(pgid)
                .into_iter()
                .flat_map(|group| &group.members),
        )
    }

    pub fn live_members(&self, pgid: Pgid) -> Vec<&Process> {
        let mut members = self.members(pgid);
        members.retain(|member| member.is_alive());
        members
    }

    pub fn is_command(&self, process: &Process) -> bool {
        self.command == Some(process.who.pid) && process.born.is_none()
    }

    /// The command of `tracer run`, also a while after it has ended.
    pub fn command(&self) -> Option<&Process> {
        self.latest(self.command?)
            .filter(|process| self.is_command(process))
    }

    pub fn end_of(&self, who: Who) -> Option<&End> {
        self.find(who)?.end.as_ref()
    }

    pub fn is_stopped(&self, who: Who) -> bool {
        self.alive(who)
            .is_some_and(|process| process.state == State::Stopped)
    }

    pub fn in_foreground(&self, process: &Process) -> bool {
        self.session(process.sid)
            .is_some_and(|session| session.foreground == Some(process.pgid))
    }

    pub fn group(&self, pgid: Pgid) -> Option<&Group> {
        self.groups.get(&pgid).map(Box::as_ref)
    }

    pub fn session(&self, sid: Sid) -> Option<&Session> {
        self.sessions.get(&sid).map(Box::as_ref)
    }

    pub fn sessions(&self) -> impl Iterator<Item = &Session> {
        self.sessions.values().map(Box::as_ref)
    }

    /// The tracer's pid for a number that `caller` passed to the kernel.
    pub fn translate(&self, caller: &View, number: i32) -> Option<Pid> {
        let number = Pid(number.try_into().ok()?);
        match caller.ns_pid {
            None => Some(number),
            Some(_) => self
                .inner_pids
                .get(&process::InnerPid::new(caller.namespace, number)?)
                .copied(),
        }
    }

    /// Whether the kernel shields it from signals that it has no handler for.
    pub fn is_init(who: Who) -> bool {
        who.ns_pid.unwrap_or(who.pid) == Pid(1)
    }

    fn act(&self, by: Who) -> Act {
        Act { by, at: self.now }
    }

    fn live_mut(&mut self, who: Who) -> Option<&mut Process> {
        self.processes
            .get_mut(&who.pid)
            .map(Box::as_mut)
            .filter(|process| process.who == who)
    }
}
