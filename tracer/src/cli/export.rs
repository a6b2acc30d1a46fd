use std::{
    io::{self, BufWriter, IsTerminal, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};

use crate::{
    analysis::{Analysis, Policy},
    drive::replay,
    os::private_file,
    output::{document, junit, notices, perfetto},
    text::safe::Safe,
    trace::{Filter, period::Window},
};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// One document with processes, events and findings
    Json,
    /// A timeline for the Perfetto viewer
    Perfetto,
    /// A test report for CI systems
    Junit,
}

/// Convert a recording for other tools; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer export t.jsonl --format perfetto --output timeline.json
  tracer export t.jsonl --format json | jq '.processes[] | select(.fate == \"killed\")'")]
pub struct Args {
    /// A recording, a directory of its pieces, or - for stdin
    file: PathBuf,
    #[arg(long, value_enum)]
    format: Format,
    /// Write to this file, not to stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the output file if it exists
    #[arg(long, requires = "output")]
    force: bool,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    policy: Policy,
}

fn export(args: &Args, out: impl Write, progress: bool) -> Result<bool> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let mut analysis = Analysis::new(args.filter.clone(), args.policy.clone());
    match args.format {
        Format::Json => {
            let mut writer =
                document::Writer::new(&mut out).context("cannot create a temporary file")?;
            replay::analyse(
                &args.file,
                &args.window,
                progress,
                &mut analysis,
                &mut writer,
            )?;
        }
        Format::Junit => replay::analyse(
            &args.file,
            &args.window,
            progress,
            &mut analysis,
            &mut junit::Writer::new(&mut out),
        )?,
        Format::Perfetto => replay::analyse(
            &args.file,
            &args.window,
            progress,
            &mut analysis,
            &mut perfetto::Writer::new(&mut out),
        )?,
    }
    out.flush()?;
    notices::print(&analysis, true);
    Ok(analysis.gate.failed)
}

pub fn main(args: Args) -> Result<u8> {
    let failed = match &args.output {
        None => export(&args, io::stdout().lock(), !io::stdout().is_terminal())?,
        Some(path) => private_file::write_whole(path, args.force, |file| export(&args, file, true))
            .with_context(|| format!("{} was not written", Safe::path(path)))?,
    };
    Ok(super::status(failed))
}
