use std::{io::Write, ops::ControlFlow, path::PathBuf, str::FromStr};

use anyhow::{Result, ensure};

use crate::{
    analysis::{Analysis, Policy},
    output::tree::Tree,
    present, replay,
    trace::{Filter, Span, Time, json, reader::Item},
};

/// Show sessions, groups and processes, now or in a recording; needs no root
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  tracer tree --tty pts/3
  tracer tree t.jsonl --at 1.5s
  tracer tree t.jsonl --at 2026-01-05T14:02:11Z --json")]
pub struct Args {
    /// A recording, a directory of its pieces, or - for stdin [default: /proc]
    file: Option<PathBuf>,
    /// A time in RFC 3339, or from the start, such as 1.5s or 200ms [default: the end]
    #[arg(long, value_name = "TIME", requires = "file")]
    at: Option<Moment>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: Filter,
}

#[derive(Clone, Copy)]
enum Moment {
    At(Time),
    After(Span),
}

impl FromStr for Moment {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let offset = || {
            let duration = text.parse::<jiff::SignedDuration>().or_else(|_| format!("{text}s").parse()).ok()?;
            duration.as_micros().try_into().ok().filter(|micros| *micros >= 0).map(|micros| Self::After(Span(micros)))
        };
        text.parse()
            .ok()
            .map(Self::At)
            .or_else(offset)
            .ok_or("expected a time such as 2026-01-05T14:02:11Z, or an offset such as 1.5s")
    }
}

fn recorded(analysis: &mut Analysis, file: &std::path::Path, at: Option<Moment>) -> Result<()> {
    let (mut limit, mut waiting) = (None, None);
    replay::read(file, true, |item| {
        match item {
            Item::Header(header) => waiting = Some(header),
            Item::Event(event) => {
                let is_first = limit.is_none();
                let limit = *limit.get_or_insert(match at {
                    Some(Moment::At(time)) => time,
                    Some(Moment::After(span)) => event.time + span,
                    None => Time(i64::MAX),
                });
                ensure!(!is_first || event.time <= limit, "{limit} is before the recording begins, at {}", event.time);
                if event.time > limit {
                    return Ok(ControlFlow::Break(()));
                }
                waiting.take().map(|header| analysis.begin(&header));
                analysis.feed(&event);
            }
        }
        Ok(ControlFlow::Continue(()))
    })
}

pub fn main(args: Args) -> Result<u8> {
    let mut analysis = Analysis::new(args.filter, Policy::default());
    match &args.file {
        Some(file) => recorded(&mut analysis, file, args.at)?,
        None => present::analyse(&mut analysis, Some(args.filter))?,
    }
    let tree = Tree::new(&analysis.model, analysis.summary.lost, |process| analysis.selects(process));
    let (mut out, painter) = super::stdout();
    if args.json {
        json::write_line(&mut out, &tree)?;
    } else if tree.sessions.is_empty() && tree.lost == 0 {
        writeln!(
            out,
            "no processes{}",
            if args.file.is_some() && args.at.is_none() {
                " are left at the end; choose a moment with --at"
            } else {
                ""
            }
        )?;
    } else {
        tree.write(&mut out, painter)?;
    }
    out.flush()?;
    Ok(0)
}
