//! Reads a recording, or the pieces of a rotated one, as one ordered stream.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::{
    batches::{Batch, Batches},
    migrate::Migration,
    notes::Notes,
    parse::Record,
    source::Input,
};
use crate::{
    text::safe::Safe,
    trace::{
        Body, Event, Header, Seq, Time,
        event::{Lost, Reason, Snapshot},
        header::FORMAT,
    },
};

#[expect(
    clippy::large_enum_variant,
    reason = "nearly every item is an event, and a box would cost each an allocation"
)]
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
    /// The present file stops in the middle of something.
    cut: bool,
    /// There are several files, so a note must name its own.
    in_pieces: bool,
    /// The file in which the present run stands, until the run has an end or a note that it has
    /// none.
    unfinished: Option<String>,
    /// The next event is the first of a later piece of the same run.
    at_seam: bool,
    /// The piece before that seam, if it has no note yet.
    before_seam: Option<String>,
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
    migration: Migration,
    /// What ended the run that the migration still holds events of.
    after_run: Option<Result<Option<Item>>>,
    /// Later pieces were left out on purpose.
    pub goes_on: bool,
    pub notes: Notes,
}

/// A pipe may carry a trace that is still running.
pub fn is_live(path: &Path) -> bool {
    path == Path::new("-") || !path.is_file() && !path.is_dir()
}

impl Reader {
    pub fn new(inputs: impl IntoIterator<Item = (String, Input)>, live: bool) -> Self {
        let inputs: Vec<_> = inputs.into_iter().collect();
        Self {
            in_pieces: inputs.len() > 1,
            cut: false,
            unfinished: None,
            at_seam: false,
            before_seam: None,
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
            migration: Migration::default(),
            after_run: None,
            goes_on: false,
            notes: Notes::default(),
        }
    }

    pub fn next(&mut self) -> Result<Option<Item>> {
        let item = if self.migration.is_needed() {
            self.next_migrated()
        } else {
            self.next_as_written()
        };
        if let Ok(Some(Item::Header(header))) = &item {
            self.migration = Migration::new(header);
        }
        item
    }

    pub fn has_ended(&self) -> bool {
        self.ended
    }

    fn next_migrated(&mut self) -> Result<Option<Item>> {
        loop {
            if let Some(event) = self.migration.pop(self.after_run.is_some()) {
                return Ok(Some(Item::Event(event)));
            }
            if let Some(after_run) = self.after_run.take() {
                return after_run;
            }
            match self.next_as_written() {
                Ok(Some(Item::Event(event))) => self.migration.push(event),
                other => self.after_run = Some(other),
            }
        }
    }

    fn next_as_written(&mut self) -> Result<Option<Item>> {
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
                    ensure!(
                        self.header.is_some() || !self.cut,
                        "it was cut short before the end of its header"
                    );
                    ensure!(self.header.is_some(), "not a recording: it is empty");
                    self.close_file();
                    if !self.goes_on {
                        self.note_unfinished();
                    }
                    return Ok(None);
                };
                self.batch = batch;
                self.batch
                    .notes
                    .iter()
                    .for_each(|note| self.notes.add(note));
                if let Some(name) = self.batch.opens.take() {
                    self.close_file();
                    self.name = name;
                    self.headed = false;
                    self.cut = false;
                }
                self.cut |= self.batch.cut;
                continue;
            };
            match record {
                Ok(Record::Newer(format)) => {
                    bail!(
                        "it has format version {format}, and this tracer reads up to {FORMAT}; \
                         upgrade tracer"
                    )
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
                    self.notes.add(&format!(
                        "passed over the unknown event type `{}`",
                        Safe::text(&name)
                    ));
                }
                Err(damage) if damage.cut && (self.headed || self.in_pieces) => {
                    self.cut = true;
                    // More was to follow the end: another run, in the same file.
                    if self.headed {
                        self.unfinished = Some(self.name.clone());
                    }
                }
                Err(damage) => {
                    let (line, cause) = (damage.line, &damage.cause);
                    ensure!(
                        !damage.bare_cr,
                        "its lines end in a bare CR; convert them with `tr '\\r' '\\n'`"
                    );
                    ensure!(
                        self.headed,
                        "not a recording: line {line} is not a JSON header ({cause})"
                    );
                    bail!("line {line} is damaged ({cause}); remove it, and the rest will replay");
                }
            }
        }
    }

    fn close_file(&mut self) {
        if self.headed {
            if self.cut {
                self.note_unfinished();
            }
        } else if !self.name.is_empty() {
            self.notes.insist(format!(
                "{} was cut short at its start, so its events are missing",
                self.name
            ));
            // If the piece before has no end, that is because the run went on in this one.
            self.unfinished = None;
            self.before_seam = None;
        }
    }

    fn note_unfinished(&mut self) {
        let Some(name) = self.unfinished.take() else {
            return;
        };
        let subject = if self.in_pieces {
            &name
        } else {
            "the recording"
        };
        self.notes.insist(format!(
            "{subject} has no end: it is still being written, was cut short, \
             or goes on in another piece, so its last moments may be missing"
        ));
    }

    /// A later piece of the same run continues the stream.
    fn begin(&mut self, header: Box<Header>) -> Option<Item> {
        self.headed = true;
        self.at_seam = !self.ended && self.header.as_ref() == Some(&header);
        if !self.at_seam {
            self.note_unfinished();
        }
        self.before_seam = self.unfinished.replace(self.name.clone());
        self.ended = false;
        if self.at_seam {
            return None;
        }
        self.offset = self.last.take().map_or(self.offset, |last| last.0);
        self.header = Some((*header).clone());
        self.latest = Time(i64::MIN);
        Some(Item::Header(header))
    }

    /// Keeps time from running backwards, and reports missing sequence numbers as a loss.
    fn order(&mut self, mut event: Event) -> Event {
        event.seq.0 = event.seq.0.saturating_add(self.offset);
        if let Body::Folded(folded) = &mut event.body {
            folded.of.0 = folded.of.0.saturating_add(self.offset);
        }
        if event.time < self.latest {
            self.notes
                .add("time runs backwards; such events take the time of the one before");
            event.time = self.latest;
        }
        self.latest = event.time;
        self.ended = matches!(event.body, Body::End(_));
        if self.ended {
            self.unfinished = None;
        }
        let opens = matches!(
            event.body,
            Body::Snapshot(Snapshot {
                reason: Reason::Start | Reason::Rotation
            })
        );
        let last = self.last.replace(event.seq).unwrap_or(if opens {
            event.seq
        } else {
            Seq(self.offset)
        });
        let count = event
            .seq
            .0
            .saturating_sub(last.0)
            .saturating_sub(1 + std::mem::take(&mut self.skipped));
        // Filtered output leaves numbers out on purpose, but it does not come in pieces.
        let at_seam = std::mem::take(&mut self.at_seam);
        let filtered = self
            .header
            .as_ref()
            .is_some_and(|header| !header.filters.is_empty());
        if count == 0 || filtered && !at_seam {
            return event;
        }
        if at_seam && let Some(name) = self.before_seam.take() {
            self.notes.insist(format!(
                "events are missing after {name}: it was cut short, or a piece was removed"
            ));
        }
        let gap = Event {
            seq: Seq(event.seq.0 - 1),
            time: event.time,
            body: Body::Lost(Lost { count }),
        };
        self.held = Some(event);
        gap
    }
}

/// The events of a recorded sample.
#[cfg(test)]
pub fn sample_events(name: &str) -> Vec<Event> {
    let path = format!(
        "{}/../samples/recordings/{name}.jsonl",
        env!("CARGO_MANIFEST_DIR")
    );
    let mut reader = super::catalog::Catalog::open(path.as_ref())
        .unwrap()
        .read(&indicatif::ProgressBar::hidden())
        .unwrap();
    let mut events = Vec::new();
    while let Some(item) = reader.next().unwrap() {
        if let Item::Event(event) = item {
            events.push(event);
        }
    }
    events
}
