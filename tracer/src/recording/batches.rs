//! Parses the records of one file after another. That is most of a replay's work, so files are
//! parsed ahead, on several threads.

use std::{
    collections::VecDeque,
    io,
    num::NonZero,
    ops::Range,
    thread::{self, JoinHandle},
};

use anyhow::{Context, Error, Result};

use super::{
    framing::Records,
    notes::Notes,
    parse::{self, Record},
    source::{self, Input},
};
use crate::text::safe::Safe;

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
    /// The name of the file that these are the first records of.
    pub opens: Option<String>,
    pub records: VecDeque<Result<Record, Box<Damage>>>,
    pub notes: Notes,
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
        let mut unknown = |path: String| {
            batch.notes.add(&format!(
                "passed over the unknown field `{}`",
                Safe::text(&path)
            ))
        };
        batch.records.extend(places.into_iter().map(|place| {
            let bytes = &text[place.bytes];
            parse::record(bytes, &mut unknown).map_err(|error| {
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
        batch
    }
}

pub struct Batches {
    waiting: VecDeque<(String, Input)>,
    records: Option<Records>,
    /// The present file has had a record.
    file_begun: bool,
    parsing: VecDeque<JoinHandle<Batch>>,
    threads: usize,
}

impl Batches {
    /// A `live` input is taken record by record, as its next one may be long in coming.
    pub fn new(inputs: impl IntoIterator<Item = (String, Input)>, live: bool) -> Self {
        let threads = if live {
            0
        } else {
            thread::available_parallelism()
                .map_or(1, NonZero::get)
                .min(MOST_THREADS)
        };
        let waiting = inputs.into_iter().collect();
        Self {
            waiting,
            records: None,
            file_begun: false,
            parsing: VecDeque::new(),
            threads,
        }
    }

    pub fn next(&mut self) -> Result<Option<Batch>> {
        if self.threads == 0 {
            return Ok(self.frame(1).map(Unparsed::parse));
        }
        while self.parsing.len() < 2 * self.threads
            && let Some(unparsed) = self.frame(BATCH_BYTES)
        {
            self.parsing.push_back(
                thread::Builder::new()
                    .spawn(|| unparsed.parse())
                    .context("cannot start a thread")?,
            );
        }
        self.parsing
            .pop_front()
            .map(|thread| thread.join().ok().context("the parser failed"))
            .transpose()
    }

    fn frame(&mut self, size: usize) -> Option<Unparsed> {
        let mut unparsed = Unparsed::default();
        let opened = match self.records.take() {
            Some(records) => Ok(records),
            None => {
                let (name, input) = self.waiting.pop_front()?;
                unparsed.batch.opens = Some(name);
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
            .and_then(|records| self.fill(&mut unparsed, records, size))
            .err();
        Some(unparsed)
    }

    fn fill(&mut self, unparsed: &mut Unparsed, mut records: Records, size: usize) -> Result<()> {
        while unparsed.text.len() + unparsed.places.len() * size_of::<Record>() < size {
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
        }
        self.records = Some(records);
        Ok(())
    }
}
