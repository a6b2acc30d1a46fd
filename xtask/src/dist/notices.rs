//! The licences of the tracer and of all that is linked into it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Write,
    path::Path,
};

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::{Shell, cmd};

use super::Linking;

const TEXTS: &str = "/usr/share/common-licenses";

/// `NAME vVERSION` of each crate in the binary or in the probes.
fn linked(shell: &Shell) -> Result<BTreeSet<String>> {
    let tree = cmd!(shell, "cargo tree --locked --package tracer --package tracer-ebpf --features tracer-ebpf/probes --edges normal,no-proc-macro --prefix none").quiet().read()?;
    Ok(tree
        .lines()
        .map(|line| line.split(' ').take(2).collect::<Vec<_>>().join(" "))
        .collect())
}

/// A crate's own, and those of a C library that it bundles.
fn licence_texts(shell: &Shell, directory: &Path) -> Result<Vec<String>> {
    let pattern = ".*/(licen[cs]e|copying|copyright|notice|unlicense)[^/]*";
    let files = cmd!(shell, "find {directory} -maxdepth 2 -type f -regextype posix-extended -iregex {pattern} -not -name *.rs").quiet().read()?;
    files
        .lines()
        .map(|file| Ok(shell.read_file(file)?.trim().to_owned()))
        .collect()
}

fn third_parties(shell: &Shell) -> Result<String> {
    let linked = linked(shell)?;
    let metadata: Value = serde_json::from_str(
        &cmd!(
            shell,
            "cargo metadata --locked --all-features --format-version 1"
        )
        .quiet()
        .read()?,
    )?;
    let mut notices = String::from(
        "tracer contains Rust's standard library (MIT OR Apache-2.0), and these crates:\n\n",
    );
    let mut users_of_text: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for package in metadata["packages"]
        .as_array()
        .context("cargo listed no packages")?
    {
        let field = |name: &str| package[name].as_str().unwrap_or_default();
        let name = format!("{} v{}", field("name"), field("version"));
        if !linked.contains(&name) || package["source"].is_null() {
            continue;
        }
        writeln!(
            notices,
            "{name}: {} {}",
            field("license"),
            field("repository")
        )?;
        for text in licence_texts(
            shell,
            Path::new(field("manifest_path"))
                .parent()
                .context("a crate has no directory")?,
        )? {
            users_of_text.entry(text).or_default().push(name.clone());
        }
    }
    for (text, users) in users_of_text {
        write!(notices, "\n==== {}\n\n{text}\n", users.join(", "))?;
    }
    Ok(notices)
}

pub fn write(shell: &Shell, docs: &Path, linking: Linking) -> Result<()> {
    let mut notices = third_parties(shell)?;
    if linking == Linking::Static {
        let glibc = shell.read_file("/usr/share/doc/libc6/copyright")?;
        write!(
            notices,
            "\n==== The GNU C Library, as Debian 12 has it, is linked statically\n\n{glibc}"
        )?;
        cmd!(shell, "cp {TEXTS}/GPL-2 {TEXTS}/LGPL-2.1 {docs}")
            .quiet()
            .run()?;
    } else {
        let own = shell.read_file("LICENSE")?;
        let pointers = format!(
            "The GPL is in {TEXTS}/GPL-2. The notices of other authors are in THIRD-PARTY."
        );
        shell.write_file(docs.join("copyright"), format!("{own}\n{pointers}\n"))?;
        shell.remove_path(docs.join("LICENSE"))?;
    }
    Ok(shell.write_file(docs.join("THIRD-PARTY"), notices)?)
}
