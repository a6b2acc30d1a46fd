//! Tests and lints.

use std::env;

use anyhow::Result;
use xshell::{Shell, cmd};

use crate::{ebpf, packages};

/// The real programs that the tests drive.
const PROGRAMS: &[&str] = &[
    "binutils",
    "busybox-static",
    "fish",
    "git",
    "jq",
    "less",
    "make",
    "man-db",
    "mksh",
    "openssh-client",
    "openssh-server",
    "perl",
    "python3",
    "python3-pip",
    "sudo",
    "systemd",
    "tcsh",
    "tmux",
    "util-linux",
    "vim",
    "zsh",
    "zstd",
];

/// Builds as the user, and runs each test binary as root.
pub fn test(shell: &Shell, args: &[String]) -> Result<()> {
    packages::install(shell, PROGRAMS)?;
    if !shell.path_exists("target/python/duckdb") {
        cmd!(shell, "python3 -m pip install --quiet --target target/python duckdb").run()?;
    }
    // With the guests' tests, so that `vm` can use the same build.
    let all = ["--locked", "--workspace", "--features", "tracer/guest-tests"];
    cmd!(shell, "cargo build {all...}").run()?;
    let runner = (!nix::unistd::geteuid().is_root()).then(|| {
        let path = serde_json::Value::from(format!("PATH={}", env::var("PATH").unwrap_or_default()));
        format!("--config=target.'cfg(unix)'.runner=['sudo', '--preserve-env', 'env', {path}]")
    });
    Ok(cmd!(shell, "cargo {runner...} test {all...} --no-fail-fast -- --include-ignored --skip guest:: {args...}")
        .run()?)
}

pub fn lint(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo fmt --all --check").run()?;
    cmd!(shell, "rustfmt --check --edition 2024 fuzz/replay.rs").run()?;
    packages::install(shell, &["shellcheck"])?;
    cmd!(shell, "shellcheck .ci/run").run()?;
    cmd!(shell, "cargo check --locked --workspace").run()?;
    cmd!(shell, "cargo clippy --locked --workspace --all-targets --features tracer/guest-tests -- -D warnings")
        .run()?;
    ebpf::lint(shell)
}
