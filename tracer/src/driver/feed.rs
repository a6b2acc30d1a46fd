//! Makes the calls that `Sink` describes.

use std::io;

use crate::{analysis::Analysis, event::Event, findings::Report, output::Sink};

pub fn reports(analysis: &Analysis, sink: &mut impl Sink, reports: &[Report]) -> io::Result<()> {
    reports
        .iter()
        .try_for_each(|report| sink.report(analysis, report))
}

pub fn event(analysis: &mut Analysis, sink: &mut impl Sink, event: &Event) -> io::Result<()> {
    sink.before_event(analysis, event)?;
    let fed = analysis.feed(event);
    reports(analysis, sink, &fed.due)?;
    if fed.selected {
        sink.event(analysis, event)?;
    } else {
        sink.hidden_event(analysis, event)?;
    }
    reports(analysis, sink, &fed.caused)
}

/// Reports the findings that were waiting for a later event.
pub fn pending(analysis: &mut Analysis, sink: &mut impl Sink) -> io::Result<()> {
    let pending = analysis.finish();
    reports(analysis, sink, &pending)
}

pub fn end_of_run(analysis: &mut Analysis, sink: &mut impl Sink) -> io::Result<()> {
    pending(analysis, sink)?;
    sink.end_of_run(analysis)
}
