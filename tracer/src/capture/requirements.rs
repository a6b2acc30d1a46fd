//! What tracing needs of the machine. Each failure names its remedy.

use std::{fs, os::unix::fs::MetadataExt};

use anyhow::{Context, Result, bail, ensure};

pub const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";
const LOCKDOWN_PATH: &str = "/sys/kernel/security/lockdown";
const PARANOIA_PATH: &str = "/proc/sys/kernel/perf_event_paranoid";

const SYS_ADMIN: u32 = 21;
const PERFMON: u32 = 38;
const BPF: u32 = 39;

/// The fixed inodes of the machine's first namespaces.
const FIRST_PID_NAMESPACE: u64 = 0xefff_fffc;
const FIRST_USER_NAMESPACE: u64 = 0xefff_fffd;

fn in_first(kind: &str, inode: u64) -> bool {
    fs::metadata(format!("/proc/self/ns/{kind}")).map_or(true, |namespace| namespace.ino() == inode)
}

/// Whether the tracer is in a pid namespace below the machine's first.
pub fn nested() -> bool {
    !in_first("pid", FIRST_PID_NAMESPACE)
}

pub fn own_proc() -> Result<()> {
    let own = fs::read_link("/proc/self")
        .is_ok_and(|link| link.as_os_str() == &*std::process::id().to_string());
    ensure!(
        own,
        "/proc is missing or belongs to another pid namespace; mount this namespace's own \
         (`mount -t proc proc /proc`, or `unshare --mount-proc`)"
    );
    Ok(())
}

fn has(capability: u32) -> Result<bool> {
    let status = procfs::process::Process::myself().and_then(|process| process.status());
    Ok(status.context("cannot read /proc/self/status")?.capeff >> capability & 1 != 0)
}

/// Only for explaining a refusal: the level means more than 2 on some distributions' kernels alone.
pub fn open_perf_events() -> Result<()> {
    let level = fs::read_to_string(PARANOIA_PATH)
        .ok()
        .and_then(|level| level.trim().parse::<i32>().ok());
    ensure!(
        level <= Some(2) || has(SYS_ADMIN)?,
        "with kernel.perf_event_paranoid above 2, this kernel keeps tracepoints for \
         CAP_SYS_ADMIN; grant that, set the level to 2, or use --hooks functions"
    );
    Ok(())
}

pub fn has_capabilities() -> Result<bool> {
    Ok(has(SYS_ADMIN)? || has(BPF)? && has(PERFMON)?)
}

pub fn privileges() -> Result<()> {
    ensure!(
        has_capabilities()?,
        "tracing needs root; run it with sudo, or grant CAP_BPF and CAP_PERFMON"
    );
    ensure!(
        in_first("user", FIRST_USER_NAMESPACE),
        "tracing needs root on the host, and this is a user namespace; run it on the host or in \
         a privileged container"
    );
    Ok(())
}

pub fn btf() -> Result<()> {
    if let Err(error) = fs::File::open(BTF_PATH) {
        bail!(
            "the kernel's type information (BTF) is missing from {BTF_PATH}: {error}; \
             boot a kernel built with CONFIG_DEBUG_INFO_BTF=y, or, in a container, mount /sys"
        );
    }
    Ok(())
}

pub fn lockdown() -> Result<()> {
    ensure!(
        !fs::read_to_string(LOCKDOWN_PATH).is_ok_and(|modes| modes.contains("[confidentiality]")),
        "kernel lockdown is in confidentiality mode, which forbids probes to read kernel memory; \
         boot with lockdown=integrity"
    );
    Ok(())
}

pub type Check = (&'static str, fn() -> Result<()>);

pub const ALL: [Check; 4] = [
    ("/proc", own_proc),
    ("privileges", privileges),
    ("BTF", btf),
    ("lockdown", lockdown),
];

pub fn check() -> Result<()> {
    ALL.iter().try_for_each(|(_, check)| check())
}
