//! The first record of a trace: where it came from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Pid, Sid, Text, Time, Tty, unset};

/// Raised only by a change that an older reader would misread.
pub const FORMAT: u32 = 1;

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
    /// `tracepoints` or `functions`.
    pub hooks: Text,
    /// The tracer ran in a pid namespace of its own, so pid 1 is not the machine's init.
    pub nested: bool,
    /// Only some processes were traced, so a group may have members that the trace lacks.
    pub partial: bool,
    pub filters: Filter,
    /// The command of `tracer run`.
    #[serde(skip_serializing_if = "unset")]
    pub command: Option<Pid>,
}

/// Which processes to report. A process must match every filter that is given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema, clap::Args)]
#[serde(default)]
#[command(next_help_heading = "Filters", about = None, long_about = None)]
pub struct Filter {
    /// Only this process and its descendants
    #[arg(long, id = "only_pid", value_name = "PID")]
    #[serde(skip_serializing_if = "unset")]
    pub pid: Option<Pid>,
    /// Only this session
    #[arg(long)]
    #[serde(skip_serializing_if = "unset")]
    pub sid: Option<Sid>,
    /// Only processes on this terminal, such as pts/3
    #[arg(long)]
    #[serde(skip_serializing_if = "unset")]
    pub tty: Option<Tty>,
    /// Only processes with this real user id
    #[arg(long)]
    #[serde(skip_serializing_if = "unset")]
    pub uid: Option<u32>,
}

impl Filter {
    pub fn is_empty(self) -> bool {
        unset(&self)
    }

    /// Whether the filters other than `pid` hold.
    pub fn admits(self, sid: Sid, tty: Option<Tty>, uid: u32) -> bool {
        self.sid.is_none_or(|only| only == sid)
            && self.tty.is_none_or(|only| Some(only) == tty)
            && self.uid.is_none_or(|only| only == uid)
    }
}
