use std::{
    io::{self, BufWriter, IsTerminal, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};

use super::stdout::{Stdout, WhenClosed};
use crate::{
    analysis::{Analysis, gate::Verdict},
    driver::{
        cut::{self, Pick},
        replay::Excerpt,
    },
    event::safe::Safe,
    options::{FilterArgs, PolicyArgs, window::Window},
    os::private_file,
    output::{document, junit, markdown, notices, page, perfetto},
};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// One document with processes, events and findings
    Json,
    /// A timeline for the Perfetto viewer
    Perfetto,
    /// A test report for CI systems
    Junit,
    /// The findings, for a job summary or a bug report
    Markdown,
    /// One page with the findings and a timeline, for any browser
    Html,
    /// A smaller recording that gives the same findings
    Recording,
}

/// Convert a recording for other people and other tools; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer export t.jsonl --format html --redact --output report.html
  tracer export t.jsonl --format recording --finding hangup --redact --output small.jsonl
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
    /// Drop arguments, the host's name, the boot id, user names and containers
    #[arg(long)]
    redact: bool,
    /// With --format recording: keep only the processes of the findings with this id or kind
    #[arg(long, value_name = "ID|KIND")]
    finding: Option<Pick>,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    window: Window,
    #[command(flatten)]
    policy: PolicyArgs,
}

fn export(args: &Args, out: impl Write, progress: bool) -> Result<Verdict> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let is_cut = matches!(args.format, Format::Recording);
    ensure!(
        is_cut || args.finding.is_none(),
        "--finding needs --format recording; export the result again for another format"
    );
    ensure!(
        !args.redact || !args.filter.names_cgroup(),
        "--redact drops what --unit and --container go by; cut first with --format recording, \
         and redact that"
    );
    let mut excerpt = Excerpt::open(&args.file, &args.window)?;
    excerpt.redact = args.redact;
    let fresh = || Analysis::new(args.filter.clone(), args.policy.clone());
    let mut analysis = fresh();
    match args.format {
        Format::Json => {
            let mut writer =
                document::Writer::new(&mut out).context("cannot create a temporary file")?;
            excerpt.analyse(progress, &mut analysis, &mut writer)?;
        }
        Format::Junit => {
            analysis.gate.policy.min_severity = None;
            let mut writer = junit::Writer::new(&mut out, args.policy.clone());
            excerpt.analyse(progress, &mut analysis, &mut writer)?;
        }
        Format::Markdown => {
            let mut writer = markdown::Writer::new(&mut out, args.policy.shows_routine());
            excerpt.analyse(progress, &mut analysis, &mut writer)?;
        }
        Format::Perfetto => excerpt.analyse(
            progress,
            &mut analysis,
            &mut perfetto::Writer::new(&mut out),
        )?,
        Format::Html => {
            let mut plan = page::Plan::default();
            excerpt.analyse(progress, &mut fresh(), &mut plan)?;
            excerpt.analyse(
                progress,
                &mut analysis,
                &mut page::Writer::new(&mut out, plan, args.policy.shows_routine(), args.redact),
            )?;
        }
        Format::Recording => {
            analysis = cut::write(
                &mut excerpt,
                &args.filter,
                &args.policy,
                args.finding.clone(),
                progress,
                &mut out,
            )?
        }
    }
    out.flush()?;
    notices::print(&analysis, true);
    Ok(analysis.verdict())
}

pub fn main(args: Args) -> Result<u8> {
    let verdict = match &args.output {
        None => {
            let out = Stdout::new(WhenClosed::under(&args.policy));
            export(&args, out, !io::stdout().is_terminal())?
        }
        Some(path) => private_file::write_whole(path, args.force, |file| export(&args, file, true))
            .with_context(|| format!("{} was not written", Safe::path(path)))?,
    };
    Ok(super::status_of(verdict))
}
