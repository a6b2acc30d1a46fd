use std::{io::Write, path::PathBuf};

use anyhow::Result;

use super::stdout::{self, WhenClosed};
use crate::{
    analysis::{Analysis, Policy, compare::System},
    driver::replay,
    options::{FilterArgs, window::Window},
    output::{comparison::Printer, notices},
};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Rules {
    /// AT&T System V, which had no job control
    Sysv,
    /// 4.2BSD, which had no sessions
    Bsd42,
    /// HP-UX of 1986, which joined the two
    Hpux,
}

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
    rules: Rules,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

pub fn main(args: Args) -> Result<u8> {
    let (out, painter) = stdout::open(WhenClosed::Stop);
    let system = match args.rules {
        Rules::Sysv => System::Sysv,
        Rules::Bsd42 => System::Bsd42,
        Rules::Hpux => System::Hpux,
    };
    let mut printer = Printer::new(out, painter, system, args.json);
    let mut analysis = Analysis::new(args.filter.0, Policy::default());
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
