//! Looks up accounts. A static binary cannot load the machine's name services, so it reads the
//! files, and asks `getent` about the rest.

use std::{
    ffi::CString,
    path::PathBuf,
    process::{Command, Stdio},
};

use nix::unistd::{self, Gid, Uid, User};

const IS_STATIC: bool = cfg!(target_feature = "crt-static");

#[derive(Clone)]
pub struct Entry {
    pub name: String,
    pub uid: Uid,
    pub gid: Gid,
    pub dir: PathBuf,
    pub shell: PathBuf,
}

impl From<User> for Entry {
    fn from(
        User {
            name,
            uid,
            gid,
            dir,
            shell,
            ..
        }: User,
    ) -> Self {
        Self {
            name,
            uid,
            gid,
            dir,
            shell,
        }
    }
}

fn getent(database: &str, key: &str) -> Option<String> {
    let output = Command::new("/usr/bin/getent")
        .args(["--", database, key])
        .stderr(Stdio::null())
        .output()
        .ok()?;
    String::from_utf8(output.stdout).ok()
}

fn parse(line: &str) -> Option<Entry> {
    let [name, _, uid, gid, _, dir, shell] = line.trim_end().split(':').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    Some(Entry {
        name: name.into(),
        uid: Uid::from_raw(uid.parse().ok()?),
        gid: Gid::from_raw(gid.parse().ok()?),
        dir: dir.into(),
        shell: shell.into(),
    })
}

fn find_without_libc(key: &str, is_it: impl Fn(&Entry) -> bool) -> Option<Entry> {
    let file = std::fs::read("/etc/passwd").unwrap_or_default();
    let local = String::from_utf8_lossy(&file)
        .lines()
        .filter_map(parse)
        .find(&is_it);
    local.or_else(|| parse(&getent("passwd", key)?).filter(is_it))
}

pub fn by_uid(uid: Uid) -> Option<Entry> {
    if IS_STATIC {
        return find_without_libc(&uid.to_string(), |entry| entry.uid == uid);
    }
    User::from_uid(uid).ok()?.map(Entry::from)
}

pub fn by_name(name: &str) -> Option<Entry> {
    if IS_STATIC {
        return find_without_libc(name, |entry| entry.name == name);
    }
    User::from_name(name).ok()?.map(Entry::from)
}

/// With its primary one, `gid`.
pub fn groups(name: &str, gid: Gid) -> Option<Vec<Gid>> {
    if !IS_STATIC {
        return unistd::getgrouplist(&CString::new(name).ok()?, gid).ok();
    }
    let line = getent("initgroups", name)?;
    let others = line
        .split_whitespace()
        .skip(1)
        .filter_map(|number| number.parse().ok())
        .map(Gid::from_raw);
    Some(
        [gid]
            .into_iter()
            .chain(others.filter(|other| *other != gid))
            .collect(),
    )
}

#[test]
fn both_ways_find_the_same_account() {
    let own = by_uid(Uid::from_raw(0)).unwrap();
    for found in [
        find_without_libc("root", |entry| entry.name == "root"),
        parse(&getent("passwd", "0").unwrap()),
    ] {
        assert!(found.is_some_and(|found| found.uid == own.uid && found.dir == own.dir));
    }
}
