//! Kernel numbers that people know by name.

use std::{fmt, num::ParseIntError, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracer_ebpf::abi;

use super::json_string;

/// A number that is written as its name, or as digits when it has none here.
macro_rules! named {
    ($type:ident, $what:literal, $from:ident: $($name:ident)*) => {
        #[doc = $what]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $type(pub u32);

        impl $type {
            $(pub const $name: Self = Self($from::$name as u32);)*
        }

        impl fmt::Display for $type {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                match *self {
                    $(Self::$name => out.write_str(stringify!($name)),)*
                    Self(number) => number.fmt(out),
                }
            }
        }

        impl FromStr for $type {
            type Err = ParseIntError;
            fn from_str(text: &str) -> Result<Self, Self::Err> {
                match text {
                    $(stringify!($name) => Ok(Self::$name),)*
                    _ => text.parse().map(Self),
                }
            }
        }

        json_string!($type, $what);
    };
}

named! { Signal, "a signal's name, such as SIGHUP, or its number", libc:
    SIGHUP SIGINT SIGQUIT SIGILL SIGTRAP SIGABRT SIGBUS SIGFPE SIGKILL SIGUSR1 SIGSEGV SIGUSR2
    SIGPIPE SIGALRM SIGTERM SIGSTKFLT SIGCHLD SIGCONT SIGSTOP SIGTSTP SIGTTIN SIGTTOU SIGURG
    SIGXCPU SIGXFSZ SIGVTALRM SIGPROF SIGWINCH SIGIO SIGPWR SIGSYS
}

named! { Errno, "an error's name, such as EPERM, or its number", libc:
    EPERM ESRCH EINTR EIO ENXIO EBADF EACCES EFAULT EINVAL ENOTTY
}

named! { Request, "an ioctl's name, such as TIOCSPGRP, or its number", abi:
    TCSETS TCSETSW TCSETSF TCSETA TCSETAW TCSETAF TCSETS2 TCSETSW2 TCSETSF2 TCSBRK TCSBRKP TCXONC
    TCFLSH TIOCSCTTY TIOCGPGRP TIOCSPGRP TIOCSTI TIOCNOTTY TIOCSETD TIOCSBRK TIOCCBRK TIOCVHANGUP
    TIOCSIG
}

impl Signal {
    /// Whether the kernel sends it to a background job that uses its terminal.
    pub fn is_background_stop(self) -> bool {
        matches!(self, Self::SIGTTIN | Self::SIGTTOU)
    }

    /// Whether its default action stops the process.
    pub fn stops(self) -> bool {
        SignalSet(abi::STOP_SIGNALS).contains(self)
    }

    /// Whether it is one that people send to end a process.
    pub fn terminates(self) -> bool {
        SignalSet(abi::ENDING_SIGNALS).contains(self)
    }

    /// Whether a process brings it on itself by a fault in its code.
    pub fn is_crash(self) -> bool {
        matches!(
            self,
            Self::SIGSEGV
                | Self::SIGBUS
                | Self::SIGILL
                | Self::SIGFPE
                | Self::SIGABRT
                | Self::SIGTRAP
                | Self::SIGSYS
        )
    }

    /// As `kill` and `env` take it: TERM.
    pub fn short_name(self) -> String {
        self.to_string().replace("SIG", "")
    }

    /// Whether it asks a process to end, and lets it tidy up first.
    pub fn is_graceful(self) -> bool {
        self.terminates() && self != Self::SIGKILL
    }

    /// The signal that a shell's exit status of 128+N stands for.
    pub fn of_status(code: u8) -> Option<Self> {
        matches!(code, 129..=192).then(|| Self(u32::from(code) - 128))
    }

    /// Whether its default action ends the process.
    pub fn is_fatal(self) -> bool {
        let spared = abi::STOP_SIGNALS | abi::HARMLESS_SIGNALS | abi::bit(abi::SIGCONT);
        !SignalSet(spared).contains(self)
    }
}

impl Request {
    pub fn sets_modes(self) -> bool {
        abi::sets_modes(self.0)
    }
}

/// A set of signals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(from = "Vec<Signal>", into = "Vec<Signal>")]
pub struct SignalSet(pub u64);

impl SignalSet {
    pub const JOB_CONTROL: Self = Self(abi::JOB_SIGNALS);
    /// The signals whose sending and delivery are always captured.
    pub const CAPTURED: Self = Self(abi::CAPTURED_SIGNALS);
    /// The signals that each fork lists, if they are ignored or blocked.
    pub const FOLLOWED: Self = Self(abi::FOLLOWED_SIGNALS);

    /// The signals whose handlers bear on what could wake a process.
    pub const WAKING: Self = Self(
        abi::FOLLOWED_SIGNALS | Self::TIMERS.0 | abi::bit(abi::SIGUSR1) | abi::bit(abi::SIGUSR2),
    );
    /// The kernel sends these by itself, for a timer or for input that `/proc` does not show.
    pub const TIMERS: Self = Self(abi::bit(Signal::SIGALRM.0) | abi::bit(Signal::SIGIO.0));

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn among(self, others: Self) -> Self {
        Self(self.0 & others.0)
    }

    pub fn contains(self, signal: Signal) -> bool {
        matches!(signal.0, 1..=64) && self.0 & abi::bit(signal.0) != 0
    }
}

impl From<Vec<Signal>> for SignalSet {
    fn from(signals: Vec<Signal>) -> Self {
        let real = signals.iter().filter(|signal| matches!(signal.0, 1..=64));
        Self(real.fold(0, |mask, signal| mask | abi::bit(signal.0)))
    }
}

impl From<SignalSet> for Vec<Signal> {
    fn from(set: SignalSet) -> Self {
        (1..=64)
            .map(Signal)
            .filter(|signal| set.contains(*signal))
            .collect()
    }
}
