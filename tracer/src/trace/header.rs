//! The first record of a trace: where it came from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Device, Mount, Pid, Sid, Text, Time, unset};

/// Raised only by a change that an older reader would misread.
pub const FORMAT: u32 = 2;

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
    /// The devpts mount that the tracer had at /dev/pts.
    #[serde(skip_serializing_if = "unset")]
    pub mount: Option<Mount>,
    pub filters: Filter,
    /// The command of `tracer run`.
    #[serde(skip_serializing_if = "unset")]
    pub command: Option<Pid>,
}

/// Which processes to report. A process must match every filter that is given.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema, clap::Args,
)]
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
    pub tty: Option<Device>,
    /// Only processes with this real user id
    #[arg(long)]
    #[serde(skip_serializing_if = "unset")]
    pub uid: Option<u32>,
}

impl Filter {
    pub fn is_empty(self) -> bool {
        unset(&self)
    }

    /// A bare pts/N means the one in the mount `own`.
    pub fn seen_from(mut self, own: Option<Mount>) -> Self {
        self.tty = self.tty.map(|device| device.seen_from(own));
        self
    }

    /// Whether the filters other than `pid` hold.
    pub fn admits(self, sid: Sid, tty: Option<Device>, uid: u32) -> bool {
        self.sid.is_none_or(|only| only == sid)
            && self
                .tty
                .is_none_or(|only| tty.is_some_and(|tty| only.may_be(tty)))
            && self.uid.is_none_or(|only| only == uid)
    }
}

/// One pid or more, between commas or blanks.
pub fn pids(text: &str) -> Option<Vec<Pid>> {
    let words = text
        .split([',', ' ', '\n', '\t'])
        .filter(|word| !word.is_empty());
    let pids: Vec<_> = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
    (!pids.is_empty()).then_some(pids)
}
