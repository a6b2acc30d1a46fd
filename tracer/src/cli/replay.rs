use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
};

use anyhow::Result;

use super::stdout::{self, WhenClosed};
use crate::{
    analysis::Analysis,
    driver::{
        replay::{self, Excerpt},
        summary::Summary,
    },
    options::{FilterArgs, PolicyArgs, window::Window},
    output::{
        lines::{Format, Lines},
        notices,
        summary::Entry,
    },
    recording::reader,
    view,
};

/// Print what `watch` printed, from a recording; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer replay t.jsonl --ui
  tracer replay t.jsonl --events --pid 4121
  ssh host cat t.jsonl.zst | tracer replay - --json")]
pub struct Args {
    /// A recording, a directory of its pieces, or - for stdin
    file: PathBuf,
    /// Step through it in the full-screen view
    #[arg(long, conflicts_with_all = ["json", "events"])]
    ui: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    policy: PolicyArgs,
}

pub fn main(args: Args) -> Result<u8> {
    if args.ui {
        let routine = args.policy.shows_routine();
        let mut analysis = Analysis::new(args.filter.0, args.policy.0);
        view::replay::show(&args.file, &args.window, &mut analysis, routine)?;
        notices::print(&analysis, routine);
        return Ok(super::status_of(analysis.verdict()));
    }
    let (out, painter) = stdout::open(WhenClosed::under(&args.policy));
    let mut lines = Lines::new(out, args.format, painter, args.policy.shows_routine());
    lines.eager = reader::is_live(&args.file);
    // A bar would be torn by lines that scroll past it.
    let progress = !io::stdout().is_terminal() || !args.format.json && !args.format.events;
    let summary = Summary::of(&args.file);
    if summary.start().is_some() {
        summary.each_older(
            &Excerpt::open(&args.file, &args.window)?,
            &args.filter,
            |entry| match entry {
                Entry::Finding(_, _, finding, context) => {
                    Ok(lines.kept_finding(&args.policy, finding, &context)?)
                }
                _ => Ok(false),
            },
        )?;
    }
    let mut analysis = Analysis::new(args.filter.0, args.policy.0);
    let result = replay::analyse(
        &args.file,
        &args.window,
        progress,
        &mut analysis,
        &mut lines,
    );
    lines.out.flush()?;
    result?;
    notices::print(&analysis, lines.shows_routine());
    Ok(super::status_of(analysis.verdict()))
}
