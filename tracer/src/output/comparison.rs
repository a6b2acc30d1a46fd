//! The differences from another system, as text or as JSON Lines.

use std::io::{self, Write};

use super::{
    Sink,
    style::{self, BOLD, DIM, Painter, wrap},
};
use crate::{
    analysis::{
        Analysis,
        compare::{Comparison, System},
    },
    event::{Event, Time, json},
    words,
};

pub struct Printer<W> {
    pub out: W,
    painter: Painter,
    json: bool,
    system: System,
    comparison: Comparison,
    count: u64,
}

impl<W: Write> Printer<W> {
    pub fn new(out: W, painter: Painter, system: System, json: bool) -> Self {
        Self {
            out,
            painter,
            json,
            system,
            comparison: Comparison::new(system),
            count: 0,
        }
    }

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
            if self.json {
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
                (self.system.name(), &difference.other),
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

impl<W: Write> Sink for Printer<W> {
    fn before_event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        self.print(analysis, event.time)?;
        self.comparison.observe(&analysis.model, event);
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        self.print(analysis, Time(i64::MAX))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let summary = &analysis.summary;
        if self.json {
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
            self.system.name(),
            summary.lost
        )
    }
}
