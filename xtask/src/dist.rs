//! Builds the tarball and the Debian package.

use std::path::Path;

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

const TRACER: &str = "target/release/tracer";
const VERSION: &str = env!("CARGO_PKG_VERSION");
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "share/bash-completion/completions/tracer"),
    ("zsh", "share/zsh/vendor-completions/_tracer"),
    ("fish", "share/fish/vendor_completions.d/tracer.fish"),
];

/// Everything that is installed, below `prefix`.
fn stage(shell: &Shell, prefix: &Path) -> Result<()> {
    let install = |mode: &str, from: &Path, to: &str| {
        cmd!(shell, "install -D --mode {mode} {from} {prefix}/{to}")
            .quiet()
            .run()
    };
    install("755", Path::new(TRACER), "bin/tracer")?;
    install(
        "644",
        Path::new("packaging/tracer.service"),
        "lib/systemd/system/tracer.service",
    )?;
    install("644", Path::new("LICENSE"), "share/doc/tracer/copyright")?;
    install("644", Path::new("README.md"), "share/doc/tracer/README.md")?;
    cmd!(shell, "cp -r docs {prefix}/share/doc/tracer/")
        .quiet()
        .run()?;
    for (name, path) in COMPLETIONS {
        shell.write_file(
            prefix.join(path),
            cmd!(shell, "{TRACER} generate completions {name}").read()? + "\n",
        )?;
    }
    let man = shell.create_dir(prefix.join("share/man/man1"))?;
    cmd!(shell, "{TRACER} generate man {man}").quiet().run()?;
    cmd!(shell, "gzip -9nr {man}").quiet().run()?;
    Ok(cmd!(shell, "chmod -R u=rwX,go=rX {prefix}").quiet().run()?)
}

/// The newest glibc that the binary asks for.
fn glibc(shell: &Shell) -> Result<u32> {
    let needs = cmd!(shell, "objdump --private-headers {TRACER}")
        .quiet()
        .read()?;
    needs
        .split("GLIBC_2.")
        .filter_map(|rest| rest.split(['.', '\n']).next()?.parse().ok())
        .max()
        .context("the binary names no glibc")
}

pub fn build(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo build --locked --release --package tracer").run()?;
    shell.remove_path("target/dist")?;
    let (dist, work) = (shell.create_dir("target/dist")?, shell.create_temp_dir()?);
    let (work, name) = (
        work.path(),
        format!("tracer-{VERSION}-{}-linux", std::env::consts::ARCH),
    );
    stage(shell, &work.join(&name))?;
    cmd!(
        shell,
        "tar --create --gzip --owner 0 --group 0 --sort name --file {dist}/{name}.tar.gz --directory {work} {name}"
    )
    .run()?;

    let (root, architecture) = (
        work.join("deb"),
        cmd!(shell, "dpkg --print-architecture").read()?,
    );
    stage(shell, &root.join("usr"))?;
    let control = format!(
        "Package: tracer\nVersion: {VERSION}\nArchitecture: {architecture}\nMaintainer: the tracer project\nSection: admin\n\
         Priority: optional\nDepends: libc6 (>= 2.{}), libgcc-s1\nDescription: explains why a process stopped, died, hung or survived\n \
         An eBPF tracer for job control: sessions, process groups, terminals and signals.\n",
        glibc(shell)?
    );
    shell.write_file(root.join("DEBIAN/control"), control)?;
    cmd!(shell, "chmod 755 {root} {root}/DEBIAN")
        .quiet()
        .run()?;
    Ok(cmd!(shell, "dpkg-deb --root-owner-group --build {root} {dist}").run()?)
}
