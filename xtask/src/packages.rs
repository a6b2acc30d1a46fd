//! Becomes root, and installs Debian packages.

use std::path::Path;

use anyhow::{Context, Result};
use xshell::{Cmd, Shell, cmd};

use crate::apt::Apt;

/// Runs `program` through sudo, unless this is root already.
pub fn as_root(shell: &Shell, program: impl AsRef<Path>) -> Cmd<'_> {
    if nix::unistd::geteuid().is_root() {
        shell.cmd(program)
    } else {
        shell.cmd("sudo").arg(program.as_ref())
    }
}

/// For compilers and the like, which do not run from elsewhere. Other programs are only unpacked,
/// by `apt`.
pub fn install(shell: &Shell, packages: &[&str]) -> Result<()> {
    let status = "-f=${db:Status-Status}";
    let installed = |package: &str| {
        cmd!(shell, "dpkg-query -W {status} {package}")
            .quiet()
            .ignore_stderr()
            .read()
            .is_ok_and(|state| state == "installed")
    };
    let missing: Vec<_> = packages
        .iter()
        .copied()
        .filter(|package| !installed(package))
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    let apt = Apt::machine(shell).with_context(|| {
        format!(
            "this needs what Debian 12 packages as: {}",
            missing.join(" ")
        )
    })?;
    // Apt can wait for dpkg's lock, but not for that of the machine's package lists. So use ours.
    let lists = format!("Dir::State::lists={}", apt.lists()?.display());
    let options = [
        &lists,
        "Dir::Cache::pkgcache=",
        "Dir::Cache::srcpkgcache=",
        "DPkg::Lock::Timeout=1200",
    ];
    let install = as_root(shell, "env")
        .args([
            "DEBIAN_FRONTEND=noninteractive",
            "apt-get",
            "install",
            "-qqy",
        ])
        .args(["--no-remove", "--no-install-recommends"])
        .args(options.into_iter().flat_map(|option| ["-o", option]));
    Ok(install.args(missing).run()?)
}
