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

fn second_limit_reached(directory: &Path) -> Option<u64> {
    counter(directory, "memory.events.local", "oom ").filter(|count| *count > 0)?;
    counter(directory, "memory.max", "")
}

fn first_limit_reached(directory: &Path) -> Option<u64> {
    let limit = counter(directory, "memory.limit_in_bytes", "")?;
    (counter(directory, "memory.max_usage_in_bytes", "")? >= limit).then_some(limit)
}

fn second_version(id: u64) -> Option<MemoryShortage> {
    let root = cgroup::root()?;
    let directory = cgroup::find(root, id as u32)?;
    Some(shortage_in(root, &directory, second_limit_reached))
}

fn first_directory_of(pid: Pid) -> Option<PathBuf> {
    let memberships = fs::read_to_string(format!("/proc/{pid}/cgroup")).ok()?;
    let (_, path) = memberships
        .lines()
        .find_map(|line| line.split_once(":memory:/"))?;
    Some(Path::new(FIRST_VERSION).join(path))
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
    let directory = first_directory_of(parent)
        .filter(|directory| has_lost_a_process(directory))
        .or_else(only_one_with_victim)?;
    Some(shortage_in(
        FIRST_VERSION.as_ref(),
        &directory,
        first_limit_reached,
    ))
}

/// `id` is that of the victim's cgroup of version 2.
pub fn shortage(id: u64, parent: Pid) -> MemoryShortage {
    first_version(parent)
        .or_else(|| second_version(id))
        .unwrap_or_default()
}

/// Counts the victims in one cgroup, for a source that cannot see the killer act.
pub struct Victims {
    directory: PathBuf,
    is_first_version: bool,
}

impl Victims {
    /// For the cgroup that this process is in now.
    pub fn beside(pid: Pid) -> Option<Self> {
        let first = first_directory_of(pid);
        Some(Self {
            is_first_version: first.is_some(),
            directory: first.or_else(|| cgroup::directory_of(pid))?,
        })
    }

    pub fn count(&self) -> Option<u64> {
        let file = if self.is_first_version {
            "memory.oom_control"
        } else {
            "memory.events"
        };
        counter(&self.directory, file, "oom_kill ")
    }

    pub fn shortage(&self) -> Option<MemoryShortage> {
        if self.is_first_version {
            return Some(shortage_in(
                FIRST_VERSION.as_ref(),
                &self.directory,
                first_limit_reached,
            ));
        }
        Some(shortage_in(
            cgroup::root()?,
            &self.directory,
            second_limit_reached,
        ))
    }
}
