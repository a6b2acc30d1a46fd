//! The options that choose processes.

use super::Options;
use crate::event::{Device, Filter, Sid, Text, filter::Pids};

#[derive(clap::Args)]
#[command(next_help_heading = "Filters", about = None, long_about = None)]
pub struct FilterOptions {
    /// Only these processes and their descendants; repeat it or use commas
    #[arg(long, id = "only_pid", value_name = "PID")]
    pid: Vec<Pids>,
    /// Only this session
    #[arg(long)]
    sid: Option<Sid>,
    /// Only processes on this terminal, such as pts/3 or 3
    #[arg(long)]
    tty: Option<Device>,
    /// Only processes with this real user, by name or number
    #[arg(long, value_name = "USER", value_parser = crate::users::parse)]
    uid: Option<u32>,
    /// Only processes in this systemd unit, such as nginx or session-4.scope
    #[arg(long)]
    unit: Option<Text>,
    /// Only processes in the container whose id begins with this
    #[arg(long, value_name = "ID")]
    container: Option<Text>,
}

impl Options for FilterOptions {
    type Value = Filter;

    fn into_value(self) -> Filter {
        Filter {
            pid: self.pid,
            sid: self.sid,
            tty: self.tty,
            uid: self.uid,
            unit: self.unit,
            container: self.container,
        }
    }
}
