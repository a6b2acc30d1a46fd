//! What a thread's system call is waiting for.

use std::{
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use super::{
    descriptors,
    parse::{self, Syscall, Watched},
    sleeper::{MOST_WATCHED, Sleeper},
};
use crate::event::inspection::{Channel, Endpoint, Wait, WakerKind};

const FUTEX_COMMAND: u64 = 0x7f;
/// Where glibc's mutex has the id of its owner, and the value of its word when it has waiters.
const MUTEX_OWNER: u64 = 8;
const MUTEX_CONTENDED: u32 = 2;

/// Parts of the names of the kernel functions in which network file systems and FUSE sleep.
const NETWORK_SLEEPS: [&str; 8] = [
    "nfs",
    "rpc_",
    "cifs",
    "smb",
    "ceph",
    "p9_",
    "fuse",
    "request_wait_answer",
];

fn name(sleeper: &Sleeper<'_>, number: usize) -> String {
    let Some(call) = syscalls::Sysno::new(number) else {
        return format!("system call {number}");
    };
    if call.name() != "restart_syscall" || !cfg!(target_arch = "x86_64") {
        return call.name().into();
    }
    // A call that a stop has interrupted keeps its arguments, but not its number.
    let function = sleeper.function();
    let restarted = ["poll", "nanosleep", "futex"]
        .into_iter()
        .find(|name| function.contains(name));
    restarted.unwrap_or(call.name()).into()
}

pub fn describe(mut sleeper: Sleeper<'_>, call: &Syscall) -> Wait {
    let name = name(&sleeper, call.number);
    let [first, second, third, fourth, fifth, _] = call.arguments;
    match &*name {
        "wait4" => sleeper.await_child(first as i32),
        "waitid" => match first as u32 {
            libc::P_PID => sleeper.await_child(second as i32),
            libc::P_PGID => sleeper.await_child((second as i32).wrapping_neg()),
            libc::P_PIDFD => sleeper.watch(Watched::reading(second)),
            _ => sleeper.await_child(-1),
        },
        "vfork" | "clone" | "clone3" => sleeper.await_child(-1),
        "read" | "readv" | "preadv2" | "recvfrom" | "recvmsg" | "recvmmsg" | "accept"
        | "accept4" => sleeper.watch(Watched::reading(first)),
        "write" | "writev" | "pwritev2" | "sendto" | "sendmsg" | "sendmmsg" | "sendfile"
        | "connect" | "ioctl" => sleeper.watch(Watched::writing(first)),
        "splice" => copying(&mut sleeper, first, third),
        "tee" => copying(&mut sleeper, first, second),
        "poll" => polling(&mut sleeper, first, second, third as i32 >= 0),
        "ppoll" => polling(&mut sleeper, first, second, third != 0),
        "select" | "pselect6" => selecting(&mut sleeper, first, [second, third], fifth != 0),
        "epoll_wait" | "epoll_pwait" => {
            sleeper.watch_set(Some(vec![Watched::reading(first)]), fourth as i32 >= 0)
        }
        "epoll_pwait2" => sleeper.watch_set(Some(vec![Watched::reading(first)]), fourth != 0),
        "flock" => _ = flock(&mut sleeper, first as u32, second as i32),
        "fcntl" => _ = record_lock(&mut sleeper, first as u32, second as i32, third),
        "open" => _ = opening(&mut sleeper, libc::AT_FDCWD, first, second as i32),
        "openat" => _ = opening(&mut sleeper, first as i32, second, third as i32),
        // That is how an interactive shell waits for its terminal.
        "kill" if first as i32 <= 0 && second as i32 == libc::SIGTTIN => {
            let terminal = sleeper.process.terminal.map(Endpoint::of_terminal);
            sleeper.wait.ends.extend(terminal);
        }
        "nanosleep" | "clock_nanosleep" => sleeper.add(WakerKind::Timer),
        "pause" | "rt_sigsuspend" => sleeper.add(WakerKind::Signal),
        "rt_sigtimedwait" => {
            sleeper.taken.0 |= sleeper.read::<u64>(first).unwrap_or(u64::MAX);
            sleeper.add(WakerKind::Signal);
            sleeper.add_timer_if(third != 0);
        }
        "futex" => futex(&mut sleeper, first, second, third as u32, fourth != 0),
        "semop" | "semtimedop" | "msgrcv" | "msgsnd" | "mq_timedreceive" | "mq_timedsend" => {
            sleeper.add(WakerKind::SharedMemory)
        }
        _ => {}
    }
    sleeper.finish(&name)
}

/// What a thread waits for when its call names nothing that could wake it.
pub fn storage(function: &str, is_uninterruptible: bool) -> WakerKind {
    if NETWORK_SLEEPS.iter().any(|part| function.contains(part)) {
        return WakerKind::NetworkFileSystem;
    }
    if is_uninterruptible {
        WakerKind::Disk
    } else {
        WakerKind::Unknown
    }
}

/// Such a call can block on either side. Only the function in which it sleeps tells which.
fn copying(sleeper: &mut Sleeper<'_>, source: u64, sink: u64) {
    let function = sleeper.function();
    let is_pipe = |descriptor: u64| {
        sleeper
            .table
            .link(descriptor as u32)
            .is_some_and(|link| link.as_os_str().as_bytes().starts_with(b"pipe:"))
    };
    if function.contains("writable")
        || function.contains("opipe")
        || function.contains("wait_for_space")
        || function.contains("wait_memory")
    {
        return sleeper.watch(Watched::writing(sink));
    }
    if function.contains("read")
        || function.contains("ipipe")
        || function.contains("wait_data")
        || !is_pipe(sink) && function.contains("pipe")
    {
        return sleeper.watch(Watched::reading(source));
    }
    sleeper.add(WakerKind::Unknown);
}

fn polling(sleeper: &mut Sleeper<'_>, address: u64, count: u64, is_timed: bool) {
    let length = (count as usize).min(MOST_WATCHED) * size_of::<libc::pollfd>();
    let set = sleeper
        .memory(address, length)
        .map(|bytes| parse::poll_set(&bytes));
    sleeper.watch_set(set, is_timed);
}

fn selecting(sleeper: &mut Sleeper<'_>, count: u64, sets: [u64; 2], is_timed: bool) {
    let count = (count as u32 as usize).min(MOST_WATCHED);
    let [reading, writing] = sets.map(|address| sleeper.memory(address, count.div_ceil(8)));
    let set = reading
        .zip(writing)
        .map(|(reading, writing)| parse::select_set(count, &reading, &writing));
    sleeper.watch_set(set, is_timed);
}

fn flock(sleeper: &mut Sleeper<'_>, descriptor: u32, operation: i32) -> Option<()> {
    sleeper.await_lock(descriptor, Channel::Flock, operation & libc::LOCK_EX != 0)
}

fn record_lock(
    sleeper: &mut Sleeper<'_>,
    descriptor: u32,
    command: i32,
    address: u64,
) -> Option<()> {
    if !matches!(command, libc::F_SETLKW | libc::F_OFD_SETLKW) {
        return None;
    }
    // These are the type and the origin, the start and the length of a `struct flock`.
    let [kinds, start, length]: [i64; 3] = sleeper.read(address)?;
    let (kind, origin) = (i32::from(kinds as i16), i32::from((kinds >> 16) as i16));
    let (first, last) = match (origin, start as u64, length) {
        (libc::SEEK_SET, first, 1..) => (first, first.saturating_add(length as u64 - 1)),
        (libc::SEEK_SET, first, 0) => (first, u64::MAX),
        _ => (0, u64::MAX),
    };
    sleeper.await_lock(
        descriptor,
        |file| Channel::RecordLock(file, first, last),
        kind == libc::F_WRLCK,
    )
}

/// An open of a named pipe waits until somebody opens its other end.
fn opening(sleeper: &mut Sleeper<'_>, directory: i32, address: u64, flags: i32) -> Option<()> {
    let function = sleeper.function();
    if !function.contains("partner") && !function.contains("fifo") {
        return None;
    }
    let name = sleeper.string(address)?;
    let name = Path::new(OsStr::from_bytes(&name));
    let thread = sleeper.table.thread;
    let base = PathBuf::from(match directory {
        _ if name.is_absolute() => format!("/proc/{thread}/root"),
        libc::AT_FDCWD => format!("/proc/{thread}/cwd"),
        _ => format!("/proc/{thread}/fd/{directory}"),
    });
    let (file, _) = descriptors::identify(&base.join(name.strip_prefix("/").unwrap_or(name)))?;
    sleeper.name_file(file, &fs::read_link(base).ok()?.join(name));
    let writes = flags & libc::O_ACCMODE == libc::O_WRONLY;
    sleeper.wait.ends.push(Endpoint {
        opening: true,
        ..Endpoint::new(0, Channel::NamedPipe(file), !writes, writes)
    });
    Some(())
}

fn futex(sleeper: &mut Sleeper<'_>, address: u64, operation: u64, expected: u32, is_timed: bool) {
    sleeper.add_timer_if(is_timed);
    let is_marked_private = operation & libc::FUTEX_PRIVATE_FLAG as u64 != 0;
    let is_shared = || {
        let maps = fs::read(format!("/proc/{}/maps", sleeper.table.thread)).unwrap_or_default();
        parse::is_shared(&String::from_utf8_lossy(&maps), address) != Some(false)
    };
    if !is_marked_private && is_shared() {
        return sleeper.add(WakerKind::SharedMemory);
    }
    // Which word holds the id is glibc's own business. So only the id of a live thread is believed.
    let (kind, id) = match (operation & FUTEX_COMMAND) as i32 {
        libc::FUTEX_LOCK_PI => (
            WakerKind::Mutex,
            sleeper
                .read::<u32>(address)
                .map(|word| word & libc::FUTEX_TID_MASK),
        ),
        libc::FUTEX_WAIT if expected == MUTEX_CONTENDED => {
            (WakerKind::Mutex, sleeper.read(address + MUTEX_OWNER))
        }
        _ => (WakerKind::Join, (!is_marked_private).then_some(expected)),
    };
    sleeper.wait.owner = id.and_then(|id| sleeper.threads.get(&id).copied());
    sleeper.add(if sleeper.wait.owner.is_some() {
        kind
    } else {
        WakerKind::OwnThreads
    });
}
