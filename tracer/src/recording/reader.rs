//! Reads a recording, or the pieces of a rotated one, as one ordered stream.

use std::{collections::VecDeque, path::Path};

use anyhow::{Error, Result, anyhow, bail, ensure};

use super::{
    batches::{Batch, Batches, Damage},
    migrate::Migration,
    missing::Missing,
    notes::Notes,
    omissions::Omissions,
    order::{Break, Order},
    parse::Record,
    source::Input,
};
use crate::event::{
    Body, Event, Header, Lost, Reason, Seq, Snapshot,
    header::FORMAT,
    omission::{Omission, Place},
    safe::Safe,
};

/// The name of an unknown type is cut to this many characters.
const LONGEST_NAME: usize = 60;

#[expect(
    clippy::large_enum_variant,
    reason = "nearly every item is an event, and a box would cost each an allocation"
)]
pub enum Item {
    /// The start of a run of the tracer. A directory can hold several.
    Header(Box<Header>),
    Event(Event),
}

/// What is known of a file before it is read.
#[derive(Clone, Default)]
pub struct Label {
    /// Safe to print.
    pub name: String,
    /// A recorder has it open, so it has no end yet.
    pub is_being_written: bool,
    /// No piece has the number before its own.
    pub follows_gap: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    /// Damage is an error.
    OneFile,
    /// Damage is an omission, and the reader goes on.
    Pieces,
}

/// The file that is being read.
#[derive(Default)]
struct Current {
    label: Label,
    has_header: bool,
    has_event: bool,
    /// It stops in the middle of something.
    is_cut: bool,
    /// It was reported as unreadable, so its other records are passed over.
    is_refused: bool,
    /// The events since its start, or since its last summary.
    events: u64,
    /// Sequence numbers are missing, and that has been reported.
    lacks_lines: bool,
    /// Where a filtered run first leaves out a number. That is right in saved `--json` output,
    /// which ends with a summary, and wrong in a recording.
    first_skip: Option<Place>,
}

pub struct Reader {
    batches: Batches,
    batch: Batch,
    layout: Layout,
    waiting: VecDeque<Label>,
    file: Current,
    header: Option<Header>,
    /// The file in which the present run stands, until the run has an end.
    unfinished: Option<Label>,
    /// Until a later piece of the same run has had an event: the piece before it.
    before_seam: Option<Label>,
    /// An omission since the latest event already accounts for events that are missing here.
    is_explained: bool,
    /// A run came before the present one.
    is_later_run: bool,
    order: Order,
    /// The event that follows a gap, while the gap is reported.
    held: Option<Event>,
    migration: Migration,
    /// What ended the run that the migration still holds events of.
    after_run: Option<Result<Option<Item>>>,
    omissions: Omissions,
    pub notes: Notes,
}

/// A pipe may carry a trace that is still running.
pub fn is_live(path: &Path) -> bool {
    path == Path::new("-") || !path.is_file() && !path.is_dir()
}

impl Reader {
    fn new(inputs: Vec<(Label, Input)>, layout: Layout, live: bool) -> Self {
        let (waiting, inputs) = inputs.into_iter().unzip();
        Self {
            batches: Batches::new(inputs, live),
            batch: Batch::default(),
            layout,
            waiting,
            // There is no file yet, and so nothing to report when the first one opens.
            file: Current {
                is_refused: true,
                ..Current::default()
            },
            header: None,
            unfinished: None,
            before_seam: None,
            is_explained: false,
            is_later_run: false,
            order: Order::default(),
            held: None,
            migration: Migration::default(),
            after_run: None,
            omissions: Omissions::default(),
            notes: Notes::default(),
        }
    }

    pub fn of_files(inputs: Vec<(Label, Input)>, layout: Layout) -> Self {
        Self::new(inputs, layout, false)
    }

    /// Each event is handed on as soon as it has come.
    pub fn of_stream(label: Label, input: Input) -> Self {
        Self::new(vec![(label, input)], Layout::OneFile, true)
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

    /// What the recording lacks, as far as it has been read.
    pub fn take_omissions(&mut self) -> Vec<Omission> {
        std::mem::take(&mut self.omissions).into_list()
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
            None => self.read().map_err(|error| match self.layout {
                Layout::OneFile => error.context(self.file.label.name.clone()),
                Layout::Pieces => error,
            }),
        }
    }

    fn read(&mut self) -> Result<Option<Item>> {
        loop {
            if let Some(record) = self.batch.records.pop_front() {
                if !self.file.is_refused
                    && let Some(item) = self.take(record)?
                {
                    return Ok(Some(item));
                }
                continue;
            }
            if let Some(failure) = self.batch.failure.take() {
                self.fail(failure)?;
            }
            let Some(batch) = self.batches.next()? else {
                return self.finish().map(|()| None);
            };
            self.accept(batch);
        }
    }

    fn accept(&mut self, batch: Batch) {
        if batch.opens {
            self.close_file();
            self.file = Current {
                label: self.waiting.pop_front().unwrap_or_default(),
                ..Current::default()
            };
        }
        self.file.is_cut |= batch.cut;
        batch.notes.iter().for_each(|note| self.notes.add(note));
        if let Some(path) = &batch.damaged_field {
            let place = self.anywhere();
            self.omissions
                .add_open_ended(Omission::UnknownName(place, format!("field `{path}`")));
        }
        self.batch = batch;
    }

    fn take(&mut self, record: Result<Record, Box<Damage>>) -> Result<Option<Item>> {
        match record {
            Ok(Record::Newer(format)) => {
                self.fail(anyhow!(
                    "it has format version {format}, and this tracer reads up to {FORMAT}; \
                     upgrade tracer"
                ))?;
                self.file.is_refused = true;
            }
            Ok(Record::Header(header)) => return Ok(self.begin(header)),
            Ok(_) if !self.file.has_header => {
                self.fail(anyhow!("not a recording: it does not begin with a header"))?
            }
            Ok(Record::Event(event)) => return Ok(self.event(event).map(Item::Event)),
            Ok(Record::Derived) => {}
            Ok(Record::Summary { events }) => self.check_summary(events),
            Ok(Record::Unknown { name, is_event }) => self.pass_over(&name, is_event),
            Err(damage) => self.meet_damage(&damage)?,
        }
        Ok(None)
    }

    fn place_in(&self, label: &Label) -> Place {
        let piece = (self.layout == Layout::Pieces).then(|| label.name.clone());
        self.omissions.here(piece)
    }

    fn here(&self) -> Place {
        self.place_in(&self.file.label)
    }

    /// In the present file, at a time that is not known.
    fn anywhere(&self) -> Place {
        Place {
            piece: self.here().piece,
            ..Place::default()
        }
    }

    /// Adds the cause of missing events. Their absence then needs no second omission.
    fn explain(&mut self, omission: Omission) {
        self.omissions.add(omission);
        self.is_explained = true;
    }

    /// Something in the present file cannot be read. A piece costs only itself.
    fn fail(&mut self, error: Error) -> Result<()> {
        if self.layout == Layout::OneFile {
            return Err(error);
        }
        if self.file.is_refused {
            return Ok(());
        }
        let cause = Safe::text(&format!("{error:#}")).to_string();
        if self.file.has_header {
            self.explain(Omission::DamagedPiece(self.here(), cause));
        } else {
            self.explain(Omission::UnreadablePiece(self.here(), cause));
            self.file.is_refused = true;
        }
        Ok(())
    }

    fn meet_damage(&mut self, damage: &Damage) -> Result<()> {
        let (line, cause) = (damage.line, &damage.cause);
        if damage.cut && (self.file.has_header || self.layout == Layout::Pieces) {
            self.file.is_cut = true;
            return Ok(());
        }
        self.fail(if damage.bare_cr {
            anyhow!("its lines end in a bare CR; convert them with `tr '\\r' '\\n'`")
        } else if !self.file.has_header {
            anyhow!("not a recording: line {line} is not a JSON header ({cause})")
        } else if self.layout == Layout::Pieces {
            anyhow!("line {line}: {cause}")
        } else {
            anyhow!("line {line} is damaged ({cause}); remove it, and the rest will replay")
        })
    }

    fn pass_over(&mut self, name: &str, is_event: bool) {
        let name: String = name.chars().take(LONGEST_NAME).collect();
        let what = format!("event type `{}`", Safe::text(&name));
        if !is_event {
            return self.notes.add(&format!("passed over the unknown {what}"));
        }
        self.file.events += 1;
        self.order.skip();
        self.explain(Omission::UnknownName(self.here(), what));
    }

    /// The count in the summary shows a missing line also where a filter leaves numbers out.
    fn check_summary(&mut self, events: u64) {
        let first_skip = self.file.first_skip.take();
        if std::mem::take(&mut self.file.events) < events && !self.file.lacks_lines {
            let place = first_skip.unwrap_or_else(|| self.anywhere());
            self.omissions.add_open_ended(Omission::MissingLines(place));
        }
    }

    fn close_file(&mut self) {
        if self.file.is_refused {
            return;
        }
        if !self.file.has_header {
            if !self.file.label.is_being_written {
                self.explain(Omission::CutPiece(self.here()));
            }
            return;
        }
        // More may have followed the end: another run, in the same file.
        if self.file.is_cut {
            self.unfinished = Some(self.file.label.clone());
        }
        // Output that was cut has lost its summary too, and having no end says enough.
        let is_cut_off = self.unfinished.is_some() && !self.file.label.is_being_written;
        if let Some(place) = self.file.first_skip.take()
            && !is_cut_off
        {
            self.omissions.add_open_ended(Omission::MissingLines(place));
        }
    }

    fn close_run(&mut self) {
        if let Some(label) = self.unfinished.take()
            && !label.is_being_written
            && !self.is_explained
        {
            self.omissions.add(Omission::NoEnd(self.place_in(&label)));
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.close_file();
        self.file.is_refused = true;
        self.close_run();
        if self.header.is_some() {
            return Ok(());
        }
        if self.layout == Layout::Pieces {
            match self.take_omissions().first() {
                Some(omission) => bail!(
                    "no piece of the recording can be read. {}",
                    Missing(omission)
                ),
                None => bail!("the recorder has not written anything yet; ask again"),
            }
        }
        ensure!(
            !self.file.is_cut,
            "it was cut short before the end of its header"
        );
        bail!("not a recording: it is empty")
    }

    /// A later piece of the same run continues the stream, and gives no item.
    fn begin(&mut self, mut header: Box<Header>) -> Option<Item> {
        self.file.has_header = true;
        let is_after_failure = std::mem::take(&mut header.after_failure);
        let may_go_on = self.unfinished.is_some() || self.layout == Layout::Pieces;
        let goes_on = may_go_on && self.header.as_ref() == Some(&header);
        if !goes_on {
            self.close_run();
        }
        if is_after_failure && goes_on {
            self.explain(Omission::Unwritten(self.omissions.here(None)));
        }
        let label = self.file.label.clone();
        if goes_on {
            let before = self.unfinished.as_mut();
            let before = before.map(|before| std::mem::replace(before, label.clone()));
            self.before_seam = before.or(Some(label));
            return None;
        }
        if header.incomplete {
            self.omissions.add(Omission::IncompleteSource);
        }
        if is_after_failure {
            self.omissions
                .add(Omission::Unwritten(self.omissions.here(None)));
        }
        self.unfinished = Some(label);
        self.before_seam = None;
        self.order.begin_run();
        self.is_later_run = self.header.replace((*header).clone()).is_some();
        Some(Item::Header(header))
    }

    /// Looks for what should have come before the first event of a run.
    fn check_start(&mut self, event: &Event) {
        let is_rotation = matches!(
            event.body,
            Body::Snapshot(Snapshot {
                reason: Reason::Rotation
            })
        );
        // An export of a later period has no need of the start.
        let is_needed = (self.header.as_ref()).is_some_and(|run| run.period.from < event.time);
        let lacks_piece = self.file.label.follows_gap && !self.file.has_event;
        if self.is_explained || !(is_rotation && is_needed || lacks_piece) {
            return;
        }
        self.omissions
            .add(if self.is_later_run && self.layout == Layout::Pieces {
                Omission::MissingPiece(self.here())
            } else {
                Omission::RotatedAway(self.omissions.here(None))
            });
    }

    /// Returns whether the missing numbers are known to be lost events.
    fn meet_gap(&mut self) -> bool {
        let is_filtered = (self.header.as_ref()).is_some_and(|run| !run.filters.is_empty());
        // Filtered output leaves numbers out on purpose, but it does not come in pieces.
        if is_filtered && self.layout == Layout::OneFile && self.before_seam.is_none() {
            if self.file.first_skip.is_none() {
                self.file.first_skip = Some(self.here());
            }
            return false;
        }
        self.file.lacks_lines = true;
        if !self.is_explained {
            self.omissions.add(match &self.before_seam {
                Some(before) => Omission::MissingAfter(self.place_in(before)),
                None => Omission::MissingLines(self.here()),
            });
        }
        true
    }

    fn meet_disorder(&mut self) {
        self.omissions
            .add_open_ended(Omission::OutOfOrder(self.anywhere()));
    }

    /// The event, or a `lost` event that stands for the missing ones before it. An event that has
    /// been read already gives nothing.
    fn event(&mut self, mut event: Event) -> Option<Event> {
        self.file.events += 1;
        if self.order.is_at_start() {
            self.check_start(&event);
        }
        let mut lost = None;
        match self.order.place(&mut event) {
            None => {}
            Some(Break::Repeat) if self.before_seam.is_some() => {
                let name = &self.file.label.name;
                self.notes
                    .add(&format!("{name} repeats some events; they count once"));
                return None;
            }
            Some(Break::Repeat) => {
                self.meet_disorder();
                return None;
            }
            Some(Break::Backwards) => self.meet_disorder(),
            Some(Break::Gap(count)) => lost = self.meet_gap().then_some(Lost { count }),
        }
        self.omissions.pass(event.time);
        self.file.has_event = true;
        self.before_seam = None;
        self.is_explained = false;
        if let Body::End(_) = event.body {
            self.unfinished = None;
        } else if self.unfinished.is_none() {
            self.unfinished = Some(self.file.label.clone());
        }
        let Some(lost) = lost else {
            return Some(event);
        };
        let gap = Event {
            seq: Seq(event.seq.0 - 1),
            time: event.time,
            body: Body::Lost(lost),
        };
        self.held = Some(event);
        Some(gap)
    }
}
