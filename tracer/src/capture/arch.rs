//! Everything that depends on the processor.

use tracer_ebpf::config::CompatCalls;

/// A place in `pt_regs`: a member, and an index if that is an array of words.
pub type Register = (&'static str, u32);

/// The numbers of the calls during which a signal can be sent.
pub struct SendingCalls {
    pub kill: u32,
    pub tkill: u32,
    pub tgkill: u32,
    pub sigqueue: u32,
    pub tgsigqueue: u32,
    pub pidfd_send_signal: u32,
    pub ptrace: u32,
    pub ioctl: u32,
    pub vhangup: u32,
}

pub const NATIVE_SENDING: SendingCalls = SendingCalls {
    kill: libc::SYS_kill as u32,
    tkill: libc::SYS_tkill as u32,
    tgkill: libc::SYS_tgkill as u32,
    sigqueue: libc::SYS_rt_sigqueueinfo as u32,
    tgsigqueue: libc::SYS_rt_tgsigqueueinfo as u32,
    pidfd_send_signal: libc::SYS_pidfd_send_signal as u32,
    ptrace: libc::SYS_ptrace as u32,
    ioctl: libc::SYS_ioctl as u32,
    vhangup: libc::SYS_vhangup as u32,
};

pub fn is_wait(number: u32, compat: bool) -> bool {
    if compat {
        return [ARCH.compat_calls.wait4, ARCH.compat_calls.waitid].contains(&number);
    }
    [libc::SYS_wait4, libc::SYS_waitid].contains(&number.into())
}

pub fn is_read(number: u32, compat: bool) -> bool {
    if compat {
        return [ARCH.compat_calls.read, ARCH.compat_calls.readv].contains(&number);
    }
    [libc::SYS_read, libc::SYS_readv].contains(&number.into())
}

pub struct Arch {
    /// Where a system call's number is, and its first four arguments.
    pub number: Register,
    pub arguments: [Register; 4],
    pub compat_arguments: [Register; 4],
    /// The word and the bit that mark a task in a 32-bit call.
    pub compat_flag: (&'static str, u32),
    pub compat_calls: CompatCalls,
    pub compat_sending: SendingCalls,
    /// Prefixes of the kernel's entry points for system calls.
    pub entry: &'static str,
    /// `None` where 32-bit programs share the 64-bit entry points.
    pub compat_entry: Option<&'static str>,
    /// The `sys_exit_*` tracepoints for calls that take a path first.
    pub open_calls: &'static [&'static str],
}

const X86_64: Arch = Arch {
    number: ("pt_regs.orig_ax", 0),
    arguments: [
        ("pt_regs.di", 0),
        ("pt_regs.si", 0),
        ("pt_regs.dx", 0),
        ("pt_regs.r10", 0),
    ],
    compat_arguments: [
        ("pt_regs.bx", 0),
        ("pt_regs.cx", 0),
        ("pt_regs.dx", 0),
        ("pt_regs.si", 0),
    ],
    // TS_COMPAT
    compat_flag: ("task_struct.thread_info.status", 2),
    compat_calls: CompatCalls {
        setpgid: 57,
        setsid: 66,
        kill: 37,
        ioctl: 54,
        read: 3,
        readv: 145,
        open: 5,
        openat: 295,
        wait4: 114,
        waitid: 284,
    },
    compat_sending: SendingCalls {
        kill: 37,
        tkill: 238,
        tgkill: 270,
        sigqueue: 178,
        tgsigqueue: 335,
        pidfd_send_signal: 424,
        ptrace: 26,
        ioctl: 54,
        vhangup: 111,
    },
    entry: "__x64_sys_",
    compat_entry: Some("__ia32_sys_"),
    open_calls: &["open"],
};

/// The result of a call overwrites `regs[0]`.
const AARCH64: Arch = Arch {
    number: ("pt_regs.syscallno", 0),
    arguments: [
        ("pt_regs.orig_x0", 0),
        ("pt_regs.regs", 1),
        ("pt_regs.regs", 2),
        ("pt_regs.regs", 3),
    ],
    compat_arguments: [
        ("pt_regs.orig_x0", 0),
        ("pt_regs.regs", 1),
        ("pt_regs.regs", 2),
        ("pt_regs.regs", 3),
    ],
    // TIF_32BIT
    compat_flag: ("task_struct.thread_info.flags", 1 << 22),
    // 32-bit Arm numbers its older calls as i386 does.
    compat_calls: CompatCalls {
        openat: 322,
        waitid: 280,
        ..X86_64.compat_calls
    },
    compat_sending: SendingCalls {
        tgkill: 268,
        tgsigqueue: 363,
        ..X86_64.compat_sending
    },
    entry: "__arm64_sys_",
    compat_entry: None,
    open_calls: &[],
};

pub const ARCH: Arch = if cfg!(target_arch = "x86_64") {
    X86_64
} else if cfg!(target_arch = "aarch64") {
    AARCH64
} else {
    panic!("tracer supports x86-64 and aarch64")
};
