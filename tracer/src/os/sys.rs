//! Safe wrappers for the process calls that have none elsewhere.

use std::{
    io,
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd},
        unix::process::ExitStatusExt,
    },
    process::ExitStatus,
    ptr,
    sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed},
};

use nix::{
    errno::Errno,
    sys::{
        signal::{
            SaFlags, SigAction, SigHandler, SigSet, Signal as Named, kill, sigaction, signal,
        },
        socket::{ControlMessageOwned, MsgFlags, recvmsg},
    },
    unistd::ForkResult,
};
use tokio::io::{Interest, unix::AsyncFd};

use crate::event::{Pgid, Pid, Signal};

pub fn nix_pid(pid: Pid) -> nix::unistd::Pid {
    nix::unistd::Pid::from_raw(pid.0 as i32)
}

fn be_alone() -> io::Result<()> {
    if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 1) {
        return Err(io::Error::other("the process has threads"));
    }
    Ok(())
}

/// Returns the child's pid in the parent. Fails unless the caller has one thread.
pub fn fork() -> io::Result<Option<Pid>> {
    be_alone()?;
    // SAFETY: there is no other thread that could hold a lock in the child.
    Ok(match unsafe { nix::unistd::fork() }? {
        ForkResult::Parent { child } => Some(Pid(child.as_raw() as u32)),
        ForkResult::Child => None,
    })
}

/// As `fork`, although the test harness has threads.
#[cfg(test)]
pub fn fork_in_test() -> io::Result<Option<Pid>> {
    // SAFETY: the tests' children take no lock but the allocator's, which the C library resets in a
    // child.
    let child = Errno::result(unsafe { libc::fork() })?;
    Ok((child != 0).then_some(Pid(child as u32)))
}

/// Ends a forked child without flushing the buffers that it shares with its parent.
pub fn exit_at_once(code: i32) -> ! {
    // SAFETY: the call has no preconditions.
    unsafe { libc::_exit(code) }
}

/// Ignores a signal or gives it its default action. Returns whether it was ignored.
pub fn set_ignored(which: Named, ignored: bool) -> bool {
    // SAFETY: neither action runs any code of ours.
    let before = unsafe {
        signal(
            which,
            if ignored {
                SigHandler::SigIgn
            } else {
                SigHandler::SigDfl
            },
        )
    };
    matches!(before, Ok(SigHandler::SigIgn))
}

pub fn is_ignored(which: Named) -> bool {
    // SAFETY: all zeroes is a valid `sigaction`, and without a new action the call only fills it
    // in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(which as i32, ptr::null(), &raw mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Whether a signal waits for this thread to unblock it. nix cannot ask that.
pub fn is_pending(which: Named) -> bool {
    // SAFETY: all zeroes is a valid `sigset_t`, and both pointers are to that local.
    unsafe {
        let mut pending: libc::sigset_t = std::mem::zeroed();
        libc::sigpending(&raw mut pending) == 0
            && libc::sigismember(&raw const pending, which as i32) == 1
    }
}

/// Stops with SIGTSTP although it has a handler, and returns when continued.
pub fn stop_as_if_uncaught(whole_group: bool) {
    let default = SigAction::new(SigHandler::SigDfl, SaFlags::empty(), SigSet::empty());
    // SAFETY: the default action runs no code, and the handler that is put back was in place
    // before.
    unsafe {
        if let Ok(handler) = sigaction(Named::SIGTSTP, &default) {
            // The kernel picks the first thread for a signal to the process, so this one stops
            // here.
            _ = kill(
                if whole_group {
                    nix_pid(Pid(0))
                } else {
                    nix::unistd::getpid()
                },
                Named::SIGTSTP,
            );
            _ = sigaction(Named::SIGTSTP, &handler);
        }
    }
}

/// As `waitpid`, with the raw status: nix cannot name real-time signals.
pub fn try_wait(child: Pid, options: i32) -> io::Result<Option<ExitStatus>> {
    let mut status = 0;
    loop {
        // SAFETY: the pointer is to a local.
        match Errno::result(unsafe { libc::waitpid(child.0 as i32, &raw mut status, options) }) {
            Err(Errno::EINTR) => {}
            result => return Ok((result? != 0).then(|| ExitStatus::from_raw(status))),
        }
    }
}

pub fn wait(child: Pid, options: i32) -> io::Result<ExitStatus> {
    Ok(try_wait(child, options)?.unwrap_or_default())
}

/// As `waitid`, with the status as `waitpid` would give it.
fn wait_info(child: Pid, options: i32) -> io::Result<Option<ExitStatus>> {
    loop {
        // SAFETY: all zeroes is a valid `siginfo_t`, the pointer is to that local, and the call fills
        // in the fields of SIGCHLD or leaves them zero.
        let (result, code, pid, value) = unsafe {
            let mut info: libc::siginfo_t = std::mem::zeroed();
            let result = Errno::result(libc::waitid(libc::P_PID, child.0, &raw mut info, options));
            (result, info.si_code, info.si_pid(), info.si_status())
        };
        let raw = match code {
            libc::CLD_EXITED => value << 8,
            libc::CLD_KILLED => value,
            libc::CLD_DUMPED => value | 0x80,
            _ => value << 8 | 0x7f,
        };
        match result {
            Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
            Ok(_) => return Ok((pid != 0).then(|| ExitStatus::from_raw(raw))),
        }
    }
}

/// Waits until a child has stopped or ended, and leaves that to be waited for again.
pub fn peek_status(child: Pid) -> io::Result<ExitStatus> {
    let news = wait_info(child, libc::WEXITED | libc::WSTOPPED | libc::WNOWAIT)?;
    Ok(news.unwrap_or_default())
}

/// Takes the report of a stop, and never a zombie.
pub fn forget_stop(child: Pid) {
    _ = wait_info(child, libc::WSTOPPED | libc::WNOHANG);
}

/// nix cannot name real-time signals.
pub fn signal_group(group: Pgid, signal: Signal) -> bool {
    // SAFETY: the call takes no pointers.
    group.0 > 1 && unsafe { libc::killpg(group.0 as i32, signal.0 as i32) } == 0
}

/// One message, and the first descriptor that came with it.
pub fn receive_with_descriptor(
    socket: impl AsFd,
    bytes: &mut [u8],
) -> nix::Result<(usize, Option<OwnedFd>)> {
    let mut room = nix::cmsg_space!(RawFd);
    let mut parts = [io::IoSliceMut::new(bytes)];
    let message = recvmsg::<()>(
        socket.as_fd().as_raw_fd(),
        &mut parts,
        Some(&mut room),
        MsgFlags::MSG_CMSG_CLOEXEC,
    )?;
    let mut owned = Vec::new();
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(descriptors) = control {
            // SAFETY: each descriptor is new, and nothing else owns it.
            owned.extend(
                descriptors
                    .into_iter()
                    .map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) }),
            );
        }
    }
    Ok((message.bytes, owned.into_iter().next()))
}

/// Fails unless the caller has one thread.
pub fn set_variable(name: &str, value: &str) -> io::Result<()> {
    be_alone()?;
    // SAFETY: there is no other thread that could be reading the environment.
    unsafe { std::env::set_var(name, value) };
    Ok(())
}

/// Names a process in a way that pid reuse cannot redirect. Readable once it has exited.
pub struct Handle(OwnedFd);

impl Handle {
    pub fn open(pid: Pid) -> io::Result<Self> {
        // SAFETY: the call takes no pointers.
        let descriptor = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, pid.0, 0) })?;
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) }))
    }

    /// False if the process is gone.
    pub fn signal(&self, signal: Signal) -> bool {
        self.send(signal, 0).is_ok()
    }

    /// How many bytes wait to be read from one of its descriptors. It is borrowed for the one call.
    pub fn unread_bytes(&self, descriptor: u32) -> nix::Result<u32> {
        // SAFETY: the call takes no pointers.
        let copy =
            unsafe { libc::syscall(libc::SYS_pidfd_getfd, self.0.as_raw_fd(), descriptor, 0) };
        // SAFETY: the descriptor is new, and nothing else owns it.
        let copy = unsafe { OwnedFd::from_raw_fd(Errno::result(copy)? as RawFd) };
        let mut count = 0_u32;
        // SAFETY: the request writes one `int`.
        let result = unsafe { libc::ioctl(copy.as_raw_fd(), libc::FIONREAD, &raw mut count) };
        Errno::result(result).map(|_| count)
    }

    /// The status of a process that somebody has reaped, as `wait` gave it. Linux has this since 6.15.
    pub fn reaped_status(&self) -> Option<i32> {
        let wanted = u64::from(libc::PIDFD_INFO_EXIT);
        // SAFETY: the structure has only integers, so zeroes are a valid value.
        let mut info: libc::pidfd_info = unsafe { std::mem::zeroed() };
        info.mask = wanted;
        // SAFETY: the request writes at most the structure whose size is a part of its number.
        let result =
            unsafe { libc::ioctl(self.0.as_raw_fd(), libc::PIDFD_GET_INFO, &raw mut info) };
        (result == 0 && info.mask & wanted != 0).then_some(info.exit_code)
    }

    /// With the flags of `pidfd_send_signal`.
    pub fn send(&self, signal: Signal, flags: u32) -> nix::Result<()> {
        let no_info = ptr::null::<libc::siginfo_t>();
        // SAFETY: the only pointer is null, which the call allows.
        let result = unsafe {
            libc::syscall(
                libc::SYS_pidfd_send_signal,
                self.0.as_raw_fd(),
                signal.0,
                no_info,
                flags,
            )
        };
        Errno::result(result).map(drop)
    }
}

impl AsFd for Handle {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Closes a descriptor above stderr if it came through the exec that started the tracer.
pub fn close_if_inherited(descriptor: RawFd) {
    // SAFETY: F_GETFD only reads. All that the tracer opens is close-on-exec, so no object owns one
    // that is not.
    unsafe {
        if descriptor > libc::STDERR_FILENO && libc::fcntl(descriptor, libc::F_GETFD) == 0 {
            libc::close(descriptor);
        }
    }
}

/// A copy of a descriptor, if it came through the exec that started the tracer.
pub fn copy_if_inherited(descriptor: RawFd) -> Option<OwnedFd> {
    // SAFETY: F_GETFD only reads. It shows that the descriptor is open, and the borrow ends here.
    unsafe {
        if libc::fcntl(descriptor, libc::F_GETFD) != 0 {
            return None;
        }
        BorrowedFd::borrow_raw(descriptor).try_clone_to_owned().ok()
    }
}

/// Lets the runtime wait for a descriptor to become readable.
pub fn register(descriptor: impl AsFd) -> io::Result<AsyncFd<OwnedFd>> {
    let own = descriptor.as_fd().try_clone_to_owned()?;
    // SAFETY: the registration owns its descriptor, which so stays open for as long as it lives.
    Ok(unsafe { AsyncFd::register_with_interest(own, Interest::READABLE) }?)
}

/// Otherwise each short-lived thread of the start-up leaves a heap that cannot be trimmed.
pub fn share_one_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Gives freed memory back: the kernel's types take some 20 MB while the probes load.
pub fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}

static SIGPIPE_IGNORED: AtomicBool = AtomicBool::new(false);
static CLOSED_DESCRIPTORS: AtomicU8 = AtomicU8::new(0);

extern "C" fn note_inheritance() {
    SIGPIPE_IGNORED.store(is_ignored(Named::SIGPIPE), Relaxed);
    // SAFETY: F_GETFD only reads, and any number may be asked about.
    let closed = (0..3).filter(|descriptor| unsafe { libc::fcntl(*descriptor, libc::F_GETFD) } < 0);
    CLOSED_DESCRIPTORS.store(closed.map(|descriptor| 1 << descriptor).sum(), Relaxed);
}

// SAFETY: the C runtime calls each entry before `main`, and this one needs nothing set up.
#[unsafe(link_section = ".init_array")]
#[used]
static BEFORE_MAIN: extern "C" fn() = note_inheritance;

/// As `is_ignored`, but it looks through what Rust does to SIGPIPE before `main`.
pub fn was_ignored(which: Named) -> bool {
    match which {
        Named::SIGPIPE => SIGPIPE_IGNORED.load(Relaxed),
        _ => is_ignored(which),
    }
}

/// Undoes what Rust does before `main`: it ignores SIGPIPE, and opens closed standard descriptors.
pub fn restore_inheritance() {
    set_ignored(Named::SIGPIPE, SIGPIPE_IGNORED.load(Relaxed));
    for descriptor in
        (0..3).filter(|descriptor| CLOSED_DESCRIPTORS.load(Relaxed) >> descriptor & 1 != 0)
    {
        // SAFETY: this only marks the descriptor, so it stays valid until an exec.
        unsafe { libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC) };
    }
}
