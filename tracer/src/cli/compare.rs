use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::Result;

use crate::{
    analysis::{Analysis, Policy},
    compare::{Comparison, System},
    findings::words,
    output::{
        Sink, notices,
        style::{self, BOLD, DIM, Painter, wrap},
    },
    replay,
    trace::{Event, Filter, Time, json},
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

struct Printer<'a, W> {
    out: W,
    painter: Painter,
    args: &'a Args,
    comparison: Comparison,
    count: u64,
}

impl<W: Write> Printer<'_, W> {
    fn print(&mut self, analysis: &Analysis, now: Time) -> io::Result<()> {
        for difference in self.comparison.ready(now) {
            if analysis
                .model
                .find(difference.process)
                .is_some_and(|process| !analysis.selects(process))
            {
                continue;
            }
            self.count += 1;
            if self.args.json {
                json::write_typed(&mut self.out, "difference", &difference)?;
                continue;
            }
            writeln!(
                self.out,
                "{}  {}",
                self.painter.paint(DIM, style::clock(difference.time)),
                self.painter.paint(BOLD, difference.rule)
            )?;
            for (label, text) in [
                ("Linux", &*difference.linux),
                (self.args.rules.name(), &difference.other),
                ("rule", difference.because),
            ] {
                writeln!(
                    self.out,
                    "{}",
                    wrap(&format!("  {:<10}", format!("{label}:")), text)
                )?;
            }
        }
        Ok(())
    }
}

impl<W: Write> Sink for Printer<'_, W> {
    fn feed(&mut self, analysis: &mut Analysis, event: &Event) -> io::Result<()> {
        self.print(analysis, event.time)?;
        self.comparison.observe(&analysis.model, event);
        analysis.feed(event);
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        self.print(analysis, Time(i64::MAX))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let summary = analysis.summary;
        if self.args.json {
            let fields = serde_json::json!({
                "events": summary.events, "findings": summary.findings, "lost": summary.lost, "differences": self.count,
            });
            return json::write_typed(&mut self.out, "summary", &fields);
        }
        let (differences, events) = (
            words::count(self.count, "difference"),
            words::count(summary.events, "event"),
        );
        writeln!(
            self.out,
            "{differences} from {}, {events}, {} lost",
            self.args.rules.name(),
            summary.lost
        )
    }
}

pub fn main(args: Args) -> Result<u8> {
    let (out, painter) = super::stdout();
    let mut printer = Printer {
        out,
        painter,
        args: &args,
        comparison: Comparison::new(args.rules),
        count: 0,
    };
    let mut analysis = Analysis::new(args.filter, Policy::default());
    replay::analyse(&args.file, false, &mut analysis, &mut printer)?;
    printer.out.flush()?;
    notices::print(&analysis, true);
    Ok(0)
}
