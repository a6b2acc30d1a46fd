//! Boots a guest, and follows its console.

use std::{
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread::{self, JoinHandle},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use xshell::Shell;

use super::{
    arch::Arch,
    files::Root,
    kernel::{self, Series},
};

const PASSED: &str = "guest script passed";
const TIME_LIMIT: &str = "1h";
const MACHINE: &str = "-accel tcg -m 2G -nodefaults -display none -no-reboot";
const KERNEL_OPTIONS: &str = "quiet panic=-1 mitigations=off tracer-test-guest=1";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Pace {
    /// One processor, whose clock counts instructions: the timing of a real machine, however busy
    /// the host is
    Counted,
    /// Two processors in real time: races are possible, and everything is many times slower than in
    /// life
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

fn init(script: &str) -> String {
    format!(
        "#!/bin/busybox sh
/bin/busybox mkdir -p /applets /proc /sys /dev /tmp && /bin/busybox --install -s /applets
export PATH=/usr/bin:/applets HOME=/tmp
chmod 1777 /tmp
mount -t proc none /proc && mount -t sysfs none /sys && mount -t devtmpfs none /dev && mkdir /dev/pts && mount -t devpts none /dev/pts
ln -s /proc/self/fd /dev/fd
# An installed system loads this module on demand.
[ -e /unix_diag.ko ] || unxz /unix_diag.ko.xz
insmod /unix_diag.ko
# The first root cannot be made private, which `unshare --mount` needs.
mkdir /new && mount --rbind / /new
uname -r
chroot /new /applets/setsid /applets/sh -c '{script}' </dev/null && echo {PASSED}
poweroff -f
"
    )
}

pub struct Guest {
    pub arch: Arch,
    pub series: Series,
    /// The guest passes if this shell command succeeds.
    pub script: String,
    /// Further programs of this machine.
    pub programs: &'static [&'static str],
    /// The guest finds this file in /packages.
    pub package: Option<PathBuf>,
}

impl Guest {
    /// The guest has `program`, and the tracer and the samples from `builds`.
    pub fn boot(&self, shell: &Shell, builds: &str, program: &str, pace: Pace) -> Result<Running> {
        let name = format!("{}-{}", self.series, self.arch.name());
        let kernel = kernel::unpack(shell, &self.series, self.arch)?;
        let directory = shell.current_dir().join(format!("target/vm/guest-{name}"));
        let root = Root::assemble(shell, directory, self.arch, builds, program, self.programs)?;
        let module = kernel.socket_module.file_name().unwrap_or_default();
        root.add(&kernel.socket_module, &Path::new("/").join(module))?;
        if let Some(package) = &self.package {
            let name = package.file_name().unwrap_or_default();
            root.add(package, &Path::new("/packages").join(name))?;
        }
        let initramfs = root.pack(&init(&self.script))?;
        let mut qemu = with_time_limit(&self.arch.qemu(shell)?);
        qemu.args(MACHINE.split(' '))
            .args(self.arch.board())
            .args(pace.options());
        qemu.arg("-kernel")
            .arg(kernel.image)
            .arg("-initrd")
            .arg(initramfs);
        qemu.arg("-append")
            .arg(format!("console={} {KERNEL_OPTIONS}", self.arch.console()));
        let qemu = qemu
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .spawn()
            .context("cannot start QEMU")?;
        Ok(Running(thread::spawn(move || follow(&name, qemu))))
    }
}

pub struct Running(JoinHandle<Result<()>>);

impl Running {
    pub fn wait(self) -> Result<()> {
        self.0.join().ok().context("cannot follow a guest")?
    }
}

fn with_time_limit(command: &Command) -> Command {
    let mut limited = Command::new("timeout");
    limited
        .args(["--foreground", TIME_LIMIT])
        .arg(command.get_program())
        .args(command.get_args());
    limited.envs(
        command
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    limited
}

fn follow(name: &str, mut qemu: Child) -> Result<()> {
    let start = Instant::now();
    let mut passed = false;
    for line in BufReader::new(qemu.stdout.take().context("QEMU has no output")?).split(b'\n') {
        let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
        println!("{name:>14}: {line}");
        passed |= line == PASSED;
    }
    println!("{name:>14}: ended after {} s", start.elapsed().as_secs());
    ensure!(qemu.wait()?.success() && passed, "the guest {name} failed");
    Ok(())
}
