//! The closed lists of values in events. The comments here are also the JSON Schema's descriptions.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::macros::choices;

choices! {
    /// The option for which `run` ends processes.
    EndReason { Timeout, StallTimeout, KillLeftovers, }

    /// Why a snapshot was taken.
    Reason {
        Start,
        Loss,
        /// A new piece of a rotated recording.
        Rotation,
        /// A 32-bit program started, and its first calls may have been missed.
        Compat,
    }

    /// What a process does with a signal.
    Handling { Default, Ignored, Caught, }

    /// What the kernel did with a signal.
    Outcome { Queued, Ignored, AlreadyPending, Overflow, }

    /// Why the kernel sent a signal of its own.
    #[schemars(rename = "Motive")]
    KernelReason {
        /// The target passed its hard limit of processor time.
        CpuLimit,
        /// The sender wrote to `cgroup.kill`.
        CgroupKill,
        /// The sender, its debugger, exited.
        DebuggerExit,
        /// The terminal's size changed.
        Resize,
    }

    /// What is odd about a read from a terminal.
    #[schemars(rename = "Oddity")]
    ReadAnomaly {
        /// This process's first EAGAIN there.
        WouldBlock,
        /// The terminal has been closed.
        Closed,
        /// It and `other` have been getting the input in turn.
        Shared,
    }

    /// What a process was asleep on.
    Waiting { Child, Terminal, }

    /// What made the kernel send a signal.
    Origin {
        /// `kill` or one of its relatives.
        Process,
        /// Ctrl-C, Ctrl-\ or Ctrl-Z on the terminal.
        Keyboard,
        BackgroundRead,
        BackgroundWrite,
        BackgroundIoctl,
        LeaderExit,
        TerminalClosed,
        Tiocnotty,
        Vhangup,
        /// An exit orphaned a group with a stopped member.
        OrphanedGroup,
        /// The target asked for it with PR_SET_PDEATHSIG.
        ParentDeath,
        /// The init of the target's pid namespace exited.
        NamespaceExit,
        /// A fault, a timer, a broken pipe, lack of memory and the like.
        Kernel,
        /// The facts disagree, or fit nothing that the tracer knows.
        Unknown,
    }
}

impl Origin {
    pub fn is_background(self) -> bool {
        matches!(
            self,
            Self::BackgroundRead | Self::BackgroundWrite | Self::BackgroundIoctl
        )
    }

    pub fn is_hangup(self) -> bool {
        matches!(
            self,
            Self::LeaderExit | Self::TerminalClosed | Self::Tiocnotty | Self::Vhangup
        )
    }
}
