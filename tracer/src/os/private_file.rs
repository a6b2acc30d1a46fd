//! Creates files that hold traces. The tracer is root, and the path may be in a shared directory.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Result, anyhow, bail};
use tempfile::NamedTempFile;

use crate::{event::safe::Safe, users};

pub fn no_links(options: &mut OpenOptions) -> &mut OpenOptions {
    options.custom_flags(libc::O_NOFOLLOW | libc::O_NOCTTY)
}

/// What is at a path that may be written to.
pub enum Occupant {
    Nothing,
    File,
    /// A device or a pipe.
    Stream,
}

pub fn occupant(path: &Path, force: bool) -> Result<Occupant> {
    let name = Safe::path(path);
    match users::as_caller(|| fs::symlink_metadata(path)).map(|metadata| metadata.file_type()) {
        Err(_) => Ok(Occupant::Nothing),
        Ok(kind) if kind.is_symlink() => bail!("{name} is a symbolic link; name a real file"),
        Ok(kind) if kind.is_dir() => bail!("{name} is a directory; name a file in it"),
        Ok(_) if !force => {
            bail!("{name} exists; choose another name, or add --force to replace it")
        }
        Ok(kind) => Ok(if kind.is_file() {
            Occupant::File
        } else {
            Occupant::Stream
        }),
    }
}

fn cannot_create(path: &Path, error: io::Error) -> anyhow::Error {
    let remedy = match error.kind() {
        io::ErrorKind::NotFound => "create its directory first",
        _ => "choose a place where you may write",
    };
    anyhow!(
        "cannot create {}: {}; {remedy}",
        Safe::path(path),
        error.kind()
    )
}

/// A new file with mode 0600, made with the rights of the user who called sudo.
pub fn create(path: &Path) -> Result<File> {
    let create = || {
        no_links(OpenOptions::new().write(true))
            .create_new(true)
            .mode(0o600)
            .open(path)
    };
    users::as_caller(create).map_err(|error| cannot_create(path, error))
}

pub fn open_stream(path: &Path) -> Result<File> {
    let open = || no_links(OpenOptions::new().write(true)).open(path);
    users::as_caller(open).map_err(|error| cannot_create(path, error))
}

/// A file like those of `create` that gets its name only when it is published, so a failure loses
/// nothing.
pub struct Draft {
    file: NamedTempFile,
    path: PathBuf,
    force: bool,
}

impl Draft {
    pub fn new(path: &Path, force: bool) -> Result<Self> {
        let directory = path
            .parent()
            .filter(|parent| !parent.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let file = users::as_caller(|| NamedTempFile::new_in(directory))
            .map_err(|error| cannot_create(path, error))?;
        Ok(Self {
            file,
            path: path.to_owned(),
            force,
        })
    }

    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// An old file is replaced and not truncated: it may have another owner, mode or hard link.
    pub fn publish(self) -> Result<()> {
        let Self { file, path, force } = self;
        // Something may have taken the name meanwhile.
        occupant(&path, force)?;
        let rename = || file.persist(&path).map_err(|failure| failure.error);
        users::as_caller(rename).map_err(|error| cannot_create(&path, error))?;
        Ok(())
    }
}

/// The file appears only when `write` has succeeded.
pub fn write_whole<T>(
    path: &Path,
    force: bool,
    write: impl FnOnce(&File) -> Result<T>,
) -> Result<T> {
    if let Occupant::Stream = occupant(path, force)? {
        return write(&open_stream(path)?);
    }
    let draft = Draft::new(path, force)?;
    let value = write(draft.file())?;
    draft.publish()?;
    Ok(value)
}
