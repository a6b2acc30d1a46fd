//! Makes the .deb from the stage.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use super::{PACKAGE, VERSION, stage::STAGE};
use crate::vm::arch::Arch;

const TREE: &str = "target/stage-deb";
const MAINTAINER: &str = "the tracer project <tracer@example.org>";
/// The file is the earlier package's, and preinst gives the reason.
const LINTIAN_OVERRIDES: &str =
    "diversion-for-unknown-file lib/systemd/system/tracer.service [preinst:*]\n";

/// `pvm-dev` has another program named /usr/bin/tracer. Up to 0.2, `tracer` is this program.
fn control(architecture: &str, kibibytes: &str) -> String {
    format!(
        "Package: {PACKAGE}
Version: {VERSION}-1
Architecture: {architecture}
Maintainer: {MAINTAINER}
Installed-Size: {kibibytes}
Depends: libc6 (>= 2.36), libgcc-s1
Conflicts: pvm-dev, tracer
Replaces: tracer (<< 0.3)
Section: admin
Priority: optional
Description: Explains why a Linux process stopped, died, hung or survived
 An eBPF tracer for job control: sessions, process groups, terminals and
 signals. It names the cause, the process responsible and the cure.
"
    )
}

fn write_changelog(shell: &Shell, docs: &Path) -> Result<()> {
    let date = cmd!(shell, "date -R").quiet().read()?;
    let file = docs.join("changelog.Debian");
    shell.write_file(
        &file,
        format!(
            "{PACKAGE} ({VERSION}-1) unstable; urgency=medium\n\n  * Release {VERSION}.\n\n -- \
             {MAINTAINER}  {date}\n"
        ),
    )?;
    Ok(cmd!(shell, "gzip -9n {file}").quiet().run()?)
}

pub fn pack(shell: &Shell, arch: Arch, compressor: &str, directory: &str) -> Result<PathBuf> {
    shell.remove_path(TREE)?;
    let tree = shell.create_dir(TREE)?;
    cmd!(shell, "cp -r {STAGE} {tree}/usr").quiet().run()?;
    write_changelog(shell, &tree.join("usr/share/doc").join(PACKAGE))?;
    shell.write_file(
        tree.join("usr/share/lintian/overrides").join(PACKAGE),
        LINTIAN_OVERRIDES,
    )?;

    cmd!(shell, "cp -r packaging/debian {tree}/DEBIAN")
        .quiet()
        .run()?;
    cmd!(shell, "chmod -R 755 {tree}/DEBIAN").quiet().run()?;
    let usage = cmd!(shell, "du -sk --apparent-size {tree}/usr")
        .quiet()
        .read()?;
    let (kibibytes, _) = usage.split_once('\t').context("du printed no size")?;
    let architecture = arch.debian_name();
    shell.write_file(
        tree.join("DEBIAN/control"),
        control(architecture, kibibytes),
    )?;
    let sum = r#"cd "$0" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums"#;
    cmd!(shell, "sh -c {sum} {tree}").quiet().run()?;
    cmd!(shell, "chmod -R u=rwX,go=rX {tree}").quiet().run()?;

    let deb = Path::new(directory).join(format!("{PACKAGE}_{VERSION}-1_{architecture}.deb"));
    cmd!(
        shell,
        "dpkg-deb --root-owner-group -Z{compressor} --build {tree} {deb}"
    )
    .run()?;
    Ok(deb)
}
