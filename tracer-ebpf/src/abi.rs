//! Kernel constants that x86-64 and aarch64 share. The probes cannot use `libc`.

pub const SIGHUP: u32 = 1;
pub const SIGINT: u32 = 2;
pub const SIGQUIT: u32 = 3;
pub const SIGABRT: u32 = 6;
pub const SIGKILL: u32 = 9;
pub const SIGUSR1: u32 = 10;
pub const SIGUSR2: u32 = 12;
pub const SIGPIPE: u32 = 13;
pub const SIGTERM: u32 = 15;
pub const SIGCHLD: u32 = 17;
pub const SIGCONT: u32 = 18;
pub const SIGSTOP: u32 = 19;
pub const SIGTSTP: u32 = 20;
pub const SIGTTIN: u32 = 21;
pub const SIGTTOU: u32 = 22;
pub const SIGURG: u32 = 23;
pub const SIGWINCH: u32 = 28;

/// A signal's bit in a mask.
pub const fn bit(signal: u32) -> u64 {
    1 << (signal.wrapping_sub(1) & 63)
}

pub const STOP_SIGNALS: u64 = bit(SIGSTOP) | bit(SIGTSTP) | bit(SIGTTIN) | bit(SIGTTOU);
pub const ENDING_SIGNALS: u64 =
    bit(SIGHUP) | bit(SIGINT) | bit(SIGQUIT) | bit(SIGKILL) | bit(SIGTERM);
pub const JOB_SIGNALS: u64 = STOP_SIGNALS | ENDING_SIGNALS | bit(SIGCONT);
/// Reported whatever the target does with them. Watchdogs send SIGABRT.
pub const CAPTURED_SIGNALS: u64 = JOB_SIGNALS | bit(SIGABRT);
/// Whether these are ignored or blocked is reported at each fork.
pub const FOLLOWED_SIGNALS: u64 =
    (STOP_SIGNALS | ENDING_SIGNALS | bit(SIGPIPE) | bit(SIGCHLD)) & !(bit(SIGKILL) | bit(SIGSTOP));
/// Signals whose default action is to do nothing.
pub const HARMLESS_SIGNALS: u64 = bit(SIGCHLD) | bit(SIGURG) | bit(SIGWINCH);

pub const SIG_DFL: u64 = 0;
pub const SIG_IGN: u64 = 1;

pub const SI_USER: i32 = 0;
pub const SI_QUEUE: i32 = -1;
pub const SI_TIMER: i32 = -2;
pub const SI_TKILL: i32 = -6;
pub const SI_KERNEL: i32 = 0x80;

pub const TRACE_SIGNAL_DELIVERED: u8 = 0;
pub const TRACE_SIGNAL_IGNORED: u8 = 1;
pub const TRACE_SIGNAL_ALREADY_PENDING: u8 = 2;
pub const TRACE_SIGNAL_OVERFLOW_FAIL: u8 = 3;

pub const EIO: i64 = 5;
pub const ENXIO: i64 = 6;
pub const ECHILD: i64 = 10;
pub const EAGAIN: i64 = 11;
pub const EADDRINUSE: i64 = 98;
pub const ERESTARTSYS: i64 = 512;

pub const PF_EXITING: u32 = 0x4;
pub const PF_IO_WORKER: u32 = 0x10;
pub const PF_FORKNOEXEC: u32 = 0x40;
pub const PF_KTHREAD: u32 = 0x0020_0000;

pub const TCGETS: u32 = 0x5401;
pub const TCSETS: u32 = 0x5402;
pub const TCSETSW: u32 = 0x5403;
pub const TCSETSF: u32 = 0x5404;
pub const TCGETA: u32 = 0x5405;
pub const TCSETA: u32 = 0x5406;
pub const TCSETAW: u32 = 0x5407;
pub const TCSETAF: u32 = 0x5408;
pub const TCSBRK: u32 = 0x5409;
pub const TCXONC: u32 = 0x540a;
pub const TCFLSH: u32 = 0x540b;
pub const TIOCSCTTY: u32 = 0x540e;
pub const TIOCGPGRP: u32 = 0x540f;
pub const TIOCSPGRP: u32 = 0x5410;
pub const TIOCSTI: u32 = 0x5412;
pub const TIOCNOTTY: u32 = 0x5422;
pub const TIOCSETD: u32 = 0x5423;
pub const TCSBRKP: u32 = 0x5425;
pub const TIOCSBRK: u32 = 0x5427;
pub const TIOCCBRK: u32 = 0x5428;
pub const TIOCVHANGUP: u32 = 0x5437;
pub const TIOCGPTPEER: u32 = 0x5441;
pub const TIOCSIG: u32 = 0x4004_5436;
pub const TCGETS2: u32 = 0x802c_542a;
pub const TCSETS2: u32 = 0x402c_542b;
pub const TCSETSW2: u32 = 0x402c_542c;
pub const TCSETSF2: u32 = 0x402c_542d;

pub const fn sets_modes(request: u32) -> bool {
    matches!(request, TCSETS..=TCSETSF | TCSETA..=TCSETAF | TCSETS2..=TCSETSF2)
}

/// The variables in which test runners name the running test: those of pytest, cargo-nextest, Bats
/// and Bazel. No other part of an environment leaves the kernel.
pub const TEST_VARIABLES: [&[u8]; 4] = [
    b"PYTEST_CURRENT_TEST=",
    b"NEXTEST_TEST_NAME=",
    b"BATS_TEST_NAME=",
    b"TEST_TARGET=",
];
