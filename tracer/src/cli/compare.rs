use std::{io::Write, path::PathBuf};

use anyhow::Result;

use super::stdout::{self, WhenClosed};
use crate::{
    analysis::{Analysis, Policy, compare::System},
    drive::replay,
    output::{comparison::Printer, notices},
    trace::{Filter, window::Window},
};

/// List where an older Unix would have acted otherwise than Linux; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
The old systems' rules come from Lennert's paper of 1986; they were not run.

Example:
  tracer compare t.jsonl --rules bsd42")]
pub struct Args {
    /// A recording, a directory of its pieces, or - for stdin
    file: PathBuf,
    /// The system to compare with
    #[arg(long, value_enum)]
    rules: System,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: Filter,
}

pub fn main(args: Args) -> Result<u8> {
    let (out, painter) = stdout::open(WhenClosed::Stop);
    let mut printer = Printer::new(out, painter, args.rules, args.json);
    let mut analysis = Analysis::new(args.filter, Policy::default());
    replay::analyse(
        &args.file,
        &Window::default(),
        false,
        &mut analysis,
        &mut printer,
    )?;
    printer.out.flush()?;
    notices::print_about_events(&analysis, "differences");
    Ok(0)
}
