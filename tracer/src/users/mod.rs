//! Accounts, and the person behind `sudo`.

mod lookup;

use std::{env, ffi::OsString, sync::LazyLock};

use anyhow::{Context, Result};
use caps::{CapSet, Capability};
use nix::unistd::{self, Gid, Uid};

/// The variables in which sudo and its like name their caller.
pub const CALLER_VARIABLES: [&str; 4] = ["SUDO_UID", "SUDO_GID", "DOAS_USER", "PKEXEC_UID"];

#[derive(Clone)]
pub struct Account {
    pub uid: Uid,
    pub gid: Gid,
    pub groups: Vec<Gid>,
    pub entry: Option<lookup::Entry>,
}

/// The ids of the user who called sudo, run0, doas or pkexec, if that is how the tracer came to be
/// root.
fn sudo_ids() -> Option<(Uid, Gid)> {
    if !unistd::geteuid().is_root() {
        return None;
    }
    let number = |name| env::var(name).ok()?.parse::<u32>().ok();
    let by_sudo = || {
        Some((
            Uid::from_raw(number("SUDO_UID")?),
            Gid::from_raw(number("SUDO_GID")?),
        ))
    };
    let by_name = |name: OsString| {
        let account = Account::named(name.to_str()?).ok()?;
        Some((account.uid, account.gid))
    };
    // doas always sets its own variable, but may keep a SUDO_UID that the user has made up.
    let ids = match env::var_os("DOAS_USER") {
        Some(name) => by_name(name),
        None => by_sudo().or_else(|| by_name(env::var_os("PKEXEC_UID")?)),
    };
    ids.filter(|(uid, _)| !uid.is_root())
}

impl Account {
    fn new(uid: Uid, gid: Gid) -> Self {
        let entry = lookup::by_uid(uid);
        let groups = entry
            .as_ref()
            .and_then(|user| lookup::groups(&user.name, gid));
        Self {
            uid,
            gid,
            groups: groups.unwrap_or_else(|| vec![gid]),
            entry,
        }
    }

    pub fn sudo_caller() -> Option<Self> {
        static CALLER: LazyLock<Option<Account>> =
            LazyLock::new(|| sudo_ids().map(|(uid, gid)| Account::new(uid, gid)));
        CALLER.clone()
    }

    /// By name or by number.
    pub fn named(name: &str) -> Result<Self> {
        let number = name.parse().ok().map(Uid::from_raw);
        let entry = lookup::by_name(name).or_else(|| lookup::by_uid(number?));
        let ids = entry
            .map(|user| (user.uid, user.gid))
            .or(number.map(|uid| (uid, Gid::from_raw(uid.as_raw()))));
        ids.map(|(uid, gid)| Self::new(uid, gid))
            .with_context(|| format!("there is no user {name:?}"))
    }

    /// As `assume`, but this thread keeps those of the capabilities that it has. The `dormant` one
    /// has no effect until a thread raises it.
    pub fn assume_keeping(&self, wanted: &[Capability], dormant: Capability) -> Result<()> {
        nix::sys::prctl::set_keepcaps(true)?;
        self.assume()?;
        let mut permitted = caps::read(None, CapSet::Permitted)?;
        permitted.retain(|capability| wanted.contains(capability) || *capability == dormant);
        let mut effective = permitted.clone();
        effective.remove(&dormant);
        caps::set(None, CapSet::Effective, &effective)?;
        Ok(caps::set(None, CapSet::Permitted, &permitted)?)
    }

    /// Becomes this user for good.
    pub fn assume(&self) -> nix::Result<()> {
        unistd::setgroups(&self.groups)?;
        unistd::setgid(self.gid)?;
        unistd::setuid(self.uid)
    }
}

/// Does file operations as the user who called sudo: they own what is created, and a link
/// planted along the path can lead only where they may write anyway. Even a look at a path
/// belongs in here, or its error would tell the user what a closed directory holds.
pub fn as_caller<T>(act: impl FnOnce() -> T) -> T {
    let Some(caller) = Account::sudo_caller() else {
        return act();
    };
    let groups = unistd::getgroups().unwrap_or_default();
    _ = unistd::setgroups(&caller.groups);
    let gid = unistd::setfsgid(caller.gid);
    let uid = unistd::setfsuid(caller.uid);
    // CAP_SYS_PTRACE survives that, and opens the way into any directory through /proc/PID/cwd.
    let capabilities = caps::read(None, CapSet::Effective).unwrap_or_default();
    _ = caps::clear(None, CapSet::Effective);
    let result = act();
    _ = caps::set(None, CapSet::Effective, &capabilities);
    unistd::setfsuid(uid);
    unistd::setfsgid(gid);
    _ = unistd::setgroups(&groups);
    result
}

pub fn name(uid: u32) -> Option<String> {
    Some(lookup::by_uid(Uid::from_raw(uid))?.name)
}

/// The person at the keyboard, also behind sudo.
pub fn caller() -> Uid {
    sudo_ids().map_or_else(unistd::getuid, |(uid, _)| uid)
}

/// For `--uid`.
pub fn parse(text: &str) -> Result<u32, String> {
    let account = Account::named(text).or_else(|_| Account::named(&text.to_lowercase()));
    account
        .map(|account| account.uid.as_raw())
        .map_err(|_| "there is no such user on this machine; give the number".into())
}
