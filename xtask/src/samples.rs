//! Renews the samples' recordings and their expected output.

use anyhow::Result;
use xshell::{Shell, cmd};

use crate::packages::as_root;

const DIRECTORY: &str = "samples/recordings";

/// Namespaces of its own keep this machine's name and processes out of a recording.
pub fn record(shell: &Shell, file: &str, command: &str) -> Result<()> {
    let path = format!("PATH={}/target/debug:/usr/bin:/bin", shell.current_dir().display());
    let (directory, name) = file.rsplit_once('/').unwrap_or((".", file));
    let owner = nix::unistd::getuid();
    let script = format!(
        "hostname sample && cd {directory} && tracer run --force --min-severity error --record {name} -- {command} \
         && chown {owner} {name} && chmod 644 {name}"
    );
    let unshare = ["unshare", "--pid", "--fork", "--mount-proc", "--uts", "setsid", "--wait", "sh", "-c", &script];
    Ok(as_root(shell, "env").args(["-i", &path]).args(unshare).quiet().run()?)
}

/// With `text_only`, the recordings stay and only the expected text is renewed.
pub fn renew(shell: &Shell, only: &[String], text_only: bool) -> Result<()> {
    cmd!(shell, "cargo build --package tracer --package samples").run()?;
    shell.create_dir(DIRECTORY)?;
    let names = cmd!(shell, "target/debug/sample").quiet().read()?;
    for name in names.lines().filter(|name| only.is_empty() || only.iter().any(|wanted| wanted == name)) {
        let file = format!("{DIRECTORY}/{name}.jsonl");
        if !text_only {
            eprintln!("recording {name}");
            record(shell, &file, &format!("sample {name}"))?;
        }
        let text = cmd!(shell, "target/debug/tracer replay {file}").env("TZ", "UTC").quiet().read()?;
        shell.write_file(format!("{DIRECTORY}/{name}.txt"), text + "\n")?;
    }
    Ok(())
}
