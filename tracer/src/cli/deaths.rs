use std::{
    io::{self, IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::Result;

use super::stdout::{self, WhenClosed};
use crate::{
    analysis::{Analysis, Policy},
    driver::{
        replay::{self, Excerpt},
        summary::Summary,
    },
    options::{FilterArgs, window::Window},
    output::{deaths::Deaths, notices, summary::Entry},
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

fn list(file: &Path, args: &Args, deaths: &mut Deaths<impl Write>) -> Result<()> {
    let progress = !io::stdout().is_terminal();
    let mut analysis = Analysis::new(args.filter.0.clone(), Policy::default());
    let summary = Summary::of(file);
    if summary.start().is_none() {
        replay::analyse(file, &args.window, progress, &mut analysis, deaths)?;
    } else {
        let mut excerpt = Excerpt::open(file, &args.window)?;
        summary.each_older(&excerpt, &args.filter, |entry| match entry {
            Entry::Death(_, death, _) => Ok(deaths.write(&death).map(|()| true)?),
            _ => Ok(false),
        })?;
        if args.killed && summary.list_killed(&mut excerpt, &args.filter, deaths)? {
            return Ok(());
        }
        excerpt.analyse(progress, &mut analysis, deaths)?;
    }
    deaths.out.flush()?;
    notices::print_about_events(&analysis, "deaths");
    Ok(())
}

pub fn main(args: Args) -> Result<u8> {
    let file = replay::file_or_recorder(args.file.clone())?;
    let (out, painter) = stdout::open(WhenClosed::Stop);
    let mut deaths = Deaths {
        out,
        painter,
        json: args.json,
        killed_only: args.killed,
        count: 0,
    };
    let result = list(&file, &args, &mut deaths);
    deaths.out.flush()?;
    result.map(|()| 0)
}
