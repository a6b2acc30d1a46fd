//! Runs the tests on other kernels, in QEMU guests that have no network and no disk.

mod debian;
pub mod guest;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xshell::{Shell, cmd};

pub use self::debian::KERNELS;
use self::guest::Guest;

/// These need programs that the guest lacks, or use no kernel feature.
const HOST_ONLY: &[&str] = &[
    "ordinary::",
    "explain::",
    "files::",
    "export::",
    "replay::",
    "view::",
    "audit::",
    "compare::",
    "packages::",
    "setup::the_committed",
    "samples::every",
    "samples::recordings",
    "samples::evidence",
    "loss::a_blocked",
];

/// Each test starts the tracer, which takes seconds under emulation. So by default the guests run
/// those that depend on the kernel, and with tracepoints those that depend on the hooks.
const KERNEL_TESTS: &[&str] = &["_live", "guest::", "differential::", "containers::inside", "containers::a_32"];
const HOOK_TESTS: &[&str] = &["_live", "guest::function_hooks", "containers::a_32"];

#[derive(clap::Args)]
pub struct Args {
    /// Only this kernel
    #[arg(long, value_parser = KERNELS.map(|(name, _)| name))]
    kernel: Option<String>,
    /// Only the tests with one of these in their name; `::` picks all that a guest can run
    filters: Vec<String>,
}

fn test_binary(shell: &Shell) -> Result<String> {
    let build = cmd!(
        shell,
        "cargo test --locked --workspace --features tracer/guest-tests --test cli --no-run --message-format json-render-diagnostics"
    );
    let messages = build.read()?;
    let messages = messages.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let executable = messages
        .filter(|message| message["target"]["name"] == "cli")
        .find_map(|message| Some(message["executable"].as_str()?.to_owned()));
    executable.context("cargo built no test binary")
}

pub fn test(shell: &Shell, args: &Args) -> Result<()> {
    let tests = test_binary(shell)?;
    let skips: String = HOST_ONLY.iter().map(|name| format!(" --skip {name}")).collect();
    let run = |hooks: &str, default: &[&str]| {
        let filters = if args.filters.is_empty() { default.join(" ") } else { args.filters.join(" ") };
        format!(
            "TRACER_TEST_HOOKS={hooks} TRACER_TEST_OPERATIONS=80 {tests} --include-ignored --test-threads 3{skips} {filters}"
        )
    };
    let script = format!("{} && {}", run("auto", KERNEL_TESTS), run("tracepoints", HOOK_TESTS));
    let guest = Guest::prepare(shell, &[&tests], &script)?;
    for (name, package) in KERNELS.iter().filter(|(name, _)| args.kernel.as_deref().is_none_or(|only| only == *name)) {
        ensure!(guest.boot(shell, package)?, "the tests failed on Linux {name}");
    }
    Ok(())
}
