use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
};

use anyhow::Result;

use super::stdout::{self, WhenClosed};
use crate::{
    analysis::{Analysis, Policy},
    driver::replay,
    options::{FilterArgs, window::Window},
    output::{deaths::Deaths, notices},
};

/// List the processes that were killed or failed, each with its cause; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo tracer deaths --since 02:00 --until 03:00 --killed
  sudo tracer deaths --since yesterday --unit nginx
  tracer deaths t.jsonl --json")]
pub struct Args {
    /// A recording, a directory of its pieces, or - for stdin [default: the flight recorder]
    file: Option<PathBuf>,
    /// Leave out those that failed by themselves, with no signal behind it
    #[arg(long)]
    killed: bool,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    window: Window,
}

pub fn main(args: Args) -> Result<u8> {
    let file = replay::file_or_recorder(args.file)?;
    let (out, painter) = stdout::open(WhenClosed::Stop);
    let mut deaths = Deaths {
        out,
        painter,
        json: args.json,
        killed_only: args.killed,
        count: 0,
    };
    let mut analysis = Analysis::new(args.filter.0, Policy::default());
    let result = replay::analyse(
        &file,
        &args.window,
        !io::stdout().is_terminal(),
        &mut analysis,
        &mut deaths,
    );
    deaths.out.flush()?;
    result?;
    notices::print_about_events(&analysis, "deaths");
    Ok(0)
}
