//! The person behind `sudo`.

use std::{env, ffi::CString};

use anyhow::{Context, Result};
use nix::unistd::{self, Gid, Uid, User};

#[derive(Clone)]
pub struct Account {
    pub uid: Uid,
    pub gid: Gid,
    pub groups: Vec<Gid>,
    pub entry: Option<User>,
}

/// The ids of the user who called sudo, if that is how the tracer came to be root.
fn sudo_ids() -> Option<(Uid, Gid)> {
    let number = |name| env::var(name).ok()?.parse::<u32>().ok();
    let ids = (
        Uid::from_raw(number("SUDO_UID")?),
        Gid::from_raw(number("SUDO_GID")?),
    );
    (unistd::geteuid().is_root() && !ids.0.is_root()).then_some(ids)
}

impl Account {
    fn new(uid: Uid, gid: Gid) -> Self {
        let entry = User::from_uid(uid).ok().flatten();
        let groups = entry
            .as_ref()
            .and_then(|user| unistd::getgrouplist(&CString::new(&*user.name).ok()?, gid).ok());
        Self {
            uid,
            gid,
            groups: groups.unwrap_or_else(|| vec![gid]),
            entry,
        }
    }

    pub fn sudo_caller() -> Option<Self> {
        sudo_ids().map(|(uid, gid)| Self::new(uid, gid))
    }

    /// By name or by number.
    pub fn named(name: &str) -> Result<Self> {
        let number = name.parse().ok().map(Uid::from_raw);
        let entry = User::from_name(name)
            .ok()
            .flatten()
            .or_else(|| User::from_uid(number?).ok()?);
        let ids = entry
            .map(|user| (user.uid, user.gid))
            .or(number.map(|uid| (uid, Gid::from_raw(uid.as_raw()))));
        ids.map(|(uid, gid)| Self::new(uid, gid))
            .with_context(|| format!("there is no user {name:?}"))
    }

    /// Becomes this user for good.
    pub fn assume(&self) -> nix::Result<()> {
        unistd::setgroups(&self.groups)?;
        unistd::setgid(self.gid)?;
        unistd::setuid(self.uid)
    }
}

/// Does file operations as the user who called sudo: they own what is created, and a link
/// planted along the path can lead only where they may write anyway.
pub fn as_caller<T>(act: impl FnOnce() -> T) -> T {
    let Some(caller) = Account::sudo_caller() else {
        return act();
    };
    let groups = unistd::getgroups().unwrap_or_default();
    _ = unistd::setgroups(&caller.groups);
    let gid = unistd::setfsgid(caller.gid);
    let uid = unistd::setfsuid(caller.uid);
    let result = act();
    unistd::setfsuid(uid);
    unistd::setfsgid(gid);
    _ = unistd::setgroups(&groups);
    result
}

pub fn name(uid: u32) -> Option<String> {
    Some(User::from_uid(Uid::from_raw(uid)).ok()??.name)
}

/// The person at the keyboard, also behind sudo.
pub fn caller() -> Uid {
    sudo_ids().map_or_else(unistd::getuid, |(uid, _)| uid)
}
