//! A small root file system made of this machine's programs, and booting it.

use std::{
    collections::BTreeSet,
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Command, Stdio},
    thread,
};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use super::debian::{self, Kernel};
use crate::packages;

/// The tests want these as Debian has them; busybox stands in for the rest.
const PROGRAMS: &[&str] = &[
    "as", "bash", "cat", "cut", "dash", "env", "grep", "id", "ld", "ls", "mount", "readlink", "seq", "setpriv",
    "setsid", "sh", "sleep", "stty", "tail", "true", "uname", "unshare",
];
const PASSED: &str = "guest script passed";
const TIME_LIMIT: &str = "1h";

/// The second serial port is for the tests.
const MACHINE: &str = "-accel tcg -m 2G -nodefaults -display none -no-reboot -serial stdio -serial null";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Pace {
    /// One processor, whose clock counts instructions: the timing of a real machine, however busy the host is
    Counted,
    /// Two processors in real time: races are possible, and everything is many times slower than in life
    Racing,
}

impl Pace {
    fn options(self) -> &'static [&'static str] {
        match self {
            Self::Counted => &["-icount", "shift=0,sleep=off"],
            Self::Racing => &["-smp", "2"],
        }
    }
}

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
    /// The guest has `programs`, and the tracer and the samples from `builds`, at the paths that they have here.
    pub fn prepare(shell: &Shell, builds: &str, programs: &[&str], script: &str) -> Result<Self> {
        packages::install(shell, &["binutils", "busybox-static", "cpio"])?;
        let (project, root) = (shell.current_dir(), shell.current_dir().join("target/vm/files"));
        let built =
            shell.read_dir("samples/src/bin")?.into_iter().filter_map(|source| Some(source.file_stem()?.to_owned()));
        let built = built.chain(["tracer".into()]).map(|name| project.join(builds).join(name));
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
        std::os::unix::fs::symlink("/usr/bin/sh", root.join("bin/sh"))?;
        shell.write_file(root.join("init"), init(script))?;
        let initramfs = project.join("target/vm/initramfs");
        let pack =
            "chmod +x init && chmod -R a+rX . && find . | cpio --quiet --create --format newc --owner 0:0 >\"$0\"";
        let _inside = shell.push_dir(root);
        cmd!(shell, "sh -c {pack} {initramfs}").quiet().run()?;
        Ok(Self { initramfs })
    }

    /// Boots the kernels side by side, and shows their consoles. Each must pass the script.
    pub fn boot(&self, shell: &Shell, kernels: &[Kernel], pace: Pace) -> Result<()> {
        let start = |kernel: &Kernel| self.start(shell, kernel.package, pace).map(|qemu| (kernel.name, qemu));
        let machines: Vec<_> = kernels.iter().map(start).collect::<Result<_>>()?;
        thread::scope(|scope| {
            let consoles: Vec<_> =
                machines.into_iter().map(|(name, qemu)| scope.spawn(move || follow(name, qemu))).collect();
            consoles.into_iter().try_for_each(|console| console.join().ok().context("cannot follow a guest")?)
        })
    }

    fn start(&self, shell: &Shell, kernel_package: &str, pace: Pace) -> Result<Child> {
        let (kernel, qemu) = (debian::kernel(shell, kernel_package)?, Command::from(debian::qemu(shell)?));
        let mut limited = Command::new("timeout");
        limited.args(["--foreground", TIME_LIMIT]).arg(qemu.get_program()).args(qemu.get_args());
        limited.envs(qemu.get_envs().filter_map(|(name, value)| Some((name, value?))));
        limited
            .args(MACHINE.split(' '))
            .args(pace.options())
            .arg("-kernel")
            .arg(kernel)
            .arg("-initrd")
            .arg(&self.initramfs);
        limited.args(["-append", "console=ttyS0 quiet panic=-1 mitigations=off tracer-test-guest=1"]);
        limited.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start QEMU")
    }
}

fn follow(name: &str, mut qemu: Child) -> Result<()> {
    let mut passed = false;
    for line in BufReader::new(qemu.stdout.take().context("QEMU has no output")?).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
        println!("{name:>4}: {line}");
        passed |= line == PASSED;
    }
    ensure!(qemu.wait()?.success() && passed, "the guest with Linux {name} failed");
    Ok(())
}
