//! Whose processes are: users, units and containers.

use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Model, Process, Sent};
use crate::event::{Cgroup, Moved, Origin, Text, User, unset};

/// Whose a process is, as far as the trace shows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, JsonSchema)]
pub struct Owner {
    #[serde(default, skip_serializing_if = "unset")]
    pub user: Option<Text>,
    #[serde(default, skip_serializing_if = "unset")]
    pub cgroup: Option<Cgroup>,
    #[serde(default, skip_serializing_if = "unset")]
    pub unit: Option<Text>,
    #[serde(default, skip_serializing_if = "unset")]
    pub container: Option<Text>,
}

impl Owner {
    /// Its container, or else its unit.
    pub fn home(&self) -> Option<String> {
        let container = self.container.as_ref().map(|id| format!("container {id}"));
        container.or_else(|| self.unit.as_ref().map(Text::to_string))
    }

    /// "ana in nginx.service".
    pub fn describe(&self) -> Option<String> {
        match (&self.user, self.home()) {
            (Some(user), Some(home)) => Some(format!("{user} in {home}")),
            (user, home) => home.or_else(|| user.as_ref().map(Text::to_string)),
        }
    }
}

#[derive(Clone, Default)]
pub struct Owners {
    users: FxHashMap<u32, Text>,
}

impl Owners {
    pub(super) fn name_user(&mut self, user: &User) {
        self.users.insert(user.uid, user.name.clone());
    }

    pub fn user(&self, uid: u32) -> Option<&Text> {
        self.users.get(&uid)
    }
}

/// A signal with which systemd stops a unit.
pub struct UnitStop<'a> {
    pub sent: &'a Sent,
    pub cgroup: &'a Cgroup,
}

impl Model {
    pub(super) fn move_to_cgroup(&mut self, moved: &Moved) {
        if let Some(process) = self.processes.get_mut(&moved.pid) {
            process.cgroup = moved.cgroup.clone();
        }
    }

    pub fn owner(&self, process: &Process) -> Owner {
        let cgroup = process.cgroup.as_ref();
        Owner {
            user: self.owners.user(process.uid).cloned(),
            cgroup: cgroup.cloned(),
            unit: cgroup.and_then(Cgroup::unit),
            container: cgroup.and_then(Cgroup::container),
        }
    }

    fn as_unit_stop<'a>(&'a self, sent: &'a Sent) -> Option<UnitStop<'a>> {
        let sender = sent
            .sent_by()
            .filter(|sender| sent.origin == Origin::Process && sender.comm.bytes() == b"systemd")?;
        let home = self
            .find(sender)
            .and_then(|manager| manager.cgroup.as_ref()?.unit());
        // The manager of a user's units is no pid 1, but has the same scope.
        let is_manager =
            Self::is_init(sender) || home.is_some_and(|unit| unit.bytes() == b"init.scope");
        let cgroup = self
            .find(sent.target())?
            .cgroup
            .as_ref()
            .filter(|cgroup| cgroup.unit().is_some())?;
        (is_manager && sent.signal.terminates()).then_some(UnitStop { sent, cgroup })
    }

    pub fn stop_behind<'a>(&'a self, process: &'a Process) -> Option<UnitStop<'a>> {
        self.unit_stop(process.end.as_ref()?.cause.as_ref()?)
    }

    /// The stop behind a signal: it was sent for that, was passed on, or is the hangup of a
    /// terminal whose keeper was stopped.
    pub fn unit_stop<'a>(&'a self, sent: &'a Sent) -> Option<UnitStop<'a>> {
        let direct = |sent: &'a Sent| sent.chain().find_map(|link| self.as_unit_stop(link));
        direct(sent).or_else(|| direct(self.end_of(sent.hangup()?.sent_by()?)?.cause.as_ref()?))
    }
}
