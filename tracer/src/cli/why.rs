use std::{ffi::OsString, path::PathBuf};

use anyhow::Result;

use crate::drive;

/// Tell why a process stopped, died or survived; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer why 4121 t.jsonl
  tracer why python3 /var/log/tracer
  tracer why 4121")]
pub struct Args {
    /// A pid or a name; PID@START picks one of the processes that had a pid
    #[arg(value_name = "PID")]
    process: OsString,
    /// A recording, a directory of its pieces, or - for stdin [default: the present, from /proc]
    file: Option<PathBuf>,
}

pub fn main(args: Args) -> Result<u8> {
    let (mut out, painter) = super::stdout();
    drive::why::answer(&mut out, painter, &args.process, args.file.as_deref())?;
    Ok(0)
}
