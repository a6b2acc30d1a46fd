//! Builds the tracer, the samples and the tests for a guest.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::{Cmd, Shell, cmd};

use super::arch::Arch;
use crate::{
    apt::{self, Apt},
    checks::EVERYTHING,
    packages,
};

const CROSS_TARGET: &str = "aarch64-unknown-linux-gnu";
const CROSS_DIRECTORY: &str = "target/cross";

pub struct Built {
    /// Where the tracer and the samples are.
    pub directory: String,
    pub tests: String,
}

pub fn build(shell: &Shell, arch: Arch) -> Result<Built> {
    match arch {
        Arch::X86_64 => native(shell),
        Arch::Aarch64 => cross(shell),
    }
}

fn native(shell: &Shell) -> Result<Built> {
    cmd!(shell, "cargo build {EVERYTHING...}").run()?;
    let tests = test_binary(cmd!(shell, "cargo test {EVERYTHING...}"))?;
    Ok(Built {
        directory: "target/debug".to_owned(),
        tests,
    })
}

/// A cargo command that builds for aarch64. With Debian's compiler, as for the probes, so that it
/// works without rustup.
pub fn cross_cargo<'a>(shell: &'a Shell, task: &str, flags: &[&str]) -> Result<Cmd<'a>> {
    packages::install(
        shell,
        &[
            "rustc-web",
            "gcc-aarch64-linux-gnu",
            "libc6-dev-arm64-cross",
        ],
    )?;
    let sysroot = format!("--sysroot={}", standard_library(shell)?.display());
    Ok(cmd!(
        shell,
        "cargo {task} --locked --package tracer --target {CROSS_TARGET}"
    )
    .env("RUSTC", "/usr/bin/rustc")
    .env(
        "CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER",
        "aarch64-linux-gnu-gcc",
    )
    .env(
        "CARGO_ENCODED_RUSTFLAGS",
        [&[sysroot.as_str()], flags].concat().join("\x1f"),
    ))
}

fn cross(shell: &Shell) -> Result<Built> {
    let cargo = |task: &str| {
        let more = [
            "--package",
            "samples",
            "--features",
            "tracer/guest-tests",
            "--target-dir",
            CROSS_DIRECTORY,
        ];
        cross_cargo(shell, task, &[]).map(|cargo| cargo.args(more))
    };
    // Together with the tests, or the dependencies would be built twice, with different features.
    cargo("build")?.args(["--bins", "--test", "cli"]).run()?;
    let tests = test_binary(cargo("test")?)?;
    Ok(Built {
        directory: format!("{CROSS_DIRECTORY}/{CROSS_TARGET}/debug"),
        tests,
    })
}

/// It has to be of the very version of the installed compiler.
fn standard_library(shell: &Shell) -> Result<PathBuf> {
    let format = "--showformat=${Version}";
    let version = cmd!(shell, "dpkg-query --show {format} rustc-web")
        .quiet()
        .read()?;
    let package = format!("libstd-rust-web-dev={version}");
    let fill = |root: &_| Apt::bare(shell, "arm64")?.extract(std::slice::from_ref(&package), root);
    Ok(apt::cached(shell, "target/vm/rust-arm64", &package, fill)?.join("usr"))
}

fn test_binary(cargo_test: Cmd) -> Result<String> {
    let messages = cargo_test
        .args([
            "--test",
            "cli",
            "--no-run",
            "--message-format",
            "json-render-diagnostics",
        ])
        .read()?;
    for line in messages.lines() {
        let message: Value =
            serde_json::from_str(line).context("cargo printed something other than JSON")?;
        if message["target"]["name"] == "cli"
            && let Some(executable) = message["executable"].as_str()
        {
            return Ok(executable.to_owned());
        }
    }
    anyhow::bail!("cargo built no test binary")
}
