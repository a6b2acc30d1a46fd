//! What descriptors lead to, by their links in `/proc`.

use std::{
    fs,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::Path,
};

use nix::sys::stat::{major, minor};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Budget, peers};
use crate::{
    capture::devpts,
    trace::{
        Device, Pid, Tty,
        inspection::{Candidate, Channel, End},
    },
};

/// A line of `/proc/PID/fdinfo/N`.
pub fn info(pid: Pid, descriptor: u32, name: &str) -> Option<u32> {
    let text = fs::read_to_string(format!("/proc/{pid}/fdinfo/{descriptor}")).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix(name))?
        .trim()
        .parse()
        .ok()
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

fn channel(owner: &Candidate, descriptor: u32, link: &Path) -> Option<Channel> {
    let pid = owner.who.pid;
    let link = link.to_str()?;
    if let Some(inode) = inode(link, "pipe") {
        return Some(Channel::Pipe(inode));
    }
    if let Some(inode) = inode(link, "socket") {
        return Some(Channel::Socket(inode));
    }
    match link.strip_prefix("/dev/")? {
        "tty" => owner.terminal.map(Channel::Terminal),
        "ptmx" | "pts/ptmx" => {
            let tty = Tty::pts(info(pid, descriptor, "tty-index:")?);
            Some(Channel::Master(Device {
                tty,
                mount: devpts::seen_by(pid),
            }))
        }
        name => {
            name.parse::<Tty>().ok()?;
            let node = fs::metadata(format!("/proc/{pid}/fd/{descriptor}")).ok()?;
            let tty = Tty::new(major(node.rdev()) as u32, minor(node.rdev()) as u32)?;
            let mount = tty.is_pty().then(|| devpts::mount(&node));
            node.file_type()
                .is_char_device()
                .then_some(Channel::Terminal(Device { tty, mount }))
        }
    }
}

/// A descriptor that is waited on. `None` if no process is at its other end.
pub fn awaited(owner: &Candidate, descriptor: u32, write: bool) -> Option<End> {
    let link = fs::read_link(format!("/proc/{}/fd/{descriptor}", owner.who.pid)).ok()?;
    let channel = channel(owner, descriptor, &link)?;
    let peer = match channel {
        Channel::Socket(inode) => Some(peers::of(inode)?),
        _ => None,
    };
    Some(End {
        descriptor,
        channel,
        read: !write,
        write,
        peer,
    })
}

/// The link's own mode shows how the file was opened.
pub fn held(pid: Pid, descriptor: u32, channel: Channel) -> Option<End> {
    let mode = fs::symlink_metadata(format!("/proc/{pid}/fd/{descriptor}"))
        .ok()?
        .mode();
    Some(End {
        descriptor,
        channel,
        read: mode & libc::S_IRUSR != 0,
        write: mode & libc::S_IWUSR != 0,
        peer: None,
    })
}

/// The channels among the first `most` descriptors, and how many descriptors were read.
pub fn list(owner: &Candidate, most: usize) -> std::io::Result<(Vec<(u32, Channel)>, usize)> {
    let mut channels = Vec::new();
    let mut count = 0;
    for entry in fs::read_dir(format!("/proc/{}/fd", owner.who.pid))?
        .flatten()
        .take(most)
    {
        count += 1;
        let Some(descriptor) = entry
            .file_name()
            .to_str()
            .and_then(|name| name.parse().ok())
        else {
            continue;
        };
        match fs::read_link(entry.path()) {
            Ok(link) if link.starts_with("/dev/pts") && !link.ends_with("ptmx") => {}
            Ok(link) => channels
                .extend(channel(owner, descriptor, &link).map(|channel| (descriptor, channel))),
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                return Err(error);
            }
            Err(_) => {}
        }
    }
    Ok((channels, count))
}

struct Holder {
    pid: Pid,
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
    pub fn read(candidates: &[Candidate], budget: Budget) -> Self {
        let mut index = Self::default();
        let mut room = budget.descriptors;
        for owner in candidates {
            let pid = owner.who.pid;
            let most = room.min(budget.descriptors_each);
            let (channels, count) = match list(owner, most) {
                Ok(listing) => listing,
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => continue,
                Err(_) => (Vec::new(), most),
            };
            if count == most {
                index.unread.insert(pid);
            }
            if !channels.is_empty() {
                room -= count;
            }
            for (descriptor, channel) in channels {
                let key = if let Channel::Master(device) = channel {
                    master_key(device)
                } else {
                    channel
                };
                index.holders.entry(key).or_default().push(Holder {
                    pid,
                    descriptor,
                    channel,
                });
            }
        }
        index
    }

    pub fn serving(&self, awaited: &End) -> Vec<(Pid, End)> {
        let key = match (awaited.channel, awaited.peer) {
            (Channel::Socket(_), Some(peer)) => Channel::Socket(peer),
            (Channel::Terminal(device), _) => master_key(device),
            (channel, _) => channel,
        };
        let holders = self.holders.get(&key).into_iter().flatten();
        let ends = holders.filter_map(|holder| {
            Some((
                holder.pid,
                held(holder.pid, holder.descriptor, holder.channel)?,
            ))
        });
        ends.filter(|(_, held)| awaited.is_served_by(held))
            .collect()
    }
}
