//! Creates files that hold traces. The tracer is root, and the path may be in a shared directory.

use std::{
    fs::{self, File, OpenOptions},
    io,
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use anyhow::{Context, Result, bail};

use crate::{output::safe::Safe, user};

pub fn no_links(options: &mut OpenOptions) -> &mut OpenOptions {
    options.custom_flags(libc::O_NOFOLLOW | libc::O_NOCTTY)
}

/// A new file with mode 0600, made with the rights of the user who called sudo.
pub fn create(path: &Path, force: bool) -> Result<File> {
    let name = Safe::path(path);
    let open =
        |new| user::as_caller(|| no_links(OpenOptions::new().write(true)).create_new(new).mode(0o600).open(path));
    match fs::symlink_metadata(path).map(|metadata| metadata.file_type()) {
        Err(_) => {}
        Ok(kind) if kind.is_symlink() => bail!("{name} is a symbolic link; name a real file"),
        Ok(kind) if kind.is_dir() => bail!("{name} is a directory; name a file in it"),
        Ok(_) if !force => {
            bail!("{name} exists; choose another name, or add --force to replace it")
        }
        // Replaced and not truncated: the old file may have another owner, mode or hard link.
        Ok(kind) if kind.is_file() => {
            user::as_caller(|| fs::remove_file(path)).with_context(|| format!("cannot replace {name}"))?;
        }
        Ok(_) => return open(false).with_context(|| format!("cannot write to {name}")),
    }
    open(true).map_err(|error| {
        let remedy = match error.kind() {
            io::ErrorKind::NotFound => "create its directory first",
            _ => "choose a place where you may write",
        };
        anyhow::anyhow!("cannot create {name}: {error}; {remedy}")
    })
}
