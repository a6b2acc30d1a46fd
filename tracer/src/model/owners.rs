//! Whose processes are: the names of users.

use rustc_hash::FxHashMap;

use crate::trace::{Text, event::User};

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
