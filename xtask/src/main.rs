//! Development tasks: `cargo xtask --help`.

mod apt;
mod bench;
mod checks;
mod dist;
mod docs;
mod ebpf;
mod packages;
mod picture;
mod programs;
mod samples;
mod vm;

use std::{os::unix::process::CommandExt, path::Path, process::Command};

use anyhow::{Context, Result};
use clap::Parser;
use xshell::{Shell, cmd};

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build tracer and run it as root [default: watch]
    Run {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<String>,
    },
    /// Run every test, the live ones as root. Programs that they drive and the machine lacks are
    /// unpacked in target
    Test {
        /// Fail where a test would have to be skipped
        #[arg(long)]
        no_skips: bool,
        /// Passed to the test binaries, such as part of a test's name
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        args: Vec<String>,
    },
    /// Run rustfmt, cargo check and clippy on all code, the probes included
    Lint,
    /// Install the probe toolchain, and rebuild the committed object
    Ebpf {
        /// Leave the committed object as it is, and fail if a rebuild differs
        #[arg(long)]
        check: bool,
    },
    /// Run the live tests on Debian's kernels in QEMU, with each kind of hook
    Vm(vm::Args),
    /// Measure the tracer's cost beside its peers', and print the tables of docs/performance.md
    Bench(bench::Args),
    /// Build tarballs, .debs and .rpms in target/dist
    Dist {
        /// Only for this processor
        #[arg(long, value_enum)]
        arch: Option<vm::arch::Arch>,
    },
    /// Renew the files in docs/ that are made from the code
    Docs,
    /// Record the samples afresh, and renew their expected output
    RecordSamples {
        /// Only these samples
        names: Vec<String>,
        /// Keep the recordings, and renew only the expected output
        #[arg(long)]
        text_only: bool,
    },
}

fn run(shell: &Shell, args: &[String]) -> Result<()> {
    cmd!(shell, "cargo build --locked --release --package tracer").run()?;
    let mut tracer = Command::from(packages::as_root(
        shell,
        shell.current_dir().join("target/release/tracer"),
    ));
    tracer.args(args).args(args.is_empty().then_some("watch"));
    // In this process's place, so that signals and the exit status are the tracer's own.
    Err(tracer.current_dir(std::env::current_dir()?).exec().into())
}

fn main() -> Result<()> {
    let shell = &Shell::new()?;
    shell.change_dir(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .parent()
            .context("xtask is outside the workspace")?,
    );
    // Tasks look for what they built under `target`.
    shell.set_var("CARGO_TARGET_DIR", shell.current_dir().join("target"));
    match Task::parse() {
        Task::Run { args } => run(shell, &args),
        Task::Test { no_skips, args } => checks::test(shell, no_skips, &args),
        Task::Docs => docs::renew(shell),
        Task::Vm(args) => vm::test(shell, &args),
        Task::Bench(args) => bench::run(shell, &args),
        Task::Dist { arch } => dist::build(shell, arch),
        Task::Lint => checks::lint(shell),
        Task::Ebpf { check: true } => ebpf::check(shell),
        Task::Ebpf { check: false } => ebpf::build(shell),
        Task::RecordSamples { names, text_only } => samples::renew(shell, &names, text_only),
    }
}
