//! The numbers that name processes, groups, sessions and events.

use std::{fmt, num::ParseIntError, str::FromStr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Comm, unset};

macro_rules! ids {
    ($($(#[$meta:meta])* $name:ident($inner:ty);)*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize, JsonSchema)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(out)
            }
        }

        impl FromStr for $name {
            type Err = ParseIntError;
            fn from_str(text: &str) -> Result<Self, Self::Err> {
                text.parse().map(Self)
            }
        }
    )*};
}

ids! {
    /// A process id; 0 for a process outside the tracer's pid namespace.
    Pid(u32);
    /// A process group id; 0 for a group outside the tracer's pid namespace.
    Pgid(u32);
    /// A session id; 0 for a session outside the tracer's pid namespace.
    Sid(u32);
    /// A devpts mount, by its device number. Each container has its own, with its own pts/0.
    Mount(u32);
    /// An event's place in the trace, from 1.
    Seq(u64);
}

impl Pid {
    /// The group that this process would lead.
    pub fn as_group(self) -> Pgid {
        Pgid(self.0)
    }

    /// The session that this process would lead.
    pub fn as_session(self) -> Sid {
        Sid(self.0)
    }
}

impl Pgid {
    pub fn leader(self) -> Pid {
        Pid(self.0)
    }
}

impl Sid {
    pub fn leader(self) -> Pid {
        Pid(self.0)
    }
}

/// Tells apart the processes that had one pid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub Pid, pub u64);

/// A process, with the name that it had at one moment.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Who {
    pub pid: Pid,
    pub comm: Comm,
    /// When it started, in hundredths of a second since boot. Tells reused pids apart.
    pub start: u64,
    /// Its pid in its own namespace, if that is deeper than the tracer's.
    #[serde(default, skip_serializing_if = "unset")]
    pub ns_pid: Option<Pid>,
}

impl Who {
    pub fn key(self) -> Key {
        Key(self.pid, self.start)
    }
}

impl PartialEq for Who {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl fmt::Display for Who {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.ns_pid {
            _ if self.pid == Pid(0) => out.write_str("a process outside this pid namespace"),
            Some(inner) => write!(
                out,
                "{} ({}, {inner} in its namespace)",
                self.comm, self.pid
            ),
            None => write!(out, "{} ({})", self.comm, self.pid),
        }
    }
}
