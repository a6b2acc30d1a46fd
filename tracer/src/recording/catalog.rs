//! The files of one recording, and which of them a period needs.

use std::{
    collections::VecDeque,
    fs::File,
    io::{self, Read, Seek},
    os::fd::AsFd,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use nix::fcntl::{FcntlArg, fcntl};

use super::{
    archive,
    framing::Records,
    parse::{self, Record},
    pieces,
    reader::{Reader, is_live},
    source::{self, Input},
};
use crate::{
    text::safe::Safe,
    trace::{Time, period::Period},
};

/// At the end of a file, a cut line or a summary may follow the last event.
const TAIL: usize = 64;

pub struct Piece {
    name: String,
    file: File,
}

pub enum Catalog {
    Files(Vec<Piece>),
    /// It can be read only once.
    Stream {
        name: String,
        input: Input,
    },
}

fn time_of(record: &[u8]) -> Option<Time> {
    match parse::record(record, &mut drop).ok()? {
        Record::Event(event) => Some(event.time),
        _ => None,
    }
}

impl Piece {
    fn rewound(&self) -> io::Result<File> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        Ok(file)
    }

    fn records(&self) -> Option<Records> {
        Some(Records::new(
            source::decode(Box::new(self.rewound().ok()?)).ok()?,
        ))
    }

    fn first_time(&self) -> Option<Time> {
        let mut records = self.records()?;
        (0..TAIL).find_map(|_| time_of(records.next().ok()??.0))
    }

    fn last_time(&self) -> Option<Time> {
        let mut records = self.records()?;
        let mut tail = VecDeque::new();
        while let Ok(Some((record, _))) = records.next() {
            tail.drain(..tail.len().saturating_sub(TAIL));
            tail.push_back(record.to_vec());
        }
        tail.iter().rev().find_map(|record| time_of(record))
    }
}

fn cannot_open(path: &Path) -> String {
    format!("cannot open {}", Safe::path(path))
}

/// Lets the writer of a pipe get some buffers ahead. Any other input refuses, and is none the worse.
fn widened(input: impl AsFd + Read + Send + 'static) -> Input {
    _ = fcntl(&input, FcntlArg::F_SETPIPE_SZ(4 * source::BUFFER as i32));
    Box::new(input)
}

/// All are opened now, as a running recorder deletes the oldest.
fn open_directory(directory: &Path) -> Result<Vec<Piece>> {
    let listed = pieces::list(directory).with_context(|| cannot_open(directory))?;
    let mut pieces = Vec::new();
    for (_, path) in listed {
        match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            opened => pieces.push(Piece {
                name: Safe::path(&path).to_string(),
                file: opened.with_context(|| cannot_open(&path))?,
            }),
        }
    }
    ensure!(
        !pieces.is_empty(),
        "{} is a directory with no pieces of a recording in it",
        Safe::path(directory)
    );
    Ok(pieces)
}

impl Catalog {
    /// `path` is a file, a directory of pieces, a tar of one, or `-` for stdin.
    pub fn open(path: &Path) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        if !is_stdin && path.is_dir() {
            return open_directory(path).map(Self::Files);
        }
        let name = if is_stdin {
            "standard input".into()
        } else {
            Safe::path(path).to_string()
        };
        let file = if is_stdin {
            None
        } else {
            Some(File::open(path).with_context(|| cannot_open(path))?)
        };
        let (is_tar, input) = archive::sniff(match &file {
            Some(file) => widened(file.try_clone()?),
            None => widened(io::stdin()),
        });
        if is_tar {
            let piece = |(inner, file): (std::path::PathBuf, File)| Piece {
                name: format!("{name}: {}", Safe::path(&inner)),
                file,
            };
            return Ok(Self::Files(
                archive::unpack(input)
                    .context(name.clone())?
                    .into_iter()
                    .map(piece)
                    .collect(),
            ));
        }
        Ok(match file {
            Some(file) if !is_live(path) => Self::Files(vec![Piece { name, file }]),
            _ => Self::Stream { name, input },
        })
    }

    /// A stream is read to its end, into a temporary file.
    pub fn into_pieces(self) -> Result<Vec<Piece>> {
        match self {
            Self::Files(pieces) => Ok(pieces),
            Self::Stream { name, mut input } => {
                let mut file = tempfile::tempfile().context("cannot create a temporary file")?;
                io::copy(&mut input, &mut file)
                    .with_context(|| format!("cannot save {name} in a temporary file"))?;
                Ok(vec![Piece { name, file }])
            }
        }
    }

    pub fn read(self, progress: &ProgressBar) -> Result<Reader> {
        match self {
            Self::Files(pieces) => read(&pieces, progress),
            Self::Stream { name, input } => Ok(Reader::new([(name, input)], true)),
        }
    }
}

pub fn read(pieces: &[Piece], progress: &ProgressBar) -> Result<Reader> {
    let mut inputs = Vec::new();
    for piece in pieces {
        progress.inc_length(piece.file.metadata().map_or(0, |metadata| metadata.len()));
        inputs.push((
            piece.name.clone(),
            Box::new(progress.wrap_read(piece.rewound()?)) as Input,
        ));
    }
    Ok(Reader::new(inputs, false))
}

pub fn start(pieces: &[Piece]) -> Option<Time> {
    pieces.iter().find_map(Piece::first_time)
}

/// It takes a pass over the last piece.
pub fn end(pieces: &[Piece]) -> Option<Time> {
    pieces.iter().rev().find_map(Piece::last_time)
}

/// The pieces that may have events of the period, and at least one.
pub fn needed(pieces: &[Piece], period: Period) -> std::ops::Range<usize> {
    let starts: Vec<_> = pieces
        .iter()
        .enumerate()
        .filter_map(|(index, piece)| Some((index, piece.first_time()?)))
        .collect();
    // After the clock was set back, any piece may have any time.
    if !starts.is_sorted_by_key(|(_, time)| *time) {
        return 0..pieces.len();
    }
    let first = starts
        .iter()
        .rfind(|(_, time)| *time < period.from)
        .map_or(0, |(index, _)| *index);
    let after = starts
        .iter()
        .skip(1)
        .find(|(index, time)| *index > first && *time > period.until);
    first..after.map_or(pieces.len(), |(index, _)| *index)
}
