//! What descriptors lead to, by their links in `/proc`.

use std::{
    fs,
    io::ErrorKind,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::Path,
};

use nix::sys::stat::{major, minor};
use rustc_hash::{FxHashMap, FxHashSet};

use super::peers;
use crate::{
    capture::devpts,
    event::{
        Device, Pid, Tty,
        inspection::{Candidate, Channel, Endpoint},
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
    /// How many descriptors of any kind were read.
    count: usize,
    pub is_whole: bool,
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

    /// A line of `/proc/PID/fdinfo/N`.
    pub fn info(self, descriptor: u32, name: &str) -> Option<u32> {
        let text = fs::read_to_string(format!("/proc/{}/fdinfo/{descriptor}", self.thread)).ok()?;
        text.lines()
            .find_map(|line| line.strip_prefix(name))?
            .trim()
            .parse()
            .ok()
    }

    fn channel(self, descriptor: u32, link: &Path) -> Option<Channel> {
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
                tty: Tty::pts(self.info(descriptor, "tty-index:")?),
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

    /// A descriptor that is waited on. `None` if no process is at its other end.
    pub fn awaited(self, descriptor: u32, write: bool) -> Option<Endpoint> {
        let link = fs::read_link(self.path(descriptor)).ok()?;
        let channel = self.channel(descriptor, &link)?;
        let peer = match channel {
            Channel::Socket(inode) => Some(peers::of(inode)?),
            _ => None,
        };
        Some(Endpoint {
            descriptor,
            channel,
            read: !write,
            write,
            peer,
        })
    }

    /// The link's own mode shows how the file was opened.
    pub fn held(self, descriptor: u32, channel: Channel) -> Option<Endpoint> {
        let mode = fs::symlink_metadata(self.path(descriptor)).ok()?.mode();
        Some(Endpoint {
            descriptor,
            channel,
            read: mode & libc::S_IRUSR != 0,
            write: mode & libc::S_IWUSR != 0,
            peer: None,
        })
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
                Ok(link) if link.starts_with("/dev/pts") && !link.ends_with("ptmx") => {}
                Ok(link) => {
                    let channel = self.channel(descriptor, &link);
                    listing
                        .channels
                        .extend(channel.map(|one| (descriptor, one)));
                }
                Err(error) if error.kind() == ErrorKind::PermissionDenied => return listing,
                Err(_) => {}
            }
        }
        listing.is_whole = true;
        listing
    }
}

struct Holder {
    pid: Pid,
    table: Table,
    descriptor: u32,
    channel: Channel,
}

/// Who has each pipe, socket and master open.
#[derive(Default)]
pub struct Index {
    holders: FxHashMap<Channel, Vec<Holder>>,
    /// Those with descriptors that were not read.
    pub unread: FxHashSet<Pid>,
}

/// The mount of a master may be unknown, so it is left out of the key.
fn master_key(device: Device) -> Channel {
    Channel::Master(Device {
        mount: None,
        ..device
    })
}

impl Index {
    pub fn read(candidates: &[Candidate]) -> Self {
        let mut index = Self::default();
        let mut room = MOST;
        for owner in candidates {
            let (pid, table) = (owner.who.pid, Table::of(owner));
            // One process with a huge table must leave room for the others.
            let listing = table.list(room / 2);
            room -= listing.count;
            if !listing.is_whole {
                index.unread.insert(pid);
            }
            for (descriptor, channel) in listing.channels {
                let key = match channel {
                    Channel::Master(device) => master_key(device),
                    other => other,
                };
                index.holders.entry(key).or_default().push(Holder {
                    pid,
                    table,
                    descriptor,
                    channel,
                });
            }
        }
        index
    }

    pub fn serving(&self, awaited: &Endpoint) -> Vec<(Pid, Endpoint)> {
        let key = match (awaited.channel, awaited.peer) {
            (Channel::Socket(_), Some(peer)) => Channel::Socket(peer),
            (Channel::Terminal(device), _) => master_key(device),
            (channel, _) => channel,
        };
        let holders = self.holders.get(&key).into_iter().flatten();
        let ends = holders.filter_map(|holder| {
            Some((
                holder.pid,
                holder.table.held(holder.descriptor, holder.channel)?,
            ))
        });
        ends.filter(|(_, held)| awaited.is_served_by(held))
            .collect()
    }
}
