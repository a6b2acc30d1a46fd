//! What tracing needs of the machine. Each failure names its remedy.

use std::{
    fs, io,
    os::{fd::AsFd, unix::fs::MetadataExt},
    sync::RwLock,
    thread,
};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use procfs::{FromRead, process::Status};

pub const BTF_PATH: &str = "/sys/kernel/btf/vmlinux";
const LOCKDOWN_PATH: &str = "/sys/kernel/security/lockdown";
const PARANOIA_PATH: &str = "/proc/sys/kernel/perf_event_paranoid";

const SYS_ADMIN: u32 = 21;
const PERFMON: u32 = 38;
const BPF: u32 = 39;

/// The most that the collector holds at once while it starts, with a few to spare.
const DESCRIPTORS: usize = 80;
const THREADS: usize = 4;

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

fn status() -> Result<Status> {
    let text = fs::read("/proc/self/status").context("cannot read /proc/self/status")?;
    Status::from_read(&text[..]).context("cannot parse /proc/self/status")
}

fn has(capabilities: u64, capability: u32) -> bool {
    capabilities >> capability & 1 != 0
}

fn suffices(capabilities: u64) -> bool {
    has(capabilities, SYS_ADMIN) || has(capabilities, BPF) && has(capabilities, PERFMON)
}

/// Only for explaining a refusal: the level means more than 2 on some distributions' kernels alone.
pub fn open_perf_events() -> Result<()> {
    let level = fs::read_to_string(PARANOIA_PATH)
        .ok()
        .and_then(|level| level.trim().parse::<i32>().ok());
    ensure!(
        level <= Some(2) || has(status()?.capeff, SYS_ADMIN),
        "with kernel.perf_event_paranoid above 2, this kernel keeps tracepoints for \
         CAP_SYS_ADMIN; grant that, set the level to 2, or use --hooks functions"
    );
    Ok(())
}

pub fn has_capabilities() -> Result<bool> {
    Ok(suffices(status()?.capeff))
}

/// Fails where no program that this process starts could trace, not even through sudo.
pub fn privileges_within_reach() -> Result<()> {
    ensure!(
        in_first("user", FIRST_USER_NAMESPACE),
        "tracing needs root on the host, and this is a user namespace; run it on the host or in \
         a privileged container"
    );
    if has_capabilities()? {
        return Ok(());
    }
    let status = status()?;
    ensure!(
        status.capbnd.is_none_or(suffices),
        "tracing needs root with CAP_BPF and CAP_PERFMON. This container or service does not \
         allow those capabilities, so sudo cannot help. Grant them, or use a privileged container"
    );
    ensure!(
        status.nonewprivs != Some(1),
        "tracing needs root. This container or service sets no_new_privs, so sudo cannot help. \
         Start it as root, or with CAP_BPF and CAP_PERFMON"
    );
    Ok(())
}

pub fn privileges() -> Result<()> {
    privileges_within_reach()?;
    ensure!(
        has_capabilities()?,
        "tracing needs root; run it with sudo, or grant CAP_BPF and CAP_PERFMON"
    );
    Ok(())
}

/// Makes sure that the collector can open its descriptors and start its threads. A shortage would
/// otherwise show as the failure of whichever step met it. It raises this process's soft limit.
pub fn room() -> Result<()> {
    let (_, limit) = getrlimit(Resource::RLIMIT_NOFILE)?;
    _ = setrlimit(Resource::RLIMIT_NOFILE, limit, limit);
    let spare: io::Result<Vec<_>> = (0..DESCRIPTORS)
        .map(|_| io::stderr().as_fd().try_clone_to_owned())
        .collect();
    if let Err(error) = spare {
        bail!(
            "tracing needs {DESCRIPTORS} free file descriptors, and the limit is {limit}: {error}; \
             raise the limit with `ulimit -n`, or close some"
        );
    }
    let gate = RwLock::new(());
    thread::scope(|scope| {
        // The threads must all exist at once, so each waits until this is dropped.
        let _closed = gate.write();
        (0..THREADS).try_for_each(|_| {
            let waiting = thread::Builder::new().spawn_scoped(scope, || drop(gate.read()));
            waiting.map(drop)
        })
    })
    .context("cannot start a thread; raise the limit on processes (`ulimit -u`, or pids.max)")
}

pub fn btf() -> Result<()> {
    if let Err(error) = fs::metadata(BTF_PATH) {
        bail!(
            "the kernel's type information (BTF) is missing from {BTF_PATH}: {error}; \
             boot a kernel built with CONFIG_DEBUG_INFO_BTF=y, or, in a container, mount /sys"
        );
    }
    fs::File::open(BTF_PATH).with_context(|| format!("cannot read {BTF_PATH}"))?;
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

/// A seccomp filter or a sandbox may refuse the call, whatever the capabilities are.
pub fn bpf_call() -> Result<()> {
    aya::maps::Array::<_, u32>::create(1, 0)
        .map(drop)
        .context("this sandbox does not allow the bpf system call")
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
