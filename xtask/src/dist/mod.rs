//! Builds a tarball, a .deb and an .rpm for each processor.

mod deb;
mod notices;
mod stage;

use std::path::{Path, PathBuf};

use anyhow::Result;
use xshell::{Shell, cmd};

use self::stage::STAGE;
use crate::{
    apt, packages,
    vm::{arch::Arch, build::cross_cargo},
};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The name of the .deb, and of the .rpm in tracer/Cargo.toml.
const PACKAGE: &str = "jobtracer";
const DIST: &str = "target/dist";
const RPM_TOOL: &str = "cargo-generate-rpm@0.21.1";

#[derive(Clone, Copy, PartialEq)]
enum Linking {
    /// It needs no particular glibc.
    Static,
    /// As Debian's policy wants it.
    Shared,
}

fn triple(arch: Arch) -> String {
    format!("{}-unknown-linux-gnu", arch.name())
}

fn compile(shell: &Shell, arch: Arch, linking: Linking) -> Result<PathBuf> {
    let (directory, flags): (_, &[&str]) = match linking {
        Linking::Static => (
            "target/static",
            &["-Cstrip=symbols", "-Ctarget-feature=+crt-static"],
        ),
        Linking::Shared => ("target/shared", &["-Cstrip=symbols"]),
    };
    let triple = triple(arch);
    let cargo = match arch {
        Arch::X86_64 => cmd!(
            shell,
            "cargo build --locked --package tracer --target {triple}"
        )
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f")),
        Arch::Aarch64 => cross_cargo(shell, "build", flags)?,
    };
    cargo.args(["--release", "--target-dir", directory]).run()?;
    Ok(Path::new(directory).join(triple).join("release/tracer"))
}

fn tarball(shell: &Shell, arch: Arch, directory: &str) -> Result<PathBuf> {
    let name = format!("tracer-{VERSION}-{}-linux", arch.name());
    let rename = format!("s,^,{name}/,");
    let file = Path::new(directory).join(format!("{name}.tar.gz"));
    cmd!(shell, "tar --create --gzip --owner 0 --group 0 --sort name --transform {rename} --file {file} --directory {STAGE} bin lib share").run()?;
    Ok(file)
}

/// Packs a binary that was built for a guest, since a release build would take minutes. The guest
/// with systemd gets the .deb, and the other the tarball.
pub fn for_guest(shell: &Shell, arch: Arch, binary: &Path) -> Result<PathBuf> {
    let directory = "target/vm/packages";
    shell.create_dir(directory)?;
    match arch {
        Arch::X86_64 => {
            stage::fill(shell, binary, Linking::Shared)?;
            // The guest unpacks it many times, under emulation.
            cmd!(shell, "strip {STAGE}/bin/tracer").quiet().run()?;
            deb::pack(shell, arch, "none", directory)
        }
        Arch::Aarch64 => {
            stage::fill(shell, binary, Linking::Static)?;
            tarball(shell, arch, directory)
        }
    }
}

fn pack(shell: &Shell, arch: Arch, tools: &Path) -> Result<()> {
    let processor = arch.name();
    stage::fill(
        shell,
        &compile(shell, arch, Linking::Static)?,
        Linking::Static,
    )?;
    tarball(shell, arch, DIST)?;
    cmd!(shell, "{tools}/cargo-generate-rpm --package tracer --arch {processor} --payload-compress gzip --output {DIST}").run()?;

    stage::fill(
        shell,
        &compile(shell, arch, Linking::Shared)?,
        Linking::Shared,
    )?;
    let deb = deb::pack(shell, arch, "xz", DIST)?;
    Ok(cmd!(shell, "lintian --fail-on error {deb}").run()?)
}

pub fn build(shell: &Shell, only: Option<Arch>) -> Result<()> {
    packages::install(shell, &["lintian"])?;
    let install =
        |root: &Path| Ok(cmd!(shell, "cargo install --locked --root {root} {RPM_TOOL}").run()?);
    let tools = apt::cached(shell, "target/packagers", RPM_TOOL, install)?.join("bin");
    shell.remove_path(DIST)?;
    shell.create_dir(DIST)?;
    let mut arches = [Arch::X86_64, Arch::Aarch64]
        .into_iter()
        .filter(|arch| only.is_none_or(|only| only == *arch));
    arches.try_for_each(|arch| pack(shell, arch, &tools))
}
