//! Everything that is shown or exported.

pub mod alerts;
pub mod comparison;
pub mod deaths;
mod describe;
pub mod document;
pub mod explain;
pub mod github;
pub mod holes;
pub mod junit;
pub mod lines;
pub mod live;
pub mod markdown;
pub mod metrics;
pub mod notices;
pub mod page;
pub mod perfetto;
pub mod story;
pub mod style;
pub mod summary;
mod tee;
pub mod tree;

use std::io;

use crate::{
    analysis::{Analysis, downtime::Gap},
    event::{Event, Header, Time},
    findings::Report,
};

pub use self::{describe::describe, tee::Tee};

/// Observes an analysis, live or replayed. A driver makes the calls, and a sink cannot change the
/// analysis.
///
/// A recording holds one or more runs of the tracer. The calls come in this order:
///
/// ```text
/// for each run:      begin
///   for each event:  gap?  before_event  report*  (event | hidden_event)  report*
///                    report*  end_of_run
/// once:              end
/// ```
///
/// The reports before an event are those whose deadline passed before it. The model has already
/// seen the event when they are made. A live trace has one run and no `end_of_run`, and calls
/// `flush` between any two events. A replay also calls `end_of_run` before the first `begin`.
///
/// An error from a method stops the driver at once, and `end` is not called. If the recording is
/// damaged, the pending findings are reported, and neither `end_of_run` nor `end` is called.
pub trait Sink {
    /// `header` shows the filters and the period that apply.
    fn begin(&mut self, _header: &Header) -> io::Result<()> {
        Ok(())
    }

    /// The recorder was down before the event that comes next.
    fn gap(&mut self, _gap: Gap) -> io::Result<()> {
        Ok(())
    }

    /// The model has not seen the event yet. The filters do not apply here.
    fn before_event(&mut self, _analysis: &Analysis, _event: &Event) -> io::Result<()> {
        Ok(())
    }

    /// The model has seen the event, and the event passes the filters.
    fn event(&mut self, _analysis: &Analysis, _event: &Event) -> io::Result<()> {
        Ok(())
    }

    /// The model has seen the event, and the filters leave the event out.
    fn hidden_event(&mut self, _analysis: &Analysis, _event: &Event) -> io::Result<()> {
        Ok(())
    }

    /// A finding or a repeat that passes the filters and the policy.
    fn report(&mut self, _analysis: &Analysis, _report: &Report) -> io::Result<()> {
        Ok(())
    }

    /// The model is as the last event of a run left it.
    fn end_of_run(&mut self, _analysis: &Analysis) -> io::Result<()> {
        Ok(())
    }

    /// The holes and the verdict of the gate are now final.
    fn end(&mut self, _analysis: &Analysis) -> io::Result<()> {
        Ok(())
    }

    /// A live trace has nothing more for the moment.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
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
