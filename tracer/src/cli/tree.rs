use std::{io::Write, path::PathBuf};

use anyhow::Result;

use super::stdout::{self, WhenClosed};
use crate::{
    driver,
    event::json,
    options::{FilterArgs, moment::Moment},
    output::notices,
    text,
};

/// Show sessions, groups and processes, now or in a recording; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer tree --tty pts/3
  tracer tree t.jsonl --at 1.5s
  tracer tree /var/log/tracer --at 02:30
  tracer tree t.jsonl --at 2026-01-05T14:02:11Z --json")]
pub struct Args {
    /// A recording, a directory of its pieces, or - for stdin [default: /proc]
    file: Option<PathBuf>,
    /// Such as 14:02:11.482, '2026-01-05 02:30', '10 min ago', RFC 3339, or 1.5s from the start
    /// [default: the end]
    #[arg(long, value_name = "TIME", requires = "file")]
    at: Option<Moment>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
}

pub fn main(args: Args) -> Result<u8> {
    let tree = match &args.file {
        Some(file) => driver::tree::recorded(args.filter.clone(), file, args.at.clone())?,
        None => driver::tree::present(args.filter.clone())?,
    };
    let (mut out, painter) = stdout::open(WhenClosed::Finish);
    if args.json {
        json::write_line(&mut out, &tree)?;
    } else if !tree.sessions.is_empty() || tree.lost > 0 || tree.gap.is_some() {
        tree.write(&mut out, painter)?;
    } else if args.file.is_some() && args.at.is_none() {
        writeln!(
            out,
            "no processes are left at the end; choose a moment with --at"
        )?;
    } else {
        writeln!(out, "no processes")?;
    }
    out.flush()?;
    if tree.sessions.is_empty() && !args.filter.is_empty() {
        let when = if args.file.is_some() {
            " at that moment"
        } else {
            ""
        };
        text::tell(&format!("{}{when}", notices::no_match(&args.filter)));
    }
    Ok(0)
}
