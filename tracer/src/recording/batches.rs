//! Parses the records of one file after another. That is most of a replay's work, so files are
//! parsed ahead, on several threads.

use std::{
    collections::{BTreeSet, VecDeque},
    io,
    num::NonZero,
    ops::Range,
    sync::mpsc,
    thread::{self, JoinHandle},
};

use anyhow::{Context, Error, Result};

use super::{
    framing::Records,
    notes::Notes,
    parse::{self, Record},
    source::{self, Input},
    vocabulary,
};
use crate::{event::safe::Safe, os::memory};

/// Of text and of records together.
const BATCH_BYTES: usize = 1 << 20;
/// More would only wait for the analysis.
const MOST_THREADS: usize = 4;

/// A record that could not be parsed.
pub struct Damage {
    pub line: u64,
    pub cause: String,
    /// The file ends in the middle of it.
    pub cut: bool,
    pub bare_cr: bool,
}

#[derive(Default)]
pub struct Batch {
    /// These are the first records of the next file.
    pub opens: bool,
    pub records: VecDeque<Result<Record, Box<Damage>>>,
    pub notes: Notes,
    /// The path of an unknown field that looks like a damaged name.
    pub damaged_field: Option<String>,
    /// The file ends after them, in the middle of a compressed stream.
    pub cut: bool,
    /// Why nothing can be read after them.
    pub failure: Option<Error>,
}

struct Place {
    bytes: Range<usize>,
    line: u64,
    may_be_cut: bool,
}

#[derive(Default)]
struct Unparsed {
    batch: Batch,
    text: Vec<u8>,
    places: Vec<Place>,
}

impl Unparsed {
    fn parse(self) -> Batch {
        let Self {
            mut batch,
            text,
            places,
        } = self;
        let mut unknown = BTreeSet::new();
        batch.records.extend(places.into_iter().map(|place| {
            let bytes = &text[place.bytes];
            let mut paths = Vec::new();
            let record = parse::record(bytes, &mut |path| paths.push(path));
            if let Ok(record) = &record {
                let in_header = matches!(record, Record::Header(_));
                unknown.extend(paths.into_iter().map(|path| (path, in_header)));
            }
            record.map_err(|error| {
                let message = error.to_string();
                let cause =
                    Safe::text(message.split(" at line ").next().unwrap_or_default()).to_string();
                Box::new(Damage {
                    line: place.line + (error.line() as u64).saturating_sub(1),
                    cause: cause.chars().take(200).collect(),
                    // After a power cut, a file system may give zeros for what it had yet to write.
                    cut: place.may_be_cut
                        && (error.is_eof() || bytes.ends_with(&[0]) && place.line > 1),
                    bare_cr: bytes.windows(3).any(|window| window == b"}\r{"),
                })
            })
        }));
        for (path, in_header) in unknown {
            let shown = Safe::text(&path).to_string();
            if vocabulary::looks_damaged(&path, in_header) {
                batch.damaged_field = Some(shown);
            } else {
                batch
                    .notes
                    .add(&format!("passed over the unknown field `{shown}`"));
            }
        }
        batch
    }
}

struct Framer {
    waiting: VecDeque<Input>,
    records: Option<Records>,
    /// The present file has had a record.
    file_begun: bool,
    /// A batch ends where the input would keep it waiting.
    live: bool,
}

enum Source {
    Here(Framer),
    Ahead(mpsc::Receiver<io::Result<JoinHandle<Batch>>>),
}

pub struct Batches(Source);

fn work_ahead(mut framer: Framer) -> Source {
    let threads = thread::available_parallelism()
        .map_or(1, NonZero::get)
        .min(MOST_THREADS);
    let (parsers, queue) = mpsc::sync_channel(2 * threads);
    let failure = parsers.clone();
    let work = move || {
        while let Some(unparsed) = framer.frame() {
            if parsers
                .send(thread::Builder::new().spawn(|| unparsed.parse()))
                .is_err()
            {
                break;
            }
        }
    };
    if let Err(error) = thread::Builder::new().spawn(work) {
        _ = failure.send(Err(error));
    }
    Source::Ahead(queue)
}

impl Batches {
    pub fn new(inputs: Vec<Input>, live: bool) -> Self {
        let framer = Framer {
            waiting: inputs.into(),
            records: None,
            file_begun: false,
            live,
        };
        // Under a cap, each thread would reserve a heap of its own, and crawl where it cannot.
        if cfg!(fuzzing) || memory::cap().is_some() {
            return Self(Source::Here(framer));
        }
        Self(work_ahead(framer))
    }

    pub fn next(&mut self) -> Result<Option<Batch>> {
        match &mut self.0 {
            Source::Here(framer) => Ok(framer.frame().map(Unparsed::parse)),
            Source::Ahead(queue) => {
                let Ok(parser) = queue.recv() else {
                    return Ok(None);
                };
                parser
                    .context("cannot start a thread")?
                    .join()
                    .ok()
                    .context("the parser failed")
                    .map(Some)
            }
        }
    }
}

impl Framer {
    fn frame(&mut self) -> Option<Unparsed> {
        let mut unparsed = Unparsed::default();
        let opened = match self.records.take() {
            Some(records) => Ok(records),
            None => {
                let input = self.waiting.pop_front()?;
                unparsed.batch.opens = true;
                self.file_begun = false;
                match source::decode(input) {
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                        unparsed.batch.cut = true;
                        return Some(unparsed);
                    }
                    decoded => decoded.map(Records::new).map_err(Error::from),
                }
            }
        };
        unparsed.batch.failure = opened
            .and_then(|records| self.fill(&mut unparsed, records))
            .err();
        Some(unparsed)
    }

    fn fill(&mut self, unparsed: &mut Unparsed, mut records: Records) -> Result<()> {
        while unparsed.text.len() + unparsed.places.len() * size_of::<Record>() < BATCH_BYTES {
            let next = records.next();
            let next = if self.file_begun {
                next?
            } else {
                next.context("not a recording")?
            };
            let Some((bytes, may_be_cut)) = next else {
                unparsed.batch.cut = records.cut_short;
                return Ok(());
            };
            let start = unparsed.text.len();
            unparsed.text.extend_from_slice(bytes);
            unparsed.places.push(Place {
                bytes: start..unparsed.text.len(),
                line: records.line,
                may_be_cut,
            });
            self.file_begun = true;
            if self.live && !records.has_line_at_hand() {
                break;
            }
        }
        self.records = Some(records);
        Ok(())
    }
}
