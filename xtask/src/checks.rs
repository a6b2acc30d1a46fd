//! Tests and lints.

use std::{env, path::Path};

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

use crate::{
    apt, ebpf, packages,
    programs::{self, Programs},
};

/// With the guests' tests, so that `test` and `vm` share one build.
pub const EVERYTHING: [&str; 4] = [
    "--locked",
    "--workspace",
    "--features",
    "tracer/guest-tests",
];

/// Builds as the user, and runs each test binary as root.
pub fn test(shell: &Shell, no_skips: bool, args: &[String]) -> Result<()> {
    cmd!(shell, "cargo build {EVERYTHING...}").run()?;
    if !nix::unistd::geteuid().is_root() && !programs::is_installed("sudo") {
        ensure!(
            !no_skips,
            "the live tests need root, and this machine has no sudo"
        );
        let outcome = cmd!(
            shell,
            "cargo test {EVERYTHING...} --no-fail-fast -- --skip guest:: {args...}"
        )
        .run();
        eprintln!(
            "skipped the tests marked as ignored: they need root, and this machine has no sudo"
        );
        return Ok(outcome?);
    }
    let programs = Programs::provide(shell);
    let report: String = programs
        .gaps
        .iter()
        .map(|gap| format!("\n  {gap}"))
        .collect();
    ensure!(
        !no_skips || report.is_empty(),
        "these tests cannot run:{report}"
    );
    let runner = runner(&programs)?;
    let skips = programs
        .gaps
        .iter()
        .flat_map(|gap| gap.tests)
        .flat_map(|test| ["--skip", test]);
    let outcome = cmd!(
        shell,
        "cargo {runner} test {EVERYTHING...} --no-fail-fast -- --include-ignored --skip guest::"
    )
    .args(skips)
    .args(args)
    .run();
    if !report.is_empty() {
        eprintln!("skipped:{report}");
    }
    Ok(outcome?)
}

/// Cargo's option to start a test binary as root, with the programs in place.
fn runner(programs: &Programs) -> Result<String> {
    let mut words = Vec::new();
    if !nix::unistd::geteuid().is_root() {
        words.extend(["sudo".to_owned(), "--preserve-env".to_owned()]);
    }
    words.extend(["env".to_owned(), format!("PATH={}", env::var("PATH")?)]);
    words.extend(programs.wrapper.iter().cloned());
    Ok(format!(
        "--config=target.'cfg(unix)'.runner={}",
        serde_json::Value::from(words)
    ))
}

/// The page's script is JavaScript with its types in comments, so that a build needs no Node.js.
fn lint_page(shell: &Shell) -> Result<()> {
    const TOOLS: [&str; 2] = ["typescript@5.9.3", "@biomejs/biome@2.6.11"];
    if !programs::is_installed("npm") {
        packages::install(shell, &["npm"])?;
    }
    let install = |root: &Path| {
        Ok(cmd!(
            shell,
            "npm install --silent --no-audit --no-fund --prefix {root} {TOOLS...}"
        )
        .run()?)
    };
    let tools =
        apt::cached(shell, "target/node", &TOOLS.join(" "), install)?.join("node_modules/.bin");
    let scripts = shell.read_dir("tracer/src/output/page/script")?;
    cmd!(
        shell,
        "{tools}/tsc --allowJs --checkJs --noEmit --strict --target es2023 {scripts...}"
    )
    .run()?;
    Ok(cmd!(shell, "{tools}/biome ci --error-on-warnings").run()?)
}

pub fn lint(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo fmt --all --check").run()?;
    cmd!(shell, "rustfmt --check --edition 2024 fuzz/replay.rs").run()?;
    packages::install(shell, &["shellcheck"])?;
    cmd!(shell, "shellcheck .ci/run xtask/with-programs.sh")
        .args(shell.read_dir("packaging/debian")?)
        .run()?;
    lint_page(shell)?;
    cmd!(shell, "cargo check --locked --workspace").run()?;
    cmd!(shell, "cargo clippy --locked --workspace --all-targets --features tracer/guest-tests -- -D warnings")
        .run()?;
    ebpf::lint(shell)
}
