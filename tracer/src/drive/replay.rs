//! Feeds a recording to whatever wants its events.

use std::{ops::ControlFlow, path::Path, time::Duration};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::{
    analysis::Analysis,
    output::Sink,
    recording::reader::{Item, Reader, is_live},
    text,
};

/// A quick replay shows no progress bar.
const QUICK: Duration = Duration::from_millis(500);
const EVENTS_BETWEEN_LOOKS: u64 = 4096;

pub fn read(
    path: &Path,
    progress: bool,
    mut visit: impl FnMut(Item) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
    let bar = bar
        .with_style(ProgressStyle::with_template(
            "{wide_bar} {bytes}/{total_bytes} {eta}",
        )?)
        .with_finish(ProgressFinish::AndClear);
    let mut reader = Reader::open(path, &bar)?;
    let (mut hidden, mut count) = (progress && !is_live(path), 0);
    while let Some(item) = reader.next()? {
        if visit(item)?.is_break() {
            break;
        }
        count += 1;
        if hidden && count % EVENTS_BETWEEN_LOOKS == 0 && bar.elapsed() > QUICK {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            hidden = false;
        }
    }
    bar.finish_and_clear();
    reader.notes.iter().for_each(text::warn);
    Ok(())
}

/// Analyses a whole recording into `sink`. What precedes a damaged line is still reported.
pub fn analyse(
    path: &Path,
    progress: bool,
    analysis: &mut Analysis,
    sink: &mut impl Sink,
) -> Result<()> {
    let result = read(path, progress, |item| {
        match item {
            Item::Header(header) => {
                sink.reports(&analysis.finish())?;
                sink.end_of_run(analysis)?;
                sink.begin(&analysis.begin(&header))?;
            }
            Item::Event(event) => {
                if let Some(gap) = analysis.downtime.gap_before(event.time) {
                    sink.gap(gap)?;
                }
                sink.feed(analysis, &event)?;
            }
        }
        Ok(ControlFlow::Continue(()))
    });
    sink.reports(&analysis.finish())?;
    result?;
    sink.end_of_run(analysis)?;
    Ok(sink.end(analysis)?)
}
