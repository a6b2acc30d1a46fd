//! Everything that is shown or exported.

pub mod comparison;
pub mod deaths;
mod describe;
pub mod document;
pub mod explain;
pub mod holes;
pub mod junit;
pub mod lines;
pub mod notices;
pub mod page;
pub mod perfetto;
pub mod story;
pub mod stream;
pub mod style;
pub mod tree;

use std::io;

use crate::{
    analysis::{Analysis, downtime::Gap},
    findings::Report,
    trace::{Event, Header, Time},
};

pub use self::describe::describe;

/// Takes the results of an analysis, live or replayed.
pub trait Sink {
    fn begin(&mut self, _header: &Header) -> io::Result<()> {
        Ok(())
    }

    /// An event that passed the filters. The model has seen it.
    fn event(&mut self, _analysis: &Analysis, _event: &Event) -> io::Result<()> {
        Ok(())
    }

    fn report(&mut self, _report: &Report) -> io::Result<()> {
        Ok(())
    }

    /// A replay has reached the last event of one run of the tracer.
    fn end_of_run(&mut self, _analysis: &Analysis) -> io::Result<()> {
        Ok(())
    }

    /// The same, with the findings that were still pending.
    fn close_run(&mut self, analysis: &mut Analysis) -> io::Result<()> {
        self.reports(&analysis.finish())?;
        self.end_of_run(analysis)
    }

    /// The recorder was down before the event that comes next.
    fn gap(&mut self, _gap: Gap) -> io::Result<()> {
        Ok(())
    }

    fn end(&mut self, _analysis: &Analysis) -> io::Result<()> {
        Ok(())
    }

    /// A live trace has nothing more for the moment.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn reports(&mut self, reports: &[Report]) -> io::Result<()> {
        reports.iter().try_for_each(|report| self.report(report))
    }

    fn feed(&mut self, analysis: &mut Analysis, event: &Event) -> io::Result<()> {
        let step = analysis.feed(event);
        self.reports(&step.due)?;
        if step.selected {
            self.event(analysis, event)?;
        }
        self.reports(&step.caused)
    }
}

/// The local date and time, as `--at` takes them.
pub fn dated(time: Time) -> String {
    format!("{} {}", style::date(time), style::clock(time))
}

/// A clause about a gap, for a line that has the time of its beginning.
pub fn describe_gap(gap: Gap) -> String {
    let until = dated(gap.until);
    if gap.until < gap.from {
        return format!(
            "this run of the recorder ends, and the next begins at an earlier time, {until}"
        );
    }
    let reboot = if gap.rebooted {
        ", after another boot"
    } else {
        ""
    };
    format!(
        "nothing was recorded for {}, until {until}{reboot}",
        gap.until - gap.from
    )
}
