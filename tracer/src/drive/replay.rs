//! Feeds a recording to whatever wants its events.

use std::{
    ops::ControlFlow,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::{
    analysis::{Analysis, downtime::Gap},
    findings::limits::{INCIDENT, LONGEST_WAIT},
    output::{Sink, dated},
    recording::{
        catalog::{self, Catalog, Piece},
        reader::{Item, Reader, is_live},
        redact::Redactor,
    },
    text,
    trace::{
        Span, Time,
        period::{Period, Window},
    },
};

/// Where the packaged service records.
const RECORDER: &str = "/var/log/tracer";
/// A quick replay shows no progress bar.
const QUICK: Duration = Duration::from_millis(500);
const EVENTS_BETWEEN_LOOKS: u64 = 4096;

/// For a question that names no file. `None` if the service has never run.
pub fn recorder() -> Result<Option<PathBuf>> {
    match std::fs::read_dir(RECORDER).map(|mut entries| entries.next()) {
        Ok(Some(_)) => Ok(Some(RECORDER.into())),
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
            bail!("only root may read the flight recorder in {RECORDER}; ask again with sudo")
        }
        _ => Ok(None),
    }
}

pub fn file_or_recorder(file: Option<PathBuf>) -> Result<PathBuf> {
    if let Some(file) = file {
        return Ok(file);
    }
    let Some(directory) = recorder()? else {
        bail!(
            "name a recording, or turn on the flight recorder with `sudo systemctl enable --now \
             tracer`"
        )
    };
    text::tell(&format!("reading the flight recorder in {RECORDER}"));
    Ok(directory)
}

fn bar() -> Result<ProgressBar> {
    let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} {eta}")?;
    Ok(bar.with_style(style).with_finish(ProgressFinish::AndClear))
}

fn visit_all(
    mut reader: Reader,
    bar: &ProgressBar,
    progress: bool,
    mut visit: impl FnMut(Item) -> Result<ControlFlow<()>>,
) -> Result<Reader> {
    let mut is_due = progress;
    let mut count = 0;
    while let Some(item) = reader.next()? {
        if visit(item)?.is_break() {
            break;
        }
        count += 1;
        if is_due && count % EVENTS_BETWEEN_LOOKS == 0 && bar.elapsed() > QUICK {
            bar.set_draw_target(ProgressDrawTarget::stderr());
            is_due = false;
        }
    }
    bar.finish_and_clear();
    Ok(reader)
}

pub fn read(
    path: &Path,
    progress: bool,
    visit: impl FnMut(Item) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let bar = bar()?;
    let reader = visit_all(
        Catalog::open(path)?.read(&bar)?,
        &bar,
        progress && !is_live(path),
        visit,
    )?;
    reader.notes.iter().for_each(text::warn);
    Ok(())
}

/// The part of a recording that a question is about. It can be read more than once.
pub struct Excerpt {
    pieces: Vec<Piece>,
    /// Later pieces were left out.
    goes_on: bool,
    /// When the first of those begins.
    next_start: Option<Time>,
    pub period: Period,
    /// How far past the period to read. A finding can come after its time.
    pub overrun: Span,
    pub redact: bool,
    /// The reader's notes have been shown.
    is_noted: bool,
}

/// Says so if the recording has nothing of the period.
fn check(period: Period, pieces: &[Piece], start: Time, needs_last: bool) -> Result<()> {
    ensure!(
        period.from <= period.until,
        "--since is {}, which is after --until, {}",
        dated(period.from),
        dated(period.until)
    );
    if period.until < start {
        text::warn(&format!(
            "the recording begins only at {}, after {}",
            dated(start),
            dated(period.until)
        ));
    } else if needs_last
        && period.from > start
        && let Some(end) = catalog::end(pieces)
        && end < period.from
    {
        text::warn(&format!(
            "the recording ends at {}, before {}",
            dated(end),
            dated(period.from)
        ));
    }
    Ok(())
}

impl Excerpt {
    pub fn open(path: &Path, window: &Window) -> Result<Self> {
        let mut excerpt = Self {
            pieces: Catalog::open(path)?.into_pieces()?,
            goes_on: false,
            next_start: None,
            period: Period::default(),
            overrun: LONGEST_WAIT,
            redact: false,
            is_noted: false,
        };
        let pieces = &mut excerpt.pieces;
        // Reading it will tell what is wrong with a file that has no start.
        let Some(start) = window.is_given().then(|| catalog::start(pieces)).flatten() else {
            return Ok(excerpt);
        };
        let end = window.is_daily().then(|| catalog::end(pieces)).flatten();
        excerpt.period = window.within(Period {
            from: start,
            until: end.unwrap_or(start).max(start),
        });
        // The causes of what happened in the period may lie a little before it.
        let needed = catalog::needed(pieces, excerpt.period.widened(INCIDENT, LONGEST_WAIT));
        excerpt.goes_on = needed.end < pieces.len();
        excerpt.next_start = catalog::start(&pieces[needed.end..]);
        check(excerpt.period, pieces, start, !excerpt.goes_on)?;
        pieces.truncate(needed.end);
        pieces.drain(..needed.start);
        Ok(excerpt)
    }

    pub fn analyse(
        &mut self,
        progress: bool,
        analysis: &mut Analysis,
        sink: &mut impl Sink,
    ) -> Result<()> {
        let bar = bar()?;
        let mut reader = catalog::read(&self.pieces, &bar)?;
        reader.goes_on = self.goes_on;
        let mut redactor = Redactor::default();
        analysis.asked = self.period;
        let mut run = Run {
            analysis,
            sink,
            last: self.period.until + self.overrun,
            has_begun: false,
            is_past: false,
        };
        let result = visit_all(reader, &bar, progress, |mut item| {
            if self.redact {
                redactor.redact(&mut item);
            }
            run.take(item)
        });
        if let Ok(reader) = &result
            && !std::mem::replace(&mut self.is_noted, true)
        {
            reader.notes.iter().for_each(text::warn);
        }
        // A run that has ended was followed by a gap, up to the first piece that was left out.
        if let (Ok(reader), Some(until)) = (&result, self.next_start)
            && reader.has_ended()
        {
            run.fall_silent(until, false)?;
        }
        run.finish(result.map(drop))
    }
}

struct Run<'a, S> {
    analysis: &'a mut Analysis,
    sink: &'a mut S,
    /// Later events are passed over.
    last: Time,
    has_begun: bool,
    is_past: bool,
}

impl<S: Sink> Run<'_, S> {
    fn take(&mut self, item: Item) -> Result<ControlFlow<()>> {
        let Self { analysis, sink, .. } = self;
        match &item {
            Item::Header(header) if self.has_begun && header.started > self.last => {
                let rebooted = header.boot_id != analysis.header.boot_id;
                self.fall_silent(header.started, rebooted)?;
            }
            Item::Header(header) => {
                self.has_begun = true;
                sink.close_run(analysis)?;
                sink.begin(&analysis.begin(header))?;
            }
            Item::Event(event) if event.time > self.last => self.is_past = true,
            Item::Event(event) => {
                if let Some(gap) = analysis.downtime.gap_before(event.time)
                    && gap.until.max(gap.from) >= analysis.period.from
                {
                    sink.gap(gap)?;
                }
                sink.feed(analysis, event)?;
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// The next run begins only after the period.
    fn fall_silent(&mut self, until: Time, rebooted: bool) -> Result<()> {
        let from = self.analysis.model.now().time;
        if !std::mem::replace(&mut self.is_past, true) && from < self.analysis.period.until {
            self.sink.gap(Gap {
                from,
                until,
                rebooted,
            })?;
        }
        Ok(())
    }

    /// What precedes a damaged line is still reported.
    fn finish(self, reading: Result<()>) -> Result<()> {
        if reading.is_err() {
            self.sink.reports(&self.analysis.finish())?;
            return reading;
        }
        self.sink.close_run(self.analysis)?;
        self.sink.end(self.analysis)?;
        super::save_baseline(self.analysis)
    }
}

/// Analyses a recording into `sink`. A pipe is followed as it comes, unless a window is given.
pub fn analyse(
    path: &Path,
    window: &Window,
    progress: bool,
    analysis: &mut Analysis,
    sink: &mut impl Sink,
) -> Result<()> {
    if window.is_given() {
        return Excerpt::open(path, window)?.analyse(progress, analysis, sink);
    }
    let mut run = Run {
        analysis,
        sink,
        last: Time(i64::MAX),
        has_begun: false,
        is_past: false,
    };
    let reading = read(path, progress, |item| run.take(item));
    run.finish(reading)
}
