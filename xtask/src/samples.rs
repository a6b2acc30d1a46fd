//! Renews the samples' recordings and their expected output.

use std::thread;

use anyhow::{Result, anyhow};
use xshell::{Shell, cmd};

use crate::{checks::EVERYTHING, packages::as_root};

const DIRECTORY: &str = "samples/recordings";
/// Samples mostly wait.
const AT_ONCE: usize = 4;

/// Namespaces of its own keep this machine's name, cgroups and processes out of a recording.
pub fn record(shell: &Shell, file: &str, command: &str) -> Result<()> {
    let path = format!(
        "PATH={}/target/debug:/usr/bin:/bin",
        shell.current_dir().display()
    );
    let (directory, name) = file.rsplit_once('/').unwrap_or((".", file));
    let owner = nix::unistd::getuid();
    let script = format!(
        "hostname sample && mount -t devpts -o newinstance devpts /dev/pts && mount --bind \
         /dev/pts/ptmx /dev/ptmx && cd {directory} && tracer run --force --min-severity error \
         --record {name} -- {command} && chown {owner} {name} && chmod 644 {name}"
    );
    let unshare = [
        "unshare",
        "--pid",
        "--fork",
        "--mount-proc",
        "--uts",
        "--cgroup",
        "setsid",
        "--wait",
        "sh",
        "-c",
        &script,
    ];
    Ok(as_root(shell, "env")
        .args(["-i", &path])
        .args(unshare)
        .quiet()
        .run()?)
}

/// With `text_only`, the recordings stay and only the expected text is renewed.
pub fn renew(shell: &Shell, only: &[String], text_only: bool) -> Result<()> {
    cmd!(shell, "cargo build {EVERYTHING...}").run()?;
    shell.create_dir(DIRECTORY)?;
    let listed = cmd!(shell, "target/debug/sample").quiet().read()?;
    let is_wanted = |name: &&str| only.is_empty() || only.iter().any(|wanted| wanted == name);
    let names: Vec<_> = listed.lines().filter(is_wanted).collect();
    thread::scope(|scope| {
        let mut workers = Vec::new();
        for share in names.chunks(names.len().div_ceil(AT_ONCE).max(1)) {
            let shell = shell.clone();
            workers.push(scope.spawn(move || {
                share
                    .iter()
                    .try_for_each(|name| renew_one(&shell, name, text_only))
            }));
        }
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().map_err(|_| anyhow!("a recorder failed"))?)
    })
}

fn renew_one(shell: &Shell, name: &str, text_only: bool) -> Result<()> {
    let file = format!("{DIRECTORY}/{name}.jsonl");
    if !text_only {
        eprintln!("recording {name}");
        record(shell, &file, &format!("sample {name}"))?;
    }
    let text = cmd!(shell, "target/debug/tracer replay {file}")
        .env("TZ", "UTC")
        .quiet()
        .read()?;
    Ok(shell.write_file(format!("{DIRECTORY}/{name}.txt"), text + "\n")?)
}
