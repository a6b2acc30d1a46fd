//! Kernels and QEMU from Debian's packages, unpacked under `target` and never installed.

use std::path::PathBuf;

use anyhow::{Context, Result};
use xshell::{Cmd, Shell, cmd};

use crate::packages;

#[derive(Clone, Copy)]
pub struct Kernel {
    pub name: &'static str,
    pub package: &'static str,
}

pub const KERNELS: [Kernel; 2] = [
    Kernel { name: "6.1", package: "linux-image-cloud-amd64" },
    Kernel { name: "6.12", package: "linux-image-6.12-cloud-amd64" },
];

/// Unpacks, once, the packages that `choose` names.
fn unpack(shell: &Shell, name: &str, choose: impl FnOnce() -> Result<Vec<String>>) -> Result<PathBuf> {
    let directory = shell.current_dir().join("target/vm").join(name);
    if !shell.path_exists(directory.join("unpacked")) {
        packages::update(shell)?;
        let (packages, downloads) = (choose()?, shell.create_temp_dir()?);
        let _inside = shell.push_dir(downloads.path());
        cmd!(shell, "apt-get download -qq -o APT::Sandbox::User=root {packages...}").run()?;
        shell.create_dir(&directory)?;
        for package in shell.read_dir(".")? {
            cmd!(shell, "dpkg-deb --extract {package} {directory}").quiet().run()?;
        }
        shell.write_file(directory.join("unpacked"), "")?;
    }
    Ok(directory)
}

/// The image that a kernel's metapackage stands for.
pub fn kernel(shell: &Shell, metapackage: &str) -> Result<PathBuf> {
    let directory = unpack(shell, metapackage, || {
        let needs = cmd!(shell, "apt-cache depends {metapackage}").env("LC_ALL", "C").read()?;
        let image = needs.lines().find_map(|line| line.trim().strip_prefix("Depends: "));
        Ok(vec![image.with_context(|| format!("{metapackage} names no kernel"))?.to_owned()])
    })?;
    let mut files = shell.read_dir(directory.join("boot"))?.into_iter();
    files.find(|file| file.to_string_lossy().contains("/vmlinuz-")).context("the package has no kernel image")
}

/// The machine's own QEMU, if it has one. Installing Debian's can remove a newer `qemu-utils`.
pub fn qemu(shell: &Shell) -> Result<Cmd<'_>> {
    if cmd!(shell, "qemu-system-x86_64 --version").quiet().read().is_ok() {
        return Ok(shell.cmd("qemu-system-x86_64"));
    }
    let root = unpack(shell, "qemu", || {
        let plan = cmd!(shell, "apt-get install --simulate --no-install-recommends qemu-system-x86").read()?;
        Ok(plan.lines().filter_map(|line| Some(line.strip_prefix("Inst ")?.split(' ').next()?.to_owned())).collect())
    })?;
    let libraries = root.join("usr/lib/x86_64-linux-gnu");
    let search = std::env::join_paths([&libraries, &root.join("lib/x86_64-linux-gnu")])?;
    Ok(cmd!(shell, "{root}/usr/bin/qemu-system-x86_64 -L {root}/usr/share/qemu -L {root}/usr/share/seabios")
        .env("LD_LIBRARY_PATH", search)
        .env("QEMU_MODULE_DIR", libraries.join("qemu")))
}
