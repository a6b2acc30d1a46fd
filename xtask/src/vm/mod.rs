//! Runs the tests on other kernels, in QEMU guests that have no network and no disk.

mod debian;
pub mod guest;

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::{Shell, cmd};

pub use self::debian::KERNELS;
use self::guest::{Guest, Pace};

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
    "differential::kept",
    "setup::the_committed",
    "samples::every",
    "samples::recordings",
    "samples::evidence",
    "loss::a_blocked",
    "recordings::a_snapshot",
];

/// Each test starts the tracer, which takes seconds under emulation. So by default the guests run
/// those that depend on the kernel, and with tracepoints those that depend on the hooks.
const KERNEL_TESTS: &[&str] = &["_live", "guest::", "differential::", "containers::inside", "containers::a_32"];
const HOOK_TESTS: &[&str] = &["_live", "guest::function_hooks", "containers::a_32", "setup::capabilities"];

#[derive(clap::Args)]
pub struct Args {
    /// Only this kernel
    #[arg(long, value_parser = KERNELS.map(|kernel| kernel.name))]
    kernel: Option<String>,
    #[arg(long, value_enum, default_value = "counted")]
    pace: Pace,
    /// The length of the differential test
    #[arg(long, default_value_t = 80)]
    operations: u64,
    /// Only the tests with one of these in their name; `::` picks all that a guest can run
    filters: Vec<String>,
}

fn test_binary(shell: &Shell) -> Result<String> {
    let all = ["--locked", "--workspace", "--features", "tracer/guest-tests"];
    cmd!(shell, "cargo build {all...}").run()?;
    let build = cmd!(shell, "cargo test {all...} --test cli --no-run --message-format json-render-diagnostics");
    let messages = build.read()?;
    let messages = messages.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let executable = messages
        .filter(|message| message["target"]["name"] == "cli")
        .find_map(|message| Some(message["executable"].as_str()?.to_owned()));
    executable.context("cargo built no test binary")
}

pub fn test(shell: &Shell, args: &Args) -> Result<()> {
    let tests = test_binary(shell)?;
    let operations = args.operations;
    let skips: String = HOST_ONLY.iter().map(|name| format!(" --skip {name}")).collect();
    let run = |hooks: &str, default: &[&str]| {
        let filters = if args.filters.is_empty() { default.join(" ") } else { args.filters.join(" ") };
        format!(
            "TRACER_TEST_HOOKS={hooks} TRACER_TEST_OPERATIONS={operations} {tests} --include-ignored --test-threads \
             3{skips} {filters}"
        )
    };
    let script = format!("{} && {}", run("auto", KERNEL_TESTS), run("tracepoints", HOOK_TESTS));
    let mut kernels = KERNELS.to_vec();
    kernels.retain(|kernel| args.kernel.as_deref().is_none_or(|only| only == kernel.name));
    Guest::prepare(shell, "target/debug", &[&tests], &script)?.boot(shell, &kernels, args.pace)
}
