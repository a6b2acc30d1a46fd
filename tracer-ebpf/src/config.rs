//! What the collector tells the probes before it loads them.

use bytemuck::{Pod, Zeroable};

macro_rules! fields {
    ($($name:ident $path:literal,)*) => {
        /// A member of a kernel struct. Its offset comes from the running kernel's BTF.
        #[derive(Clone, Copy)]
        pub enum Field { $($name,)* }

        /// `struct.member[.member]` for each [`Field`], in order. A final `?` marks one that only
        /// some kernels have.
        pub const FIELD_PATHS: &[&str] = &[$($path,)*];
    };
}

fields! {
    TaskChildren "task_struct.children",
    TaskSibling "task_struct.sibling",
    TaskBlocked "task_struct.blocked",
    TaskRealBlocked "task_struct.real_blocked",
    TaskPtrace "task_struct.ptrace",
    TaskExitSignal "task_struct.exit_signal",
    TaskComm "task_struct.comm",
    TaskCred "task_struct.real_cred",
    TaskExitCode "task_struct.exit_code",
    TaskExitState "task_struct.exit_state",
    TaskFiles "task_struct.files",
    TaskFlags "task_struct.flags",
    TaskInExecve "task_struct.in_execve",
    TaskLeader "task_struct.group_leader",
    TaskMm "task_struct.mm",
    TaskNsproxy "task_struct.nsproxy",
    TaskParent "task_struct.real_parent",
    TaskPidLinks "task_struct.pid_links",
    TaskSighand "task_struct.sighand",
    TaskSignal "task_struct.signal",
    TaskStart "task_struct.start_boottime",
    TaskTgid "task_struct.tgid",
    TaskTid "task_struct.pid",
    TaskWorks "task_struct.task_works",
    WorkFunction "callback_head.func",
    SignalAutoreap "signal_struct.autoreap?",
    SignalExitCode "signal_struct.group_exit_code",
    SignalFlags "signal_struct.flags",
    SignalHasSubreaper "signal_struct.has_child_subreaper",
    SignalIsSubreaper "signal_struct.is_child_subreaper",
    SignalLive "signal_struct.live",
    SignalOomMm "signal_struct.oom_mm?",
    SignalLimits "signal_struct.rlim",
    SignalUserTime "signal_struct.cputimer.cputime_atomic.utime",
    SignalSystemTime "signal_struct.cputimer.cputime_atomic.stime",
    SignalPids "signal_struct.pids",
    SignalTty "signal_struct.tty",
    SighandActions "sighand_struct.action",
    ActionFlags "k_sigaction.sa.sa_flags",
    ActionHandler "k_sigaction.sa.sa_handler",
    InfoCode "kernel_siginfo.si_code",
    CredUid "cred.uid",
    MmArgEnd "mm_struct.arg_end",
    MmArgStart "mm_struct.arg_start",
    MmEnvEnd "mm_struct.env_end",
    MmEnvStart "mm_struct.env_start",
    PidLevel "pid.level",
    PidNumbers "pid.numbers",
    PidTasks "pid.tasks",
    UpidNamespace "upid.ns",
    UpidNumber "upid.nr",
    NamespaceInode "pid_namespace.ns.inum",
    NamespaceReaper "pid_namespace.child_reaper",
    FilesTable "files_struct.fdt",
    TableFiles "fdtable.fd",
    TableSize "fdtable.max_fds",
    FileDentry "file.f_path.dentry",
    FileFlags "file.f_flags",
    FileInode "file.f_inode",
    FilePrivate "file.private_data",
    InodeDevice "inode.i_rdev",
    InodeMode "inode.i_mode",
    InodeNumber "inode.i_ino",
    IocbFile "kiocb.ki_filp",
    PrivateFile "tty_file_private.file",
    PrivateTty "tty_file_private.tty",
    TtyDriver "tty_struct.driver",
    TtyDriverData "tty_struct.driver_data",
    TtyFlags "tty_struct.flags",
    TtyForeground "tty_struct.ctrl.pgrp",
    TtyIndex "tty_struct.index",
    TtyInputModes "tty_struct.termios.c_iflag",
    TtyLink "tty_struct.link",
    TtyLocalModes "tty_struct.termios.c_lflag",
    TtyOutputModes "tty_struct.termios.c_oflag",
    DriverMajor "tty_driver.major",
    DriverMinor "tty_driver.minor_start",
    DentryName "dentry.d_name.name",
    DentryParent "dentry.d_parent",
    DentrySuper "dentry.d_sb",
    SuperDevice "super_block.s_dev",
}

/// The offset of a field that this kernel lacks.
pub const ABSENT: u32 = u32::MAX;

/// The probes call `bpf_rdonly_cast` by this number, which no helper has. The collector puts in the
/// running kernel's own.
pub const CAST_CALL: u32 = 0x7473_6163;

/// How one system-call convention keeps a call in `pt_regs`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Convention {
    /// Byte offsets of the call's number and of its first four arguments.
    pub number: u32,
    pub arguments: [u32; 4],
}

/// The numbers of the calls that the probe on `sys_exit` handles.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct CompatCalls {
    pub setpgid: u32,
    pub setsid: u32,
    pub kill: u32,
    pub ioctl: u32,
    pub read: u32,
    pub readv: u32,
    pub open: u32,
    pub openat: u32,
    pub wait4: u32,
    pub waitid: u32,
}

/// A value of `sid`, `tty`, `mount` or `uid` in [`Config`] that matches every process.
pub const ANY: u32 = u32::MAX;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Config {
    /// Bit offsets, by [`Field`].
    pub fields: [u32; FIELD_PATHS.len()],
    pub action_size: u32,
    pub upid_size: u32,
    pub native: Convention,
    pub compat: Convention,
    pub compat_calls: CompatCalls,
    /// The number of `read`.
    pub read_call: u32,
    /// The word of `task_struct`, and the bit in it, that mark a 32-bit call.
    pub compat_offset: u32,
    pub compat_mask: u32,
    /// The collector is not in the first pid namespace.
    pub nested: u32,
    /// The collector, whose activity is left out.
    pub collector: u32,
    /// The process that stands in for the command of `tracer run`, or 0.
    pub stand_in: u32,
    /// Only processes in the scope table are traced.
    pub scoped: u32,
    /// A process joins the scope table when it matches `sid`, `tty` and `uid`.
    pub admits: u32,
    pub sid: u32,
    pub tty: u32,
    /// The devpts mount of `tty`.
    pub mount: u32,
    pub uid: u32,
    pub all_signals: u32,
    pub arguments: u32,
    /// Each exec is searched for the name of a running test.
    pub test_names: u32,
    pub verbose: u32,
}
