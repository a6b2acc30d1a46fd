//! The records in the ring buffer: a [`Head`], then the body that its `kind` names.
//!
//! Ids are as the collector's pid namespace sees them, with 0 for one that it cannot see.

use bytemuck::{Pod, Zeroable};

/// A record's body.
pub trait Body: Pod {
    const KIND: u16;
}

macro_rules! layouts {
    ($($(#[$meta:meta])* $name:ident $(= $kind:literal)? {
        $($(#[$field_meta:meta])* $field:ident: $type:ty,)*
    })*) => {$(
        $(#[$meta])*
        #[repr(C)]
        #[derive(Clone, Copy, Pod, Zeroable)]
        pub struct $name { $($(#[$field_meta])* pub $field: $type,)* }
        $(impl Body for $name { const KIND: u16 = $kind; })?
    )*};
}

layouts! {
    Head {
        /// Nanoseconds since boot.
        time: u64,
        /// The count of lost events so far, which places a gap exactly.
        lost: u32,
        /// The fold slot's counter when this record was queued.
        folded: u32,
        kind: u16,
        /// One more than the slot that counts this record's repeats from here on, or 0.
        fold_slot: u16,
        /// For a fork, an exec or an exit: the low half of the id of the current task's cgroup.
        cgroup: u32,
    }

    /// A process as the kernel had it when the record was queued.
    View {
        start: u64,
        pid: u32,
        ppid: u32,
        pgid: u32,
        sid: u32,
        /// The controlling terminal's `dev_t`, or 0.
        tty: u32,
        foreground: u32,
        uid: u32,
        /// The pid in, and the inode of, its own namespace, if that is a deeper one.
        ns_pid: u32,
        namespace: u32,
        /// The `dev_t` of the devpts mount that has `tty`, or 0.
        mount: u32,
        flags: u32,
        padding: u32,
        comm: [u8; 16],
    }

    /// The system call that the current task is in.
    Call {
        number: u32,
        compat: u32,
        /// The low half of each.
        arguments: [u32; 4],
    }

    Modes {
        input: u32,
        output: u32,
        local: u32,
    }

    /// What a descriptor leads to.
    Stream {
        /// Of a pipe or a socket.
        inode: u32,
        kind: u16,
        nonblocking: u16,
    }

    Fork = 1 {
        child: View,
        ignored: u64,
        blocked: u64,
        creator: u32,
        padding: u32,
    }

    /// The arguments follow, each ended by a NUL.
    Exec = 2 {
        process: View,
        ignored: u64,
        blocked: u64,
        streams: [Stream; 3],
        /// Bytes of arguments in the record, and in the process.
        length: u32,
        full_length: u32,
        compat: u32,
        padding: u32,
    }

    Rename = 3 {
        process: View,
    }

    Exit = 4 {
        process: View,
        streams: [Stream; 3],
        /// If the out-of-memory killer chose it: the id of its cgroup. Else 0.
        oom_cgroup: u64,
        status: u32,
        heir: u32,
        /// Whether the kernel reaps it, and the children that the heir gets, without a wait.
        parent_discards: u32,
        heir_discards: u32,
        /// It has read from a terminal since the last signal that was sent to it.
        read_key: u32,
        padding: u32,
    }

    Reap = 5 {
        /// The child's start time, where the probe could still see it.
        start: u64,
        pid: u32,
        /// In place of `pid`, when the waiter is in a deeper namespace.
        ns_pid: u32,
        by: u32,
        padding: u32,
    }

    Setpgid = 6 {
        process: View,
        pid: i32,
        pgid: i32,
        error: u32,
        /// The process that `pid` names and its group now, if it was found.
        target: u32,
        target_pgid: u32,
        padding: u32,
    }

    Setsid = 7 {
        process: View,
        error: u32,
        padding: u32,
    }

    Kill = 8 {
        process: View,
        pid: i32,
        signal: u32,
        error: u32,
        padding: u32,
    }

    Signal = 9 {
        /// Whoever was running, who need not be the sender.
        current: View,
        target: View,
        call: Call,
        /// The first argument of that call, if it may be a descriptor that matters.
        stream: Stream,
        /// The call that the target is in, for a signal that is meant to end it.
        target_call: Call,
        target_stream: Stream,
        /// The name of the current task's parent, if the current task is not traced.
        parent_comm: [u8; 16],
        code: i32,
        signal: u8,
        info: u8,
        result: u8,
        handling: u8,
        exit_phase: u32,
        clues: u32,
    }

    Deliver = 10 {
        process: View,
        signal: u32,
        handling: u16,
        orphaned: u16,
    }

    /// An ioctl on a terminal.
    Ioctl = 11 {
        process: View,
        request: u32,
        argument: i32,
        error: u32,
        tty: u32,
        /// The `dev_t` of the pty's devpts mount; numbers of ptys repeat between mounts.
        mount: u32,
        flags: u16,
        /// What the caller does with SIGTTOU.
        handling: u8,
        orphaned: u8,
        before: Modes,
        after: Modes,
    }

    /// A session leader opened its controlling terminal, or `/dev/tty` could not be opened.
    Open = 12 {
        process: View,
        error: u32,
        flags: u32,
    }

    /// A read or a write on the controlling terminal failed with EIO.
    IoError = 13 {
        process: View,
        write: u16,
        flags: u16,
        /// What the caller does with SIGTTIN (a read) or SIGTTOU (a write).
        handling: u16,
        orphaned: u16,
    }

    /// A process took a blocked signal with `sigwait` or from a signalfd.
    Take = 14 {
        process: View,
        signal: u32,
        padding: u32,
    }

    /// A wait failed with ECHILD in a process that ignores SIGCHLD.
    WaitError = 15 {
        process: View,
    }

    /// Something odd about reads from a terminal.
    Read = 16 {
        process: View,
        outcome: u32,
        other: u32,
    }

    /// The program that a process has just begun has a variable that may name the running test.
    Test = 17 {
        process: View,
        /// NAME=VALUE, ended by a NUL.
        variable: [u8; 192],
    }

    /// A `bind` failed with EADDRINUSE.
    BindError = 18 {
        process: View,
        /// The `struct sockaddr`.
        address: [u8; 112],
    }
}

/// Values of [`Read::outcome`].
pub mod oddity {
    pub const WOULD_BLOCK: u32 = 0;
    pub const CLOSED: u32 = 1;
    pub const SHARED: u32 = 2;
}

/// Values of [`Stream::kind`].
pub mod stream {
    pub const CLOSED: u16 = 0;
    pub const OTHER: u16 = 1;
    pub const PIPE: u16 = 2;
    pub const SOCKET: u16 = 3;
    pub const TERMINAL: u16 = 4;
    pub const NULL: u16 = 5;
    /// A file named `cgroup.kill`.
    pub const CGROUP_KILL: u16 = 6;
}

/// Bits of [`Signal::clues`]: facts about the target of a SIGKILL.
pub mod clue {
    pub const DEBUGGED: u32 = 1;
    pub const OVER_CPU_LIMIT: u32 = 2;
    pub const CATCHES_SIGTERM: u32 = 4;
    /// For any signal: the kernel was given another thread than the current one.
    pub const OTHER_THREAD: u32 = 8;
}

/// Room for arguments in a short and in a long [`Exec`] record.
pub const SHORT_ARGUMENTS: usize = 128;
pub const LONG_ARGUMENTS: usize = 2048;

/// Bits of [`View::flags`].
pub mod view {
    pub const KERNEL_THREAD: u32 = 1;
    /// Every thread has begun to exit.
    pub const ENDED: u32 = 2;
    pub const STOPPED: u32 = 4;
    /// Its parent is in another group of the same session.
    pub const TIED: u32 = 8;
    pub const OUTSIDE_SCOPE: u32 = 16;
}

/// Bits of the `flags` of [`Ioctl`] and [`IoError`].
pub mod terminal {
    /// The descriptor is a pty's master.
    pub const MASTER: u16 = 1;
    /// The terminal is the caller's controlling terminal.
    pub const CONTROLLING: u16 = 2;
    /// Its other side has been closed.
    pub const CLOSED: u16 = 4;
    pub const BEFORE_KNOWN: u16 = 8;
}

/// Values of `handling`.
pub mod handling {
    pub const DEFAULT: u8 = 0;
    pub const IGNORED: u8 = 1;
    pub const CAUGHT: u8 = 2;
    /// A bit beside the values above.
    pub const BLOCKED: u8 = 4;
}

/// Values of [`Signal::info`]. The first two are the kernel's own stand-ins for a pointer.
pub mod info {
    pub const NONE: u8 = 0;
    pub const KERNEL: u8 = 1;
    pub const FULL: u8 = 2;
}

/// Values of [`Signal::exit_phase`]: how far `do_exit` has come in the current task.
pub mod exit_phase {
    pub const RUNNING: u32 = 0;
    /// Up to and including `disassociate_ctty`.
    pub const TERMINAL: u32 = 1;
    /// `exit_task_work`, which closes files.
    pub const FILES: u32 = 2;
    /// `exit_notify`, which reparents children.
    pub const NOTIFY: u32 = 3;
}

/// Values of `orphaned`.
pub mod orphaned {
    pub const UNKNOWN: u8 = 0;
    pub const NO: u8 = 1;
    pub const YES: u8 = 2;
}
