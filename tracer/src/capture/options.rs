//! What to capture, and how.

use super::hooks::Hooks;
use crate::event::{Filter, Pid};

const DEFAULT_BUFFER: u32 = 8 << 20;

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Capture", about = None, long_about = None)]
pub struct Tuning {
    /// Read no command lines
    #[arg(long)]
    pub no_args: bool,
    /// Also capture signals that bear on nothing, such as a timer's caught SIGALRM
    #[arg(long)]
    pub all_signals: bool,
    /// The kernel's queue of events, rounded up to a power of two
    #[arg(long, value_name = "SIZE", default_value = "8M", value_parser = crate::text::size::buffer)]
    pub buffer_size: u32,
    /// How to attach to system calls
    #[arg(long, value_enum, default_value_t)]
    pub hooks: Hooks,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            no_args: false,
            all_signals: false,
            buffer_size: DEFAULT_BUFFER,
            hooks: Hooks::Auto,
        }
    }
}

#[derive(Clone, Default)]
pub struct Options {
    pub tuning: Tuning,
    pub filter: Filter,
    /// A process that waits to be traced, with all that it will start.
    pub command: Option<Pid>,
    /// A process that is not traced, but whose signals are reported.
    pub stand_in: Option<Pid>,
    /// Nothing is traced until `Capture::follow` names a process.
    pub on_request: bool,
    /// A drain ends once it has taken this many bytes of records.
    pub batch_bytes: Option<usize>,
}

impl Options {
    /// The processes whose descendants are traced.
    pub fn roots(&self) -> Vec<Pid> {
        self.command
            .into_iter()
            .chain(self.filter.roots())
            .collect()
    }

    pub fn is_partial(&self) -> bool {
        self.on_request || !self.roots().is_empty() || self.filter.names_place()
    }
}
