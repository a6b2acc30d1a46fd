//! The first record of a trace: where it came from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Filter, Mount, Pid, Text, Time, period::Period, unset};

/// Raised only by a change that an older reader would misread.
pub const FORMAT: u32 = 3;

/// A kind of fact that a source of events may be able to see. Where it cannot, the lack of an event
/// proves nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Observable {
    /// Every fork, exec and exit, and every change of a group or a session.
    Lifecycle,
    /// The sending and the delivery of signals, with their senders.
    Signals,
    /// Signals that are taken with `sigwait` or from a signalfd.
    TakenSignals,
    /// The signals that each fork has ignored or blocked.
    InheritedMasks,
    /// Calls on terminals.
    TerminalCalls,
    /// Whether a process read a key after its last signal, and whether one that was killed had a
    /// handler for SIGTERM.
    ExitDetails,
}

impl Observable {
    /// What the probes see.
    pub const ALL: &[Self] = &[
        Self::Lifecycle,
        Self::Signals,
        Self::TakenSignals,
        Self::InheritedMasks,
        Self::TerminalCalls,
        Self::ExitDetails,
    ];
    const FORMAT_1: &[Self] = &[Self::Lifecycle, Self::Signals, Self::TerminalCalls];
    const FORMAT_2: &[Self] = &[
        Self::Lifecycle,
        Self::Signals,
        Self::TakenSignals,
        Self::InheritedMasks,
        Self::TerminalCalls,
    ];
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Header {
    /// The version of the recording format.
    pub format: u32,
    /// The version of the tracer that captured the events.
    pub tracer: Text,
    pub kernel: Text,
    pub host: Text,
    pub boot_id: Text,
    /// The clock's origin: event times are this plus the kernel's time since boot.
    pub boot_time: Time,
    /// When tracing began. The pieces of one rotated recording share it.
    pub started: Time,
    /// `tracepoints`, `functions`, or `none` for a trace without probes.
    pub hooks: Text,
    /// What the source of the events could see. Without it, that follows from the format.
    #[serde(skip_serializing_if = "unset")]
    pub observes: Option<Vec<Observable>>,
    /// The tracer ran in a pid namespace of its own, so pid 1 is not the machine's init.
    pub nested: bool,
    /// Only some processes were traced, so a group may have members that the trace lacks.
    pub partial: bool,
    /// The devpts mount that the tracer had at /dev/pts.
    #[serde(skip_serializing_if = "unset")]
    pub mount: Option<Mount>,
    pub filters: Filter,
    /// It was cut down to this time. Events outside are there only as causes.
    #[serde(skip_serializing_if = "unset")]
    pub period: Period,
    /// The command of `tracer run`.
    #[serde(skip_serializing_if = "unset")]
    pub command: Option<Pid>,
    /// It was exported from a recording that lacked something.
    #[serde(skip_serializing_if = "unset")]
    pub incomplete: bool,
    /// The recorder could not write the events just before this piece.
    #[serde(skip_serializing_if = "unset")]
    pub after_failure: bool,
}

impl Header {
    /// False if the events come from looks at `/proc`, which miss what happens between them.
    pub fn has_probes(&self) -> bool {
        self.observables().contains(&Observable::Lifecycle)
    }

    pub fn observables(&self) -> &[Observable] {
        match &self.observes {
            Some(listed) => listed,
            None if self.format == 1 => Observable::FORMAT_1,
            None => Observable::FORMAT_2,
        }
    }
}
