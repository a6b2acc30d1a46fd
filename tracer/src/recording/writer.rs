//! Writes one file of a recording, plain or compressed.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use super::{directory::Directory, writing};

pub struct Target {
    file: File,
    path: PathBuf,
    /// Where a piece finds room when the disk is full. A single file has no such place.
    directory: Option<Directory>,
    written: u64,
    made_room: bool,
}

/// It lies below the compressor, which could not go on after a failed write.
impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        loop {
            match self.file.write(bytes) {
                Ok(length) => {
                    self.written += length as u64;
                    return Ok(length);
                }
                Err(error) if self.make_room(&error) => self.made_room = true,
                Err(error) => return Err(error),
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Target {
    fn make_room(&self, error: &io::Error) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};

        matches!(error.kind(), StorageFull | QuotaExceeded)
            && (self.directory.as_ref()).is_some_and(|old| old.delete_oldest(Some(&self.path)))
    }
}

pub enum Writer {
    Plain(Target),
    Compressed(zstd::Encoder<'static, Target>),
}

impl Writer {
    pub fn new(
        file: File,
        path: PathBuf,
        directory: Option<Directory>,
        compressed: bool,
    ) -> io::Result<Self> {
        writing::announce(&file);
        let target = Target {
            file,
            path,
            directory,
            written: 0,
            made_room: false,
        };
        if !compressed {
            return Ok(Self::Plain(target));
        }
        let mut encoder = zstd::Encoder::new(target, 1)?;
        encoder.include_checksum(true)?;
        Ok(Self::Compressed(encoder))
    }

    fn target(&self) -> &Target {
        match self {
            Self::Plain(target) => target,
            Self::Compressed(encoder) => encoder.get_ref(),
        }
    }

    pub fn path(&self) -> &Path {
        &self.target().path
    }

    /// Its bytes on disk.
    pub fn size(&self) -> u64 {
        self.target().written
    }

    /// Whether old pieces were deleted, so that it could be written.
    pub fn has_made_room(&self) -> bool {
        self.target().made_room
    }

    /// True if no reader would find what is written from now on. A single file may be moved, but
    /// a piece is of use only in its directory.
    pub fn is_gone(&self) -> bool {
        let target = self.target();
        let own = match target.file.metadata() {
            Ok(own) => own,
            Err(error) => return error.kind() == io::ErrorKind::StaleNetworkFileHandle,
        };
        if target.directory.is_none() {
            return own.is_file() && own.nlink() == 0;
        }
        let is_moved = match fs::symlink_metadata(&target.path) {
            Ok(named) => named.ino() != own.ino(),
            Err(error) => error.kind() == io::ErrorKind::NotFound,
        };
        own.nlink() == 0 || own.len() < target.written || is_moved
    }

    /// Writes through to the file.
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(target) => target.write_all(bytes),
            Self::Compressed(encoder) => encoder.write_all(bytes).and_then(|()| encoder.flush()),
        }
    }

    pub fn close(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(_) => Ok(()),
            Self::Compressed(encoder) => encoder.do_finish(),
        }
    }
}
