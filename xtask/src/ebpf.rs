//! Builds the probes.

use std::{env, path::PathBuf};

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};
use xshell::{Cmd, Shell, cmd};

use crate::packages;

const TARGET: &str = "bpfel-unknown-none";
const LINKER_VERSION: &str = "0.13.0";
const LLVM: &str = "/usr/lib/llvm-22/bin";
const DIGEST: &str = "tracer/probes/sources.sha256";

/// One build of the probes.
struct Object {
    file: &'static str,
    features: &'static str,
}

/// One for each way to read the kernel. The verifier's time grows with all of a program's code,
/// also with what is turned off, so a single object with both ways would start slowly.
const OBJECTS: [Object; 2] = [
    Object {
        file: "probes.o",
        features: "probes",
    },
    Object {
        file: "probes-with-casts.o",
        features: "probes,casts",
    },
];

impl Object {
    fn committed(&self) -> String {
        format!("tracer/probes/{}", self.file)
    }

    fn rebuilt(&self) -> String {
        format!("target/bpf/{}", self.file)
    }
}

/// Debian ships `core` for BPF targets with its own compiler, which rustup's stable cannot build.
fn install(shell: &Shell) -> Result<()> {
    packages::install(
        shell,
        &[
            "rustc-web",
            "libstd-rust-web-dev-bpf",
            "rust-web-clippy",
            "llvm-22-dev",
            "libpolly-22-dev",
        ],
    )?;
    let linker = cmd!(shell, "bpf-linker --version")
        .quiet()
        .ignore_stderr()
        .read();
    if !linker.is_ok_and(|version| version.contains(LINKER_VERSION)) {
        cmd!(shell, "cargo install bpf-linker@{LINKER_VERSION} --locked --no-default-features --features llvm-22")
            .env("PATH", format!("{LLVM}:{}", env::var("PATH")?))
            .run()?;
    }
    Ok(())
}

fn for_probes<'a>(shell: &'a Shell, object: &Object, command: Cmd<'a>) -> Result<Cmd<'a>> {
    let home = env::home_dir().context("there is no home directory")?;
    let sources = env::var_os("CARGO_HOME")
        .map_or_else(|| home.join(".cargo"), PathBuf::from)
        .join("registry/src");
    // The object is committed, so it must name no directory of this machine.
    let mut flags = vec![
        "-Clink-arg=--btf".to_owned(),
        format!("--remap-path-prefix={}=.", shell.current_dir().display()),
    ];
    for registry in shell.read_dir(sources).unwrap_or_default() {
        flags.push(format!("--remap-path-prefix={}=crates", registry.display()));
    }
    Ok(command
        .args([
            "--locked",
            "--package",
            "tracer-ebpf",
            "--features",
            object.features,
            "--profile",
            "probes",
        ])
        .args(["--target", TARGET, "--target-dir", "target/bpf"])
        .env("RUSTC", "/usr/bin/rustc")
        .env("RUSTC_BOOTSTRAP", "1")
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f")))
}

/// In the format of `sha256sum`, so that a test or a person can check it.
fn digests(shell: &Shell) -> Result<String> {
    let mut files = vec![shell.current_dir().join("tracer-ebpf/Cargo.toml")];
    for directory in ["tracer-ebpf/src", "tracer-ebpf/src/probes"] {
        files.extend(
            shell
                .read_dir(directory)?
                .into_iter()
                .filter(|path| path.is_file()),
        );
    }
    let line = |path: &PathBuf| {
        let digest = Sha256::digest(shell.read_binary_file(path)?);
        Ok(format!(
            "{digest:x}  {}\n",
            path.strip_prefix(shell.current_dir())?.display()
        ))
    };
    files.iter().map(line).collect()
}

/// Builds an object under `target`, and returns its bytes.
fn compile(shell: &Shell, object: &Object) -> Result<Vec<u8>> {
    for_probes(shell, object, cmd!(shell, "cargo build"))?.run()?;
    let rebuilt = object.rebuilt();
    // BTF stays; the kernel has no use for DWARF.
    cmd!(
        shell,
        "{LLVM}/llvm-objcopy --strip-debug target/bpf/{TARGET}/probes/probes {rebuilt}"
    )
    .run()?;
    Ok(shell.read_binary_file(rebuilt)?)
}

pub fn build(shell: &Shell) -> Result<()> {
    install(shell)?;
    for object in &OBJECTS {
        shell.write_file(object.committed(), compile(shell, object)?)?;
    }
    Ok(shell.write_file(DIGEST, digests(shell)?)?)
}

/// Users get the committed objects, so they must be what the sources give.
pub fn check(shell: &Shell) -> Result<()> {
    ensure!(
        shell.read_file(DIGEST)? == digests(shell)?,
        "the probes' sources are not those in {DIGEST}: run `cargo xtask ebpf`"
    );
    install(shell)?;
    for object in &OBJECTS {
        let (committed, rebuilt) = (object.committed(), object.rebuilt());
        ensure!(
            compile(shell, object)? == shell.read_binary_file(&committed)?,
            "{committed} differs from {rebuilt}, which its sources give with this toolchain: run \
             `cargo xtask ebpf`"
        );
        eprintln!("{committed} is what its sources give");
    }
    Ok(())
}

pub fn lint(shell: &Shell) -> Result<()> {
    install(shell)?;
    for object in &OBJECTS {
        for_probes(shell, object, cmd!(shell, "/usr/bin/cargo-clippy clippy"))?
            .args(["--", "-D", "warnings"])
            .run()?;
    }
    Ok(())
}
