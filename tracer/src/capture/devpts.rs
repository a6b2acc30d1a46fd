//! Finds which devpts mount a pty is in. `/proc/PID/stat` gives only its number.

use std::{fs, os::unix::fs::MetadataExt};

use nix::sys::stat::{major, minor};

use crate::event::{Device, Mount, Pid, Tty};

/// The standard streams, and where bash, dash and zsh keep their terminal.
const LIKELY_DESCRIPTORS: [u32; 5] = [0, 1, 2, 255, 10];

pub fn mount(metadata: &fs::Metadata) -> Mount {
    Mount((major(metadata.dev()) << 20 | minor(metadata.dev())) as u32)
}

/// The mount in which the tracer's user would look for pts/N.
pub fn own() -> Option<Mount> {
    fs::metadata("/dev/pts/ptmx").ok().map(|node| mount(&node))
}

/// The mount in which that process gets its ptys.
pub fn seen_by(pid: Pid) -> Option<Mount> {
    fs::metadata(format!("/proc/{pid}/root/dev/pts/ptmx"))
        .ok()
        .map(|node| mount(&node))
}

pub fn is_node_of(path: &std::path::Path, device: Device) -> bool {
    let Ok(node) = fs::symlink_metadata(path) else {
        return false;
    };
    let tty = Tty::new(major(node.rdev()) as u32, minor(node.rdev()) as u32);
    tty == Some(device.tty) && device.mount.is_none_or(|wanted| wanted == mount(&node))
}

fn of_descriptor(pid: Pid, descriptor: u32, tty: Tty) -> Option<Mount> {
    let link = format!("/proc/{pid}/fd/{descriptor}");
    // Asking about any other file could wait for a dead network.
    if !fs::read_link(&link).ok()?.ends_with(tty.to_string()) {
        return None;
    }
    let node = fs::metadata(link).ok()?;
    let device = Tty::new(major(node.rdev()) as u32, minor(node.rdev()) as u32);
    (device == Some(tty)).then(|| mount(&node))
}

/// `None` if the process does not have its terminal open, or if its descriptors may not be read.
pub fn of_process(pid: Pid, tty: Tty) -> Option<Mount> {
    LIKELY_DESCRIPTORS
        .into_iter()
        .find_map(|descriptor| of_descriptor(pid, descriptor, tty))
}
