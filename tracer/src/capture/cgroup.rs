//! Names the cgroup of each process.

use std::{
    ffi::OsStr,
    fs,
    os::unix::{
        ffi::OsStrExt,
        fs::{DirEntryExt, MetadataExt},
    },
    path::{Path, PathBuf},
    sync::LazyLock,
};

use rustc_hash::FxHashMap;

use crate::event::{Body, Cgroup, Found, Moved, Pid, Text};

const ROOTS: [&str; 2] = ["/sys/fs/cgroup", "/sys/fs/cgroup/unified"];
/// The search runs between two drains, so it must end soon.
pub(super) const MOST_SEARCHED: usize = 4096;

pub(super) fn root() -> Option<&'static Path> {
    static ROOT: LazyLock<Option<&Path>> = LazyLock::new(|| {
        ROOTS
            .into_iter()
            .map(Path::new)
            .find(|root| root.join("cgroup.controllers").exists())
    });
    *ROOT
}

pub(super) fn name(directory: &Path) -> Option<Text> {
    let path = Path::new("/").join(directory.strip_prefix(root()?).ok()?);
    Some(Text::new(path.as_os_str().as_bytes()))
}

pub(super) fn directory_of(pid: Pid) -> Option<PathBuf> {
    let lines = fs::read(format!("/proc/{pid}/cgroup")).ok()?;
    let path = lines
        .split(|byte| *byte == b'\n')
        .find_map(|line| line.strip_prefix(b"0::/"))?;
    Some(root()?.join(OsStr::from_bytes(path)))
}

/// The root says nothing of whose a process is.
fn telling(directory: &Path) -> Option<Cgroup> {
    name(directory)
        .filter(|path| path.bytes() != b"/")
        .map(Cgroup)
}

pub fn of(pid: Pid) -> Option<Cgroup> {
    telling(&directory_of(pid)?)
}

/// Notices when a process shows up in another cgroup than the trace has it in.
#[derive(Default)]
pub struct Moves {
    names: FxHashMap<u32, Option<Cgroup>>,
    /// What the trace has said of each live process, where that is not the root.
    told: FxHashMap<Pid, Cgroup>,
}

impl Moves {
    pub fn reset(&mut self, listing: &[Found]) {
        let live = listing.iter().filter(|found| !found.process.ended);
        self.told = live
            .filter_map(|found| Some((found.process.pid, found.cgroup.clone()?)))
            .collect();
    }

    fn name(&mut self, id: u32, member: Pid) -> Option<Cgroup> {
        if self.names.len() == MOST_SEARCHED {
            self.names.clear();
        }
        let look_up = || {
            let is_it = |directory: &PathBuf| {
                fs::metadata(directory).is_ok_and(|found| found.ino() as u32 == id)
            };
            telling(
                &directory_of(member)
                    .filter(is_it)
                    .or_else(|| find(root()?, id))?,
            )
        };
        self.names.entry(id).or_insert_with(look_up).clone()
    }

    /// `id` is that of the cgroup in which the event happened. The answer goes before the event.
    pub fn observe(&mut self, id: u32, body: &Body) -> Option<Moved> {
        let pid = match body {
            Body::Fork(fork) => fork.creator,
            Body::Exec(exec) => exec.process.pid,
            Body::Exit(exit) => exit.process.pid,
            _ => return None,
        };
        let cgroup = self.name(id, pid);
        let has_moved = self.told.get(&pid) != cgroup.as_ref();
        if has_moved {
            self.tell(pid, cgroup.clone());
        }
        match body {
            Body::Fork(fork) => self.tell(fork.process.pid, cgroup.clone()),
            Body::Exit(_) => self.tell(pid, None),
            _ => {}
        }
        has_moved.then_some(Moved { pid, cgroup })
    }

    fn tell(&mut self, pid: Pid, cgroup: Option<Cgroup>) {
        match cgroup {
            Some(cgroup) => self.told.insert(pid, cgroup),
            None => self.told.remove(&pid),
        };
    }
}

/// A cgroup's id is the inode of its directory.
pub(super) fn find(root: &Path, id: u32) -> Option<PathBuf> {
    if fs::metadata(root).ok()?.ino() as u32 == id {
        return Some(root.into());
    }
    let mut directories = vec![root.to_owned()];
    for _ in 0..MOST_SEARCHED {
        let entries = fs::read_dir(directories.pop()?)
            .into_iter()
            .flatten()
            .flatten();
        for entry in entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir())) {
            if entry.ino() as u32 == id {
                return Some(entry.path());
            }
            directories.push(entry.path());
        }
    }
    None
}
