//! Reads a recording, or the pieces of a rotated one, as one ordered stream.

use std::{fs::File, io, path::Path};

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;

use super::{
    Body, Event, Header, Seq, Time,
    batches::{Batch, Batches},
    event::{Lost, Reason, Snapshot},
    header::FORMAT,
    notes::Notes,
    parse::Record,
    pieces,
    source::Input,
};
use crate::output::safe::Safe;

pub enum Item {
    /// The start of a run of the tracer. A directory can hold several.
    Header(Box<Header>),
    Event(Event),
}

pub struct Reader {
    batches: Batches,
    batch: Batch,
    name: String,
    /// The present file has shown its header.
    headed: bool,
    header: Option<Header>,
    /// The event that follows a gap, while the gap is reported.
    held: Option<Event>,
    /// Added to sequence numbers, so that those of several runs stay apart.
    offset: u64,
    last: Option<Seq>,
    latest: Time,
    /// Records of unknown types since the last event: each may have used a number.
    skipped: u64,
    ended: bool,
    pub notes: Notes,
}

/// A pipe may carry a trace that is still running.
pub fn is_live(path: &Path) -> bool {
    path == Path::new("-") || !path.is_file() && !path.is_dir()
}

impl Reader {
    /// `path` is a file, a directory of pieces, or `-` for stdin.
    pub fn open(path: &Path, progress: &ProgressBar) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::new([("standard input".into(), Box::new(io::stdin()) as Input)], true));
        }
        let cannot_open = |path: &Path| format!("cannot open {}", Safe::path(path));
        let paths = if path.is_dir() {
            let pieces = pieces::list(path).with_context(|| cannot_open(path))?;
            ensure!(!pieces.is_empty(), "{} is a directory with no pieces of a recording in it", Safe::path(path));
            pieces.into_iter().map(|(_, path)| path).collect()
        } else {
            vec![path.to_owned()]
        };
        // All are opened now, as a running recorder deletes the oldest.
        let mut inputs = Vec::new();
        for path in paths {
            let file = File::open(&path).with_context(|| cannot_open(&path))?;
            progress.inc_length(file.metadata().map_or(0, |metadata| metadata.len()));
            inputs.push((Safe::path(&path).to_string(), Box::new(progress.wrap_read(file)) as Input));
        }
        Ok(Self::new(inputs, is_live(path)))
    }

    pub fn new(inputs: impl IntoIterator<Item = (String, Input)>, live: bool) -> Self {
        Self {
            batches: Batches::new(inputs, live),
            batch: Batch::default(),
            name: String::new(),
            headed: false,
            header: None,
            held: None,
            offset: 0,
            last: None,
            latest: Time(i64::MIN),
            skipped: 0,
            ended: false,
            notes: Notes::default(),
        }
    }

    pub fn next(&mut self) -> Result<Option<Item>> {
        match self.held.take() {
            Some(event) => Ok(Some(Item::Event(event))),
            None => self.read().with_context(|| self.name.clone()),
        }
    }

    fn read(&mut self) -> Result<Option<Item>> {
        loop {
            let Some(record) = self.batch.records.pop_front() else {
                self.batch.failure.take().map_or(Ok(()), Err)?;
                let Some(batch) = self.batches.next()? else {
                    self.note_unfinished();
                    return Ok(None);
                };
                self.batch = batch;
                self.batch.notes.iter().for_each(|note| self.notes.add(note));
                if let Some(name) = self.batch.opens.take() {
                    (self.name, self.headed) = (name, false);
                }
                continue;
            };
            match record {
                Ok(Record::Newer(format)) => {
                    bail!("it has format version {format}, and this tracer reads up to {FORMAT}; upgrade tracer")
                }
                Ok(Record::Header(header)) => {
                    if let Some(item) = self.begin(header) {
                        return Ok(Some(item));
                    }
                }
                Ok(_) if !self.headed => bail!("not a recording: it does not begin with a header"),
                Ok(Record::Event(event)) => return Ok(Some(Item::Event(self.order(event)))),
                Ok(Record::Derived) => {}
                Ok(Record::Unknown(name)) => {
                    self.skipped += 1;
                    self.notes.add(&format!("passed over the unknown event type `{}`", Safe::text(&name)));
                }
                Err(damage) if damage.cut && self.header.is_some() => self.ended = false,
                Err(damage) => {
                    let (line, cause) = (damage.line, &damage.cause);
                    ensure!(!damage.bare_cr, "its lines end in a bare CR; convert them with `tr '\\r' '\\n'`");
                    ensure!(self.headed, "not a recording: line {line} is not a JSON header ({cause})");
                    bail!("line {line} is damaged ({cause}); remove it, and the rest will replay");
                }
            }
        }
    }

    fn note_unfinished(&mut self) {
        if self.header.is_some() && !self.ended {
            let message = "the recording has no end: it is still being written, was cut short, \
                or goes on in another piece, so its last moments may be missing";
            self.notes.insist(message);
        }
    }

    /// A later piece of the same run continues the stream.
    fn begin(&mut self, header: Box<Header>) -> Option<Item> {
        self.headed = true;
        if !self.ended && self.header.as_ref() == Some(&header) {
            return None;
        }
        self.note_unfinished();
        self.offset = self.last.take().map_or(self.offset, |last| last.0);
        (self.header, self.latest) = (Some((*header).clone()), Time(i64::MIN));
        Some(Item::Header(header))
    }

    /// Keeps time from running backwards, and reports missing sequence numbers as a loss.
    fn order(&mut self, mut event: Event) -> Event {
        event.seq.0 = event.seq.0.saturating_add(self.offset);
        if let Body::Folded(folded) = &mut event.body {
            folded.of.0 = folded.of.0.saturating_add(self.offset);
        }
        if event.time < self.latest {
            self.notes.add("time runs backwards; such events take the time of the one before");
            event.time = self.latest;
        }
        self.latest = event.time;
        self.ended = matches!(event.body, Body::End(_));
        let opens = matches!(event.body, Body::Snapshot(Snapshot { reason: Reason::Start | Reason::Rotation }));
        let last = self.last.replace(event.seq).unwrap_or(if opens { event.seq } else { Seq(self.offset) });
        let count = event.seq.0.saturating_sub(last.0).saturating_sub(1 + std::mem::take(&mut self.skipped));
        // Filtered output leaves numbers out on purpose.
        if count == 0 || self.header.as_ref().is_some_and(|header| !header.filters.is_empty()) {
            return event;
        }
        let gap = Event { seq: Seq(event.seq.0 - 1), time: event.time, body: Body::Lost(Lost { count }) };
        self.held = Some(event);
        gap
    }
}
