//! Whose processes are: users, units and containers.

use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Model, Process};
use crate::event::{Cgroup, Moved, Text, User, unset};

/// Whose a process is, as far as the trace shows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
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
}
