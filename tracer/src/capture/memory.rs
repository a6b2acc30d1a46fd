//! Finds the cgroup whose memory limit a victim of the out-of-memory killer has met.

use std::{
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use super::cgroup;
use crate::event::{MemoryShortage, Pid, Text};

/// The hierarchy of the memory controller in version 1.
const FIRST_VERSION: &str = "/sys/fs/cgroup/memory";

/// The number in a file, or the one after `key` in it.
fn counter(directory: &Path, file: &str, key: &str) -> Option<u64> {
    let text = fs::read_to_string(directory.join(file)).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix(key))?
        .trim()
        .parse()
        .ok()
}

fn shortage_in(
    root: &Path,
    directory: &Path,
    limit_reached: fn(&Path) -> Option<u64>,
) -> MemoryShortage {
    let name = |directory: &Path| {
        Some(Text::new(
            Path::new("/")
                .join(directory.strip_prefix(root).ok()?)
                .as_os_str()
                .as_bytes(),
        ))
    };
    let mut above = directory
        .ancestors()
        .take_while(|above| above.starts_with(root));
    let limited = above.find_map(|above| Some((above, limit_reached(above)?)));
    MemoryShortage {
        cgroup: name(directory),
        limited: limited.and_then(|(above, _)| name(above)),
        limit: limited.map_or(0, |(_, limit)| limit),
    }
}

fn second_version(id: u64) -> Option<MemoryShortage> {
    let root = cgroup::root()?;
    let limit_reached = |directory: &Path| {
        counter(directory, "memory.events.local", "oom ").filter(|count| *count > 0)?;
        counter(directory, "memory.max", "")
    };
    Some(shortage_in(
        root,
        &cgroup::find(root, id as u32)?,
        limit_reached,
    ))
}

fn has_lost_a_process(directory: &Path) -> bool {
    counter(directory, "memory.oom_control", "oom_kill ").is_some_and(|count| count > 0)
}

/// The one cgroup that has had a victim, if there is only one.
fn only_one_with_victim() -> Option<PathBuf> {
    let mut directories = vec![PathBuf::from(FIRST_VERSION)];
    let mut found = Vec::new();
    for _ in 0..cgroup::MOST_SEARCHED {
        let Some(directory) = directories.pop() else {
            return found.pop().filter(|_| found.is_empty());
        };
        let entries = fs::read_dir(&directory).into_iter().flatten().flatten();
        directories.extend(
            entries
                .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
                .map(|entry| entry.path()),
        );
        found.extend(Some(directory).filter(|directory| has_lost_a_process(directory)));
    }
    None
}

/// A process that is exiting no longer shows its cgroup of version 1. Its parent's is the first to try.
fn first_version(parent: Pid) -> Option<MemoryShortage> {
    let memberships = fs::read_to_string(format!("/proc/{parent}/cgroup")).unwrap_or_default();
    let of_parent = memberships
        .lines()
        .find_map(|line| line.split_once(":memory:/"));
    let of_parent = of_parent.map(|(_, path)| Path::new(FIRST_VERSION).join(path));
    let directory = of_parent
        .filter(|directory| has_lost_a_process(directory))
        .or_else(only_one_with_victim)?;
    let limit_reached = |directory: &Path| {
        let limit = counter(directory, "memory.limit_in_bytes", "")?;
        (counter(directory, "memory.max_usage_in_bytes", "")? >= limit).then_some(limit)
    };
    Some(shortage_in(
        FIRST_VERSION.as_ref(),
        &directory,
        limit_reached,
    ))
}

/// `id` is that of the victim's cgroup of version 2.
pub fn shortage(id: u64, parent: Pid) -> MemoryShortage {
    first_version(parent)
        .or_else(|| second_version(id))
        .unwrap_or_default()
}
