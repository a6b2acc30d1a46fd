//! Names the cgroup of a process that the out-of-memory killer chose.

use std::{
    fs,
    os::unix::{
        ffi::OsStrExt,
        fs::{DirEntryExt, MetadataExt},
    },
    path::{Path, PathBuf},
};

use crate::trace::{Text, event::Shortage};

const ROOTS: [&str; 2] = ["/sys/fs/cgroup", "/sys/fs/cgroup/unified"];
/// The search runs between two drains, so it must end soon.
const MOST_SEARCHED: usize = 4096;

/// A cgroup's id is the inode of its directory.
fn find(root: &Path, id: u64) -> Option<PathBuf> {
    if fs::metadata(root).ok()?.ino() == id {
        return Some(root.into());
    }
    let mut directories = vec![root.to_owned()];
    for _ in 0..MOST_SEARCHED {
        let entries = fs::read_dir(directories.pop()?)
            .into_iter()
            .flatten()
            .flatten();
        for entry in entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir())) {
            if entry.ino() == id {
                return Some(entry.path());
            }
            directories.push(entry.path());
        }
    }
    None
}

/// The limit of a cgroup that has run into it.
fn limit_reached(directory: &Path) -> Option<u64> {
    let events = fs::read_to_string(directory.join("memory.events.local")).ok()?;
    let count = events.lines().find_map(|line| line.strip_prefix("oom "))?;
    if count == "0" {
        return None;
    }
    fs::read_to_string(directory.join("memory.max"))
        .ok()?
        .trim()
        .parse()
        .ok()
}

pub fn shortage(id: u64) -> Shortage {
    let mut roots = ROOTS.into_iter().map(Path::new);
    let Some(root) = roots.find(|root| root.join("cgroup.controllers").exists()) else {
        return Shortage::default();
    };
    let Some(directory) = find(root, id) else {
        return Shortage::default();
    };
    let name = |directory: &Path| {
        let path = Path::new("/").join(directory.strip_prefix(root).ok()?);
        Some(Text::new(path.as_os_str().as_bytes()))
    };
    let mut shortage = Shortage {
        cgroup: name(&directory),
        ..Shortage::default()
    };
    for above in directory
        .ancestors()
        .take_while(|above| above.starts_with(root))
    {
        if let Some(limit) = limit_reached(above) {
            shortage.limited = name(above);
            shortage.limit = limit;
            break;
        }
    }
    shortage
}
