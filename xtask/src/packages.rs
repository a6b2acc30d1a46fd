//! Becomes root, and installs Debian packages.

use std::path::Path;

use anyhow::{Result, ensure};
use xshell::{Cmd, Shell, cmd};

/// Runs `program` through sudo, unless this is root already.
pub fn as_root(shell: &Shell, program: impl AsRef<Path>) -> Cmd<'_> {
    if nix::unistd::geteuid().is_root() { shell.cmd(program) } else { shell.cmd("sudo").arg(program.as_ref()) }
}

pub fn update(shell: &Shell) -> Result<()> {
    Ok(as_root(shell, "apt-get").args(["update", "-qq"]).run()?)
}

pub fn install(shell: &Shell, packages: &[&str]) -> Result<()> {
    let status = "-f=${db:Status-Status}";
    let installed = |package: &str| {
        cmd!(shell, "dpkg-query -W {status} {package}")
            .quiet()
            .ignore_stderr()
            .read()
            .is_ok_and(|state| state == "installed")
    };
    let missing: Vec<_> = packages.iter().copied().filter(|package| !installed(package)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    ensure!(shell.path_exists("/usr/bin/apt-get"), "this needs what Debian 12 packages as: {}", missing.join(" "));
    update(shell)?;
    let install =
        ["DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-qqy", "--no-remove", "--no-install-recommends"];
    Ok(as_root(shell, "env").args(install).args(missing).run()?)
}
