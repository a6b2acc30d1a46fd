//! Creates files that hold traces. The tracer is root, and the path may be in a shared directory.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use anyhow::{Result, anyhow, bail};
use tempfile::NamedTempFile;

use crate::{output::safe::Safe, user};

pub fn no_links(options: &mut OpenOptions) -> &mut OpenOptions {
    options.custom_flags(libc::O_NOFOLLOW | libc::O_NOCTTY)
}

/// What is at a path that may be written to.
enum Occupant {
    Nothing,
    File,
    /// A device or a pipe.
    Stream,
}

fn occupant(path: &Path, force: bool) -> Result<Occupant> {
    let name = Safe::path(path);
    match fs::symlink_metadata(path).map(|metadata| metadata.file_type()) {
        Err(_) => Ok(Occupant::Nothing),
        Ok(kind) if kind.is_symlink() => bail!("{name} is a symbolic link; name a real file"),
        Ok(kind) if kind.is_dir() => bail!("{name} is a directory; name a file in it"),
        Ok(_) if !force => bail!("{name} exists; choose another name, or add --force to replace it"),
        Ok(kind) => Ok(if kind.is_file() { Occupant::File } else { Occupant::Stream }),
    }
}

fn cannot_create(path: &Path, error: io::Error) -> anyhow::Error {
    let remedy = match error.kind() {
        io::ErrorKind::NotFound => "create its directory first",
        _ => "choose a place where you may write",
    };
    anyhow!("cannot create {}: {}; {remedy}", Safe::path(path), error.kind())
}

/// A new file with mode 0600, made with the rights of the user who called sudo.
pub fn create(path: &Path, force: bool) -> Result<File> {
    let occupant = occupant(path, force)?;
    let created = user::as_caller(|| {
        // Replaced and not truncated: the old file may have another owner, mode or hard link.
        if let Occupant::File = occupant {
            fs::remove_file(path)?;
        }
        no_links(OpenOptions::new().write(true))
            .create_new(!matches!(occupant, Occupant::Stream))
            .mode(0o600)
            .open(path)
    });
    created.map_err(|error| cannot_create(path, error))
}

/// The same, but the file appears only when `write` has succeeded, so a failure loses nothing.
pub fn write_whole<T>(path: &Path, force: bool, write: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    if let Occupant::Stream = occupant(path, force)? {
        return write(&create(path, force)?);
    }
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let draft = user::as_caller(|| NamedTempFile::new_in(directory)).map_err(|error| cannot_create(path, error))?;
    let value = write(draft.as_file())?;
    user::as_caller(|| draft.persist(path)).map_err(|failure| cannot_create(path, failure.error))?;
    Ok(value)
}
