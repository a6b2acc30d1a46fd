//! What descriptors lead to, by their links in `/proc`.

use std::{
    fs,
    io::ErrorKind,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
};

use nix::sys::stat::{major, minor};
use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statx};

use super::parse;
use crate::{
    capture::devpts,
    event::{
        Device, Pid, Stream, Streams, Tty,
        inspection::{Channel, Endpoint, FileId},
        request::Candidate,
    },
};

/// Of all processes together; reading them takes about a second. Those beyond count as unread.
pub const MOST: usize = 1 << 18;

/// The descriptors of one process.
#[derive(Clone, Copy)]
pub struct Table {
    /// A live thread. `/proc/PID/fd` is empty once the first thread has exited, and `/proc/TID/fd`
    /// is not.
    pub thread: Pid,
    terminal: Option<Device>,
}

#[derive(Default)]
pub struct Listing {
    pub channels: Vec<(u32, Channel)>,
    /// The descriptors that lead to a path or to an anonymous inode, each with its link.
    pub others: Vec<(u32, PathBuf)>,
    /// How many descriptors of any kind were read.
    pub count: usize,
    pub is_whole: bool,
}

/// A file, and whether it is a named pipe. It asks no server, so a dead network cannot hang it.
pub fn identify(path: &Path) -> Option<(FileId, bool)> {
    let wanted = StatxFlags::TYPE | StatxFlags::INO;
    let found = statx(CWD, path, AtFlags::STATX_DONT_SYNC, wanted).ok()?;
    let device = makedev(found.stx_dev_major, found.stx_dev_minor);
    let is_pipe = u32::from(found.stx_mode) & libc::S_IFMT == libc::S_IFIFO;
    Some((
        FileId {
            device,
            inode: found.stx_ino,
        },
        is_pipe,
    ))
}

pub fn lock_channel(file: FileId, lock: &parse::Lock) -> Channel {
    lock.range.map_or(Channel::Flock(file), |(first, last)| {
        Channel::RecordLock(file, first, last)
    })
}

fn inode(link: &str, kind: &str) -> Option<u32> {
    let number: u64 = link
        .strip_prefix(kind)?
        .strip_prefix(":[")?
        .strip_suffix(']')?
        .parse()
        .ok()?;
    // The probes keep the low half too.
    Some(number as u32)
}

fn number(entry: &fs::DirEntry) -> Option<u32> {
    entry.file_name().to_str()?.parse().ok()
}

impl Table {
    pub fn of(owner: &Candidate) -> Self {
        let pid = owner.who.pid;
        let is_gone = |thread: Pid| {
            fs::read_link(format!("/proc/{thread}/root"))
                .is_err_and(|error| error.kind() == ErrorKind::NotFound)
        };
        let other_thread = || {
            let threads = fs::read_dir(format!("/proc/{pid}/task")).ok()?.flatten();
            threads
                .filter_map(|entry| number(&entry).map(Pid))
                .find(|thread| !is_gone(*thread))
        };
        let thread = is_gone(pid).then(other_thread).flatten();
        Self::of_thread(owner, thread.unwrap_or(pid))
    }

    pub fn of_thread(owner: &Candidate, thread: Pid) -> Self {
        Self {
            thread,
            terminal: owner.terminal,
        }
    }

    fn path(self, descriptor: u32) -> String {
        format!("/proc/{}/fd/{descriptor}", self.thread)
    }

    pub fn link(self, descriptor: u32) -> Option<PathBuf> {
        fs::read_link(self.path(descriptor)).ok()
    }

    /// The text of `/proc/PID/fdinfo/N`.
    pub fn info(self, descriptor: u32) -> String {
        fs::read_to_string(format!("/proc/{}/fdinfo/{descriptor}", self.thread)).unwrap_or_default()
    }

    /// As `identify`.
    pub fn file(self, descriptor: u32) -> Option<(FileId, bool)> {
        identify(self.path(descriptor).as_ref())
    }

    pub fn streams(self) -> Streams {
        [0, 1, 2].map(|descriptor| {
            let Some(link) = self.link(descriptor) else {
                return Stream::Closed;
            };
            match self.channel(descriptor, &link) {
                Some(channel) => channel.stream().unwrap_or(Stream::Terminal),
                None if link == Path::new("/dev/null") => Stream::Null,
                None => Stream::Other,
            }
        })
    }

    /// What a descriptor with a path holds of `file`: its locks, or an end of a named pipe.
    pub fn held_of_file(self, descriptor: u32, file: FileId) -> Vec<Endpoint> {
        match self.file(descriptor) {
            Some((found, true)) if found == file => self
                .held(descriptor, Channel::NamedPipe(file))
                .into_iter()
                .collect(),
            Some((found, false)) if found == file => {
                let held = |lock: parse::Lock| Endpoint {
                    taker: lock.pid,
                    ..Endpoint::new(
                        descriptor,
                        lock_channel(file, &lock),
                        !lock.is_exclusive,
                        lock.is_exclusive,
                    )
                };
                parse::locks(&self.info(descriptor))
                    .into_iter()
                    .map(held)
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    /// A pipe with no name, a socket or a terminal.
    pub fn channel(self, descriptor: u32, link: &Path) -> Option<Channel> {
        let link = link.to_str()?;
        if let Some(inode) = inode(link, "pipe") {
            return Some(Channel::Pipe(inode));
        }
        if let Some(inode) = inode(link, "socket") {
            return Some(Channel::Socket(inode));
        }
        match link.strip_prefix("/dev/")? {
            "tty" => self.terminal.map(Channel::Terminal),
            "ptmx" | "pts/ptmx" => Some(Channel::Master(Device {
                tty: Tty::pts(parse::number(&self.info(descriptor), "tty-index:")?),
                mount: devpts::seen_by(self.thread),
            })),
            name => {
                name.parse::<Tty>().ok()?;
                let node = fs::metadata(self.path(descriptor)).ok()?;
                let tty = Tty::new(major(node.rdev()) as u32, minor(node.rdev()) as u32)?;
                let mount = tty.is_pty().then(|| devpts::mount(&node));
                node.file_type()
                    .is_char_device()
                    .then_some(Channel::Terminal(Device { tty, mount }))
            }
        }
    }

    /// The link's own mode shows how the file was opened.
    pub fn held(self, descriptor: u32, channel: Channel) -> Option<Endpoint> {
        let mode = fs::symlink_metadata(self.path(descriptor)).ok()?.mode();
        Some(Endpoint::new(
            descriptor,
            channel,
            mode & libc::S_IRUSR != 0,
            mode & libc::S_IWUSR != 0,
        ))
    }

    /// The channels among the first `most` descriptors.
    pub fn list(self, most: usize) -> Listing {
        let mut listing = Listing::default();
        let entries = match fs::read_dir(format!("/proc/{}/fd", self.thread)) {
            Ok(entries) => entries,
            Err(error) => {
                listing.is_whole = error.kind() == ErrorKind::NotFound;
                return listing;
            }
        };
        for entry in entries.flatten() {
            if listing.count == most {
                return listing;
            }
            listing.count += 1;
            let Some(descriptor) = number(&entry) else {
                continue;
            };
            match fs::read_link(entry.path()) {
                // Few questions are about who has a terminal open, so it is identified only then.
                Ok(link) if link.starts_with("/dev/pts") && !link.ends_with("ptmx") => {
                    listing.others.push((descriptor, link));
                }
                Ok(link) => match self.channel(descriptor, &link) {
                    Some(channel) => listing.channels.push((descriptor, channel)),
                    None => listing.others.push((descriptor, link)),
                },
                Err(error) if error.kind() == ErrorKind::PermissionDenied => return listing,
                Err(_) => {}
            }
        }
        listing.is_whole = true;
        listing
    }
}
