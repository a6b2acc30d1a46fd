//! What all exercises share: the probes, and a directory with the programs.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
};

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::programs;
use crate::{
    capture::{Capture, Options, Tuning, hooks::Hooks},
    model::Model,
    users,
};

pub struct Setup {
    pub(super) capture: Capture,
    pub(super) model: Model,
    /// Root's own, since the login program runs as root.
    pub(super) programs: TempDir,
    /// The shell's home, so that it reads none of the user's settings and adds to no history.
    pub(super) home: TempDir,
}

impl Setup {
    pub fn new(hooks: Hooks) -> Result<Self> {
        let (capture, header) = Capture::start(Options {
            on_request: true,
            tuning: Tuning {
                hooks,
                ..Tuning::default()
            },
            ..Options::default()
        })?;
        let directory = || {
            tempfile::Builder::new()
                .prefix("audit")
                .tempdir()
                .context("cannot create a temporary directory")
        };
        let setup = Self {
            capture,
            model: Model::new(&header),
            programs: directory()?,
            home: users::as_caller(directory)?,
        };
        fs::set_permissions(setup.programs.path(), fs::Permissions::from_mode(0o755))?;
        let tracer = std::env::current_exe()?;
        programs::ALL
            .iter()
            .try_for_each(|name| symlink(&tracer, setup.programs.path().join(name)))?;
        // Without one, zsh asks a new user questions.
        users::as_caller(|| fs::write(setup.home.path().join(".zshrc"), ""))?;
        Ok(setup)
    }

    /// A full path, as a young shell may not search PATH.
    pub(super) fn program(&self, name: &str) -> String {
        self.programs.path().join(name).display().to_string()
    }

    /// Returns how many events it saw.
    pub fn close(self) -> u64 {
        self.capture.detach();
        self.model.now().seq.0
    }
}
