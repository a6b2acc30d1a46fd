//! Everything that is installed, as it lies below /usr.

use std::path::Path;

use anyhow::Result;
use xshell::{Shell, cmd};

use super::{Linking, PACKAGE, notices};
use crate::checks::EVERYTHING;

/// tracer/Cargo.toml names it too.
pub const STAGE: &str = "target/stage";
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "share/bash-completion/completions/tracer"),
    ("zsh", "share/zsh/vendor-completions/_tracer"),
    ("fish", "share/fish/vendor_completions.d/tracer.fish"),
];

pub fn fill(shell: &Shell, binary: &Path, linking: Linking) -> Result<()> {
    shell.remove_path(STAGE)?;
    let stage = shell.create_dir(STAGE)?;
    let docs = stage.join("share/doc").join(PACKAGE);
    cmd!(shell, "install -D {binary} {stage}/bin/tracer")
        .quiet()
        .run()?;
    cmd!(
        shell,
        "install -D --mode 644 packaging/tracer.service {stage}/lib/systemd/system/tracer.service"
    )
    .quiet()
    .run()?;
    shell.create_dir(&docs)?;
    cmd!(shell, "cp -r README.md LICENSE docs {docs}")
        .quiet()
        .run()?;
    notices::write(shell, &docs, linking)?;

    // The staged binary may be for another processor. The tests have made this build already.
    cmd!(shell, "cargo build --quiet {EVERYTHING...}")
        .quiet()
        .run()?;
    let tracer = shell.current_dir().join("target/debug/tracer");
    let generate = || cmd!(shell, "{tracer} generate").quiet();
    for (name, path) in COMPLETIONS {
        shell.write_file(
            stage.join(path),
            generate().args(["completions", name]).read()? + "\n",
        )?;
    }
    let man = shell.create_dir(stage.join("share/man/man1"))?;
    generate().arg("man").arg(&man).run()?;
    cmd!(shell, "gzip -9nr {man}").quiet().run()?;
    Ok(cmd!(shell, "chmod -R u=rwX,go=rX {stage}").quiet().run()?)
}
