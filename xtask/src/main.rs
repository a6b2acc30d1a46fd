//! Development tasks: `cargo xtask --help`.

mod ebpf;
mod packages;

use anyhow::Result;
use clap::Parser;
use xshell::Shell;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Install the probe toolchain, and rebuild the committed object
    Ebpf,
    /// Run rustfmt, cargo check and clippy on all code, the probes included
    Lint,
}

fn main() -> Result<()> {
    let shell = Shell::new()?;
    shell.change_dir(std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..").canonicalize()?);
    match Task::parse() {
        Task::Ebpf => ebpf::build(&shell),
        Task::Lint => ebpf::lint(&shell),
    }
}
