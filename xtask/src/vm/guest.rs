//! A small root file system made of this machine's programs, and booting it.

use std::{
    collections::BTreeSet,
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use super::debian;
use crate::packages;

/// The tests want these as Debian has them; busybox stands in for the rest.
const PROGRAMS: &[&str] = &[
    "as", "bash", "cat", "cut", "dash", "env", "grep", "id", "ld", "ls", "mount", "readlink", "seq", "setpriv",
    "setsid", "sh", "sleep", "stty", "tail", "true", "uname", "unshare",
];
const PASSED: &str = "guest script passed";
const TIME_LIMIT: &str = "1200";

pub struct Guest {
    initramfs: PathBuf,
}

fn init(script: &str) -> String {
    format!(
        "#!/bin/busybox sh
/bin/busybox mkdir -p /applets /proc /sys /dev /tmp && /bin/busybox --install -s /applets
export PATH=/usr/bin:/applets HOME=/tmp
chmod 1777 /tmp
mount -t proc none /proc && mount -t sysfs none /sys && mount -t devtmpfs none /dev && mkdir /dev/pts && mount -t devpts none /dev/pts
ln -s /proc/self/fd /dev/fd
# The first root cannot be made private, which `unshare --mount` needs.
mkdir /new && mount --rbind / /new
uname -r
chroot /new /applets/setsid /applets/sh -c '{script}' </dev/null && echo {PASSED}
poweroff -f
"
    )
}

impl Guest {
    /// The guest has the release builds, the samples and `programs`, at the paths that they have here.
    pub fn prepare(shell: &Shell, programs: &[&str], script: &str) -> Result<Self> {
        // Emulation is slow enough without a debug build.
        cmd!(shell, "cargo build --locked --release --package tracer --package samples").run()?;
        packages::install(shell, &["binutils", "busybox-static", "cpio"])?;
        let (project, root) = (shell.current_dir(), shell.current_dir().join("target/vm/files"));
        let built =
            shell.read_dir("samples/src/bin")?.into_iter().filter_map(|source| Some(source.file_stem()?.to_owned()));
        let built = built.chain(["tracer".into()]).map(|name| project.join("target/release").join(name));
        let system = PROGRAMS.iter().map(|name| PathBuf::from("/usr/bin").join(name));
        let mut files: BTreeSet<_> = built.chain(system).chain(programs.iter().map(PathBuf::from)).collect();
        for program in files.clone() {
            let libraries = cmd!(shell, "ldd {program}").quiet().read()?;
            files.extend(libraries.split_whitespace().filter(|word| word.starts_with('/')).map(PathBuf::from));
        }
        files.extend([PathBuf::from("/bin/busybox"), project.join("samples/compat.s")]);
        files.extend(shell.read_dir("samples/recordings")?);
        shell.remove_path(&root)?;
        for file in files {
            let copy = root.join(file.strip_prefix("/")?);
            shell.create_dir(copy.parent().context("a file has no directory")?)?;
            shell.copy_file(&file, copy)?;
        }
        // The test binary looks for them where a debug build puts them.
        let target = root.join(project.strip_prefix("/")?).join("target");
        shell.create_dir(target.join("debug"))?;
        for built in shell.read_dir(target.join("release"))?.iter().filter(|path| path.is_file()) {
            shell.hard_link(built, target.join("debug").join(built.file_name().unwrap_or_default()))?;
        }
        std::os::unix::fs::symlink("/usr/bin/sh", root.join("bin/sh"))?;
        shell.write_file(root.join("init"), init(script))?;
        let initramfs = project.join("target/vm/initramfs");
        let pack =
            "chmod +x init && chmod -R a+rX . && find . | cpio --quiet --create --format newc --owner 0:0 >\"$0\"";
        let _inside = shell.push_dir(root);
        cmd!(shell, "sh -c {pack} {initramfs}").quiet().run()?;
        Ok(Self { initramfs })
    }

    /// Shows the guest's console as it comes. Its second serial port is for the tests. True if the script passed.
    pub fn boot(&self, shell: &Shell, kernel_package: &str) -> Result<bool> {
        let (kernel, qemu) = (debian::kernel(shell, kernel_package)?, Command::from(debian::qemu(shell)?));
        let mut limited = Command::new("timeout");
        limited.args(["--foreground", TIME_LIMIT]).arg(qemu.get_program()).args(qemu.get_args());
        limited.envs(qemu.get_envs().filter_map(|(name, value)| Some((name, value?))));
        let machine =
            "-accel tcg,thread=multi -smp 2 -m 2G -nodefaults -display none -no-reboot -serial stdio -serial null";
        limited.args(machine.split(' ')).arg("-kernel").arg(kernel).arg("-initrd").arg(&self.initramfs);
        limited.args(["-append", "console=ttyS0 quiet panic=-1 mitigations=off tracer-test-guest=1"]);
        let mut child = limited.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start QEMU")?;
        let mut passed = false;
        for line in BufReader::new(child.stdout.take().context("QEMU has no output")?).split(b'\n') {
            let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
            println!("{line}");
            passed |= line == PASSED;
        }
        Ok(child.wait()?.success() && passed)
    }
}
