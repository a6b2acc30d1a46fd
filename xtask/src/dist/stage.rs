//! Everything that is installed, as it lies below /usr.

use std::path::Path;

use anyhow::Result;
use xshell::{Shell, cmd};

use super::{Linking, VERSION, notices};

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
    let docs = stage.join("share/doc/tracer");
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

    // The staged binary may be for another processor.
    let generate = || {
        cmd!(
            shell,
            "cargo run --quiet --locked --package tracer -- generate"
        )
        .quiet()
    };
    for (name, path) in COMPLETIONS {
        shell.write_file(
            stage.join(path),
            generate().args(["completions", name]).read()? + "\n",
        )?;
    }
    let man = shell.create_dir(stage.join("share/man/man1"))?;
    generate().arg("man").arg(&man).run()?;
    cmd!(shell, "gzip -9nr {man}").quiet().run()?;

    let date = cmd!(shell, "date -R").quiet().read()?;
    let entry = format!(
        "tracer ({VERSION}-1) unstable; urgency=medium\n\n  * Release {VERSION}.\n\n -- the \
         tracer project <tracer@example.org>  {date}\n"
    );
    shell.write_file(stage.join("changelog"), entry)?;
    Ok(cmd!(shell, "chmod -R u=rwX,go=rX {stage}").quiet().run()?)
}
