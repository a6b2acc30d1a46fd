//! The files in docs/ that are made from the code. A test fails when one is stale.

use anyhow::Result;
use xshell::{Shell, cmd};

pub fn renew(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo build --package tracer").run()?;
    shell.write_file("docs/findings.md", cmd!(shell, "target/debug/tracer explain --markdown").read()? + "\n")?;
    Ok(())
}
