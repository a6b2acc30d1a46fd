//! The files in docs/ that are made from the code. A test fails when the text or the schema is
//! stale.

use anyhow::Result;
use xshell::{Shell, cmd};

use crate::checks::EVERYTHING;

pub fn renew(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo build {EVERYTHING...}").run()?;
    shell.write_file(
        "docs/findings.md",
        cmd!(shell, "target/debug/tracer explain --markdown").read()? + "\n",
    )?;
    shell.write_file(
        "docs/schema.json",
        cmd!(shell, "target/debug/tracer generate schema").read()? + "\n",
    )?;
    Ok(shell.write_file("docs/view.svg", crate::picture::render(shell)?)?)
}
