//! Who has each pipe, socket, master and file open.

use std::{
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStrExt,
    path::Path,
};

use rustc_hash::{FxHashMap, FxHashSet};

use super::descriptors::{self, Table};
use crate::event::{
    Device, Pid,
    inspection::{Channel, Endpoint, FileId},
    request::Candidate,
};

#[derive(Clone, Copy)]
pub struct Opener {
    pub pid: Pid,
    pub table: Table,
    pub descriptor: u32,
}

#[derive(Default)]
pub struct Index {
    channels: FxHashMap<Channel, Vec<(Opener, Channel)>>,
    /// By the last part of the path, which is the same in every mount namespace. Only these files
    /// are then asked for their identity.
    files: FxHashMap<OsString, Vec<Opener>>,
    /// Those with descriptors that were not read.
    pub unread: FxHashSet<Pid>,
}

fn file_name(path: &Path) -> OsString {
    let name = path.file_name().unwrap_or_default().as_bytes();
    OsStr::from_bytes(name.strip_suffix(b" (deleted)").unwrap_or(name)).to_owned()
}

impl Index {
    pub fn read(candidates: &[Candidate]) -> Self {
        let mut index = Self::default();
        let mut room = descriptors::MOST;
        for owner in candidates {
            let (pid, table) = (owner.who.pid, Table::of(owner));
            // One process with a huge table must leave room for the others.
            let listing = table.list(room / 2);
            room -= listing.count;
            if !listing.is_whole {
                index.unread.insert(pid);
            }
            let opener = |descriptor| Opener {
                pid,
                table,
                descriptor,
            };
            for (descriptor, channel) in listing.channels {
                index
                    .channels
                    .entry(channel.key())
                    .or_default()
                    .push((opener(descriptor), channel));
            }
            for (descriptor, link) in listing.others {
                index
                    .files
                    .entry(file_name(&link))
                    .or_default()
                    .push(opener(descriptor));
            }
        }
        index
    }

    pub fn holding(&self, key: Channel) -> Vec<(Pid, Endpoint)> {
        let holders = self.channels.get(&key).into_iter().flatten();
        let held = |(opener, channel): &(Opener, Channel)| {
            Some((opener.pid, opener.table.held(opener.descriptor, *channel)?))
        };
        holders.filter_map(held).collect()
    }

    /// Those that have this pty open as a terminal.
    pub fn holding_terminal(&self, device: Device) -> Vec<(Pid, Endpoint)> {
        let path = Path::new("/dev").join(device.tty.to_string());
        let named = self.files.get(&file_name(&path)).into_iter().flatten();
        let held = |&Opener {
                        pid,
                        table,
                        descriptor,
                    }: &Opener| {
            let link = table.link(descriptor).filter(|link| *link == path)?;
            Some((
                pid,
                table.held(descriptor, table.channel(descriptor, &link)?)?,
            ))
        };
        named.filter_map(held).collect()
    }

    pub fn openers(&self, file: FileId, path: &Path) -> Vec<Opener> {
        let named = self.files.get(&file_name(path)).into_iter().flatten();
        let has_it = |opener: &Opener| {
            opener
                .table
                .file(opener.descriptor)
                .is_some_and(|(found, _)| found == file)
        };
        named.copied().filter(has_it).collect()
    }

    /// The holders of the locks of a file, or of the ends of a named pipe.
    pub fn holding_file(&self, file: FileId, path: &Path) -> Vec<(Pid, Endpoint)> {
        let held = |opener: Opener| {
            let ends = opener.table.held_of_file(opener.descriptor, file);
            ends.into_iter().map(move |end| (opener.pid, end))
        };
        self.openers(file, path)
            .into_iter()
            .flat_map(held)
            .collect()
    }
}
