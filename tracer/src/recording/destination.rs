//! Where a recording goes. Nothing on disk changes until tracing is on, and one recorder has it at
//! a time.

use std::{
    fs::{self, DirBuilder, File, OpenOptions, TryLockError},
    os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use crate::{
    event::safe::Safe,
    os::private_file::{self, Draft, Occupant},
    text::warn,
    users,
};

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Recording", about = None, long_about = None)]
pub struct Options {
    /// Save the events to FILE, for `replay`, `tree`, `why` and `export`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Replace a FILE that exists
    #[arg(long)]
    pub force: bool,
    /// Compress with zstd (also chosen by a name that ends in .zst)
    #[arg(long, requires = "record")]
    pub compress: bool,
    /// Make FILE a directory of pieces, and delete the oldest to stay within SIZE, such as 200M
    #[arg(long, value_name = "SIZE", requires = "record", value_parser = crate::text::size::budget)]
    pub max_size: Option<u64>,
}

/// A path that has been checked, and not yet written to.
pub struct Destination {
    pub(super) path: PathBuf,
    pub(super) compressed: bool,
    pub(super) budget: Option<u64>,
    force: bool,
    /// A pipe or a device. Opening one may wait for its reader, so that is done before tracing.
    stream: Option<File>,
    /// The locked directory, or the locked file that is to be replaced.
    claim: Option<File>,
}

/// The kernel drops the lock when the process ends, and readers never ask for it.
fn lock(file: &File, path: &Path) -> Result<()> {
    let name = Safe::path(path);
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => {
            bail!("another tracer is recording to {name}; stop it, or choose another name")
        }
        Err(TryLockError::Error(error)) => warn(&format!(
            "cannot lock {name} against a second recorder: {error}"
        )),
    }
    Ok(())
}

fn claim_directory(path: &Path) -> Result<File> {
    let open = || {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        private_file::no_links(OpenOptions::new().read(true)).open(path)
    };
    let directory = users::as_caller(open).with_context(|| {
        let whose = if users::Account::sudo_caller().is_some() {
            " with the rights of the user who called sudo; choose one in your home"
        } else {
            ""
        };
        format!(
            "cannot use {} as a directory of pieces{whose}",
            Safe::path(path)
        )
    })?;
    lock(&directory, path)?;
    Ok(directory)
}

/// A file that the caller may not read can still be replaced, so that is no error.
fn claim_old_file(path: &Path) -> Result<Option<File>> {
    let open = || {
        OpenOptions::new()
            .read(true)
            .custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK)
            .open(path)
    };
    let Ok(file) = users::as_caller(open) else {
        return Ok(None);
    };
    lock(&file, path)?;
    Ok(Some(file))
}

impl Destination {
    /// `None` if no recording is asked for.
    pub fn check(options: &Options) -> Result<Option<Self>> {
        let Some(path) = &options.record else {
            return Ok(None);
        };
        let mut destination = Self {
            path: path.clone(),
            compressed: options.compress
                || path.extension().is_some_and(|extension| extension == "zst"),
            budget: options.max_size,
            force: options.force,
            stream: None,
            claim: None,
        };
        if options.max_size.is_none() {
            match private_file::occupant(path, options.force)? {
                Occupant::Nothing => {}
                Occupant::File => destination.claim = claim_old_file(path)?,
                Occupant::Stream => destination.stream = Some(private_file::open_stream(path)?),
            }
        } else if users::as_caller(|| fs::symlink_metadata(path)).is_ok() {
            destination.claim = Some(claim_directory(path)?);
        }
        Ok(Some(destination))
    }

    /// Creates and locks the directory of pieces, if it is not the one that is locked already.
    pub(super) fn open_directory(&mut self) -> Result<()> {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        let named = users::as_caller(|| fs::metadata(&self.path)).map(identity);
        let claimed = self.claim.as_ref().and_then(|claim| claim.metadata().ok());
        if claimed.is_none() || claimed.map(identity) != named.ok() {
            self.claim = Some(claim_directory(&self.path)?);
        }
        Ok(())
    }

    /// The one file to write to, and the draft that it is until `publish`.
    pub(super) fn open_file(&mut self) -> Result<(File, Option<Draft>)> {
        if let Some(stream) = self.stream.take() {
            return Ok((stream, None));
        }
        let draft = Draft::new(&self.path, self.force)?;
        lock(draft.file(), &self.path)?;
        Ok((draft.file().try_clone()?, Some(draft)))
    }

    pub(super) fn publish(&mut self, draft: Draft) -> Result<()> {
        draft.publish()?;
        // An open descriptor would keep the old file's space in use.
        self.claim = None;
        Ok(())
    }
}
