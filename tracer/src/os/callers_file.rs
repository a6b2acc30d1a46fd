//! Opens a file for reading as the user who called sudo would have, with their descriptors too.

use std::{
    fs::{self, File},
    io,
    os::{
        fd::{AsRawFd, RawFd},
        unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt},
    },
    path::Path,
};

use procfs::process::Process;

use super::sys;
use crate::users::{self, Account};

/// The descriptor that a path such as `/dev/stdin` or `/dev/fd/63` stands for.
fn descriptor_of(path: &Path) -> Option<RawFd> {
    let path = path.to_str()?;
    if path == "/dev/stdin" {
        return Some(libc::STDIN_FILENO);
    }
    let number = path
        .strip_prefix("/dev/fd/")
        .or_else(|| path.strip_prefix("/proc/self/fd/"))?;
    number.parse().ok()
}

/// sudo closes descriptors for its command, but keeps them open itself. It has files of its own
/// too, so only a pipe that the caller made is taken.
fn pipe_left_with_sudo(descriptor: RawFd, caller: &Account) -> Option<File> {
    let parent = |process: &Process| Process::new(process.stat().ok()?.ppid).ok();
    // With a pty there are two, and only the outer one has the descriptors.
    let sudo = std::iter::successors(parent(&Process::myself().ok()?), parent)
        .take_while(|process| process.stat().is_ok_and(|stat| stat.comm == "sudo"))
        .last()?;
    let place = File::options()
        .read(true)
        .custom_flags(libc::O_PATH)
        .open(format!("/proc/{}/fd/{descriptor}", sudo.pid))
        .ok()?;
    let metadata = place.metadata().ok()?;
    let own_path = format!("/proc/self/fd/{}", place.as_raw_fd());
    // To open a named pipe would wait for a writer, who may have come and gone.
    let is_unnamed = fs::read_link(&own_path).is_ok_and(|name| name.is_relative());
    if !(metadata.file_type().is_fifo() && is_unnamed && metadata.uid() == caller.uid.as_raw()) {
        return None;
    }
    users::as_caller(|| File::open(own_path)).ok()
}

pub fn open(path: &Path) -> io::Result<File> {
    let error = match users::as_caller(|| File::open(path)) {
        Ok(file) => return Ok(file),
        Err(error) => error,
    };
    let Some(descriptor) = descriptor_of(path) else {
        return Err(error);
    };
    // A socket, or a pipe that another user made, can be read but not opened again.
    if let Some(copy) = sys::copy_if_inherited(descriptor) {
        return Ok(copy.into());
    }
    let Some(caller) = Account::sudo_caller() else {
        return Err(error);
    };
    pipe_left_with_sudo(descriptor, &caller).ok_or_else(|| {
        io::Error::other(format!(
            "sudo or doas has closed descriptor {descriptor}; use /dev/stdin, or name a file"
        ))
    })
}
