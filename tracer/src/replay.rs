//! Feeds a recording to whatever wants its events.

use std::{ops::ControlFlow, path::Path, sync::mpsc, thread, time::Duration};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::{
    analysis::Analysis,
    output::{self, Sink},
    trace::reader::{Item, Reader},
};

const BATCH: usize = 512;
/// A quick replay shows no progress bar.
const QUICK: Duration = Duration::from_millis(500);

/// Parses on a thread of its own, which doubles the speed of a replay.
pub fn read(path: &Path, progress: bool, mut visit: impl FnMut(Item) -> Result<ControlFlow<()>>) -> Result<()> {
    let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
    let bar = bar.with_style(ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} {eta}")?);
    let mut reader = Reader::open(path, &bar)?;
    // A pipe may be a live trace, whose events must not wait for a batch to fill.
    let size = if path.is_file() || path.is_dir() { BATCH } else { 1 };
    let (batches, parsed) = mpsc::sync_channel(4 * BATCH / size);
    let parser = thread::spawn(move || {
        let mut batch = Vec::new();
        let result = loop {
            match reader.next() {
                Ok(Some(item)) => batch.push(item),
                end => break end.map(drop),
            }
            if batch.len() == size && batches.send(std::mem::replace(&mut batch, Vec::with_capacity(size))).is_err() {
                break Ok(());
            }
        };
        _ = batches.send(batch);
        result.map(|()| reader.notes())
    });
    let mut hidden = progress && size > 1;
    let visited = (|| {
        for batch in parsed {
            for item in batch {
                if visit(item)?.is_break() {
                    return anyhow::Ok(false);
                }
            }
            if hidden && bar.elapsed() > QUICK {
                bar.set_draw_target(ProgressDrawTarget::stderr());
                hidden = false;
            }
        }
        Ok(true)
    })();
    bar.finish_and_clear();
    if visited? {
        let notes = parser.join().map_err(|_| anyhow::anyhow!("the reader failed"))??;
        notes.for_each(|note| output::warn(&note));
    }
    Ok(())
}

/// Analyses a whole recording into `sink`. What precedes a damaged line is still reported.
pub fn analyse(path: &Path, progress: bool, analysis: &mut Analysis, sink: &mut impl Sink) -> Result<()> {
    let result = read(path, progress, |item| {
        match item {
            Item::Header(header) => {
                sink.reports(&analysis.finish())?;
                sink.end_of_run(analysis)?;
                sink.begin(&analysis.begin(&header))?;
            }
            Item::Event(event) => sink.feed(analysis, &event)?,
        }
        Ok(ControlFlow::Continue(()))
    });
    sink.reports(&analysis.finish())?;
    result?;
    sink.end_of_run(analysis)?;
    Ok(sink.end(analysis)?)
}
