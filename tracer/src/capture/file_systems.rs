//! Finds a full file system, on which a write to a mapped file ends in SIGBUS.

use std::{os::unix::ffi::OsStrExt, path::Path};

use nix::sys::statvfs::statvfs;
use procfs::process::{MountInfo, Process};

use crate::event::{Pid, Text};

/// To ask any other kind could wait for a dead network.
const LOCAL: [&str; 7] = ["tmpfs", "ext4", "xfs", "btrfs", "f2fs", "overlay", "zfs"];

/// `parent` is that of the process which died, and most likely sees the same mounts.
pub fn full(parent: Pid) -> Option<Text> {
    let witness = Process::new(parent.0 as i32)
        .or_else(|_| Process::myself())
        .ok()?;
    let root = format!("/proc/{}/root", witness.pid);
    let is_full = |mount: &MountInfo| {
        let path = Path::new(&root).join(
            mount
                .mount_point
                .strip_prefix("/")
                .unwrap_or(&mount.mount_point),
        );
        let is_writable =
            LOCAL.contains(&&*mount.fs_type) && mount.mount_options.contains_key("rw");
        is_writable
            && statvfs(&path).is_ok_and(|space| space.blocks() > 0 && space.blocks_available() == 0)
    };
    let mount = witness.mountinfo().ok()?.into_iter().find(is_full)?;
    Some(Text::new(mount.mount_point.as_os_str().as_bytes()))
}
