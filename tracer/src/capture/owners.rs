//! Names the users of processes, so that a recording can be read on another machine.

use rustc_hash::FxHashSet;

use crate::{
    event::{Text, User},
    users,
};

/// A lookup can be slow, so a program that tries one user id after another gets no more than these.
const MOST_USERS: usize = 1024;

#[derive(Default)]
pub struct Owners {
    introduced: FxHashSet<u32>,
}

impl Owners {
    /// The name of a user who is new to the trace.
    pub fn introduce(&mut self, uid: u32) -> Option<User> {
        if self.introduced.len() == MOST_USERS || !self.introduced.insert(uid) {
            return None;
        }
        Some(User {
            uid,
            name: Text::new(users::name(uid)?),
        })
    }
}
