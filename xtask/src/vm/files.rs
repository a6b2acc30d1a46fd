//! A guest's root file system: a few of Debian's programs, and the project's own at the paths that
//! they have here.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use super::arch::Arch;
use crate::{
    apt::{self, Apt},
    packages,
};

/// The tests want these as Debian has them; busybox stands in for the rest.
const PROGRAMS: &[&str] = &[
    "bash", "cat", "cut", "dash", "env", "grep", "id", "ls", "mount", "readlink", "seq", "setpriv",
    "setsid", "sh", "sleep", "stty", "tail", "true", "uname", "unshare",
];
/// Where `PROGRAMS` come from, and the library that Rust's need.
const PACKAGES: &[&str] = &[
    "bash",
    "coreutils",
    "dash",
    "grep",
    "libgcc-s1",
    "mount",
    "util-linux",
];
/// The first two build the 32-bit sample.
const X86_PROGRAMS: &[&str] = &[
    "as",
    "ld",
    "systemctl",
    "systemd-run",
    "/lib/systemd/systemd",
];
/// These install the .deb. dpkg insists on `ldconfig`, though it never calls it.
const DPKG_PROGRAMS: &[&str] = &[
    "dpkg",
    "dpkg-deb",
    "dpkg-divert",
    "dpkg-query",
    "dpkg-split",
    "perl",
    "tar",
    "/usr/sbin/ldconfig",
];
/// The package's scripts call the first, which needs the modules in the second.
const DPKG_FILES: [&str; 2] = [
    "/usr/bin/deb-systemd-invoke",
    "/usr/lib/x86_64-linux-gnu/perl-base",
];

pub struct Root<'a> {
    shell: &'a Shell,
    directory: PathBuf,
}

impl<'a> Root<'a> {
    /// It has the tracer and the samples from `builds`, and `program`.
    pub fn assemble(
        shell: &'a Shell,
        directory: PathBuf,
        arch: Arch,
        builds: &str,
        program: &str,
        more: &[&str],
    ) -> Result<Self> {
        shell.remove_path(&directory)?;
        let root = Self { shell, directory };
        let project = shell.current_dir();
        let mut own = vec![PathBuf::from(program), project.join(builds).join("tracer")];
        own.extend(more.iter().map(PathBuf::from));
        for source in shell.read_dir("samples/src/bin")? {
            own.push(
                project
                    .join(builds)
                    .join(source.file_stem().context("a sample has no name")?),
            );
        }
        match arch {
            Arch::X86_64 => root.add_this_machines_system(&own)?,
            Arch::Aarch64 => root.add_arm_system()?,
        }
        own.push(project.join("samples/compat.s"));
        own.extend(shell.read_dir("samples/recordings")?);
        for file in own {
            root.add(&file, &file)?;
        }
        root.add(&busybox(shell, arch)?, Path::new("/bin/busybox"))?;
        std::os::unix::fs::symlink("/usr/bin/sh", root.directory.join("bin/sh"))?;
        Ok(root)
    }

    pub fn add(&self, file: &Path, place: &Path) -> Result<()> {
        let copy = self.directory.join(place.strip_prefix("/")?);
        self.shell
            .create_dir(copy.parent().context("a file has no directory")?)?;
        Ok(self.shell.copy_file(file, copy)?)
    }

    /// What was built here needs this machine's libraries, so its programs come along too.
    fn add_this_machines_system(&self, own: &[PathBuf]) -> Result<()> {
        packages::install(self.shell, &["binutils", "init-system-helpers", "systemd"])?;
        // As on Debian, /usr is merged, which matters to an upgrade that moves a file.
        self.shell.create_dir(self.directory.join("usr/lib"))?;
        std::os::unix::fs::symlink("usr/lib", self.directory.join("lib"))?;
        cmd!(self.shell, "cp -r --parents {DPKG_FILES...}")
            .arg(&self.directory)
            .quiet()
            .run()?;
        let names = PROGRAMS.iter().chain(X86_PROGRAMS).chain(DPKG_PROGRAMS);
        let programs: Vec<_> = names.map(|name| Path::new("/usr/bin").join(name)).collect();
        let mut files = BTreeSet::from_iter(programs.clone());
        for program in programs.iter().chain(own) {
            let libraries = cmd!(self.shell, "ldd {program}").quiet().read()?;
            files.extend(
                libraries
                    .split_whitespace()
                    .filter(|word| word.starts_with('/'))
                    .map(PathBuf::from),
            );
        }
        files.iter().try_for_each(|file| self.add(file, file))
    }

    fn add_arm_system(&self) -> Result<()> {
        let fill =
            |root: &_| Apt::bare(self.shell, "arm64")?.extract_with_dependencies(PACKAGES, root);
        let system = apt::cached(
            self.shell,
            "target/vm/system-aarch64",
            &PACKAGES.join(" "),
            fill,
        )?;
        for name in PROGRAMS {
            self.add(
                &system.join("usr/bin").join(name),
                &Path::new("/usr/bin").join(name),
            )?;
        }
        cmd!(self.shell, "cp -a {system}/usr/lib")
            .arg(self.directory.join("lib"))
            .quiet()
            .run()?;
        Ok(())
    }

    /// Writes an initramfs that starts with the script `init`.
    pub fn pack(self, init: &str) -> Result<PathBuf> {
        let shell = self.shell;
        shell.write_file(self.directory.join("init"), init)?;
        let busybox = busybox(shell, Arch::X86_64)?;
        let initramfs = self.directory.with_added_extension("cpio");
        let pack =
            r#"chmod +x init && chmod -R a+rX . && find . | "$0" cpio -o -H newc -R 0:0 >"$1""#;
        let _inside = shell.push_dir(&self.directory);
        cmd!(shell, "sh -c {pack} {busybox} {initramfs}")
            .quiet()
            .output()?;
        shell.remove_path(&self.directory)?;
        Ok(initramfs)
    }
}

/// Never installed, since it conflicts with the `busybox` that many machines have.
fn busybox(shell: &Shell, arch: Arch) -> Result<PathBuf> {
    let package = "busybox-static";
    let fill =
        |root: &_| Apt::bare(shell, arch.debian_name())?.extract(&[package.to_owned()], root);
    let root = apt::cached(
        shell,
        &format!("target/vm/busybox-{}", arch.name()),
        package,
        fill,
    )?;
    Ok(root.join("usr/bin/busybox"))
}
