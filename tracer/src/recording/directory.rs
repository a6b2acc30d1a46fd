//! The recorder's directory: creates pieces, and deletes the oldest.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use nix::sys::statvfs::statvfs;

use super::{
    names,
    piece::{Piece, Store},
};
use crate::{
    event::{Time, safe::Safe},
    os::private_file,
    users,
};

/// No recorder gets this far, so a higher number is that of a stray file.
const HIGHEST_NUMBER: u64 = u64::MAX / 2;
/// With fewer bytes free, the next batch of events may not fit.
const LOW_SPACE: u64 = 256 << 10;

#[derive(Clone)]
pub struct Directory(pub PathBuf);

/// A piece that the recorder may delete.
struct Old {
    path: PathBuf,
    size: u64,
}

/// Somebody else may have deleted it first.
pub fn delete(path: &Path) -> io::Result<()> {
    match users::as_caller(|| fs::remove_file(path)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

impl Directory {
    fn list(&self) -> io::Result<Vec<(u64, PathBuf)>> {
        users::as_caller(|| names::list(&self.0))
    }

    /// Oldest first, and without `open`. What is not a regular file is not ours.
    fn old_pieces(&self, open: Option<&Path>) -> Vec<Old> {
        let listed = self.list().unwrap_or_default();
        let old = |(_, path): (u64, PathBuf)| {
            let metadata = fs::symlink_metadata(&path).ok()?;
            let is_ours = metadata.is_file() && names::may_be_deleted(&path);
            let size = metadata.len();
            (is_ours && Some(&*path) != open).then_some(Old { path, size })
        };
        users::as_caller(|| listed.into_iter().filter_map(old).collect())
    }

    /// Free bytes, or 0 if no file can be created. `None` where the file system does not say.
    fn free_space(&self) -> Option<u64> {
        let disk = users::as_caller(|| statvfs(&self.0)).ok()?;
        if disk.files() > 0 && disk.files_available() == 0 {
            return Some(0);
        }
        (disk.blocks() > 0).then(|| disk.blocks_available().saturating_mul(disk.fragment_size()))
    }

    pub fn is_nearly_full(&self) -> bool {
        self.free_space().is_some_and(|free| free < LOW_SPACE)
    }

    /// The bytes that the disk has for pieces: those that are free, and those that pieces use.
    pub fn capacity(&self) -> u64 {
        let used: u64 = self.old_pieces(None).iter().map(|old| old.size).sum();
        self.free_space()
            .map_or(u64::MAX, |free| free.saturating_add(used))
    }

    pub fn oldest_time(&self) -> Option<Time> {
        let opening =
            |old: &Old| Piece::new(String::new(), 0, Store::Path(old.path.clone())).opening;
        let pieces = self.old_pieces(None);
        Some(users::as_caller(|| pieces.iter().find_map(opening))?.time)
    }

    pub fn has_old_piece(&self, open: &Path) -> bool {
        !self.old_pieces(Some(open)).is_empty()
    }

    /// False if there was none that could be deleted.
    pub fn delete_oldest(&self, open: Option<&Path>) -> bool {
        let old = self.old_pieces(open);
        old.iter().any(|old| delete(&old.path).is_ok())
    }

    /// The number that follows `last`, and those of all pieces here.
    pub fn next_number(&self, last: u64) -> Result<u64> {
        let listed = self
            .list()
            .with_context(|| format!("cannot list {}", Safe::path(&self.0)))?;
        let numbers = listed.into_iter().map(|(number, _)| number);
        let numbers = numbers.filter(|number| *number < HIGHEST_NUMBER);
        Ok(numbers.fold(last, u64::max) + 1)
    }

    /// Also tells whether old pieces had to go, because the disk was full.
    pub fn create(&self, path: &Path) -> Result<(File, bool)> {
        let mut made_room = false;
        loop {
            match private_file::create(path) {
                Err(_) if self.free_space() == Some(0) && self.delete_oldest(None) => {
                    made_room = true;
                }
                created => return created.map(|file| (file, made_room)),
            }
        }
    }

    /// Deletes the oldest pieces until the others fit in `room` bytes. The newest always stays.
    /// A piece that cannot be deleted is an error only after all were tried.
    pub fn prune(&self, open: &Path, room: u64) -> Result<()> {
        let mut used = 0;
        let mut result = Ok(());
        for (index, old) in self.old_pieces(Some(open)).iter().rev().enumerate() {
            used += old.size;
            if used > room && index > 0 {
                let failure = || format!("cannot delete {}", Safe::path(&old.path));
                result = result.and(delete(&old.path).with_context(failure));
            }
        }
        result
    }
}
