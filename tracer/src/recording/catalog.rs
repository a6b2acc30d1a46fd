//! The files of one recording, and which of them a period needs.

use std::{
    fs::{self, File},
    io::{self, Read},
    os::fd::AsFd,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use nix::fcntl::{FcntlArg, fcntl};
use rustc_hash::FxHashSet;

use super::{
    archive,
    arrange::arrange,
    mentions, names,
    notes::Notes,
    piece::{Piece, Store},
    reader::{Label, Layout, Reader, is_live},
    source::{self, Input},
    spool,
    summary::Fingerprint,
    writing,
};
use crate::event::{Seq, Time, period::Period, safe::Safe};

/// A recorder can begin new pieces while a directory is being listed.
const MOST_LISTINGS: usize = 8;

/// So few are read whole, which is quick enough.
const FEW_PIECES: usize = 8;

/// What is known of a piece without reading its events.
pub struct Outline {
    pub number: u64,
    /// When its run began.
    pub run: Time,
    /// When it began.
    pub time: Time,
    /// Nothing has rotated away before it.
    pub is_first: bool,
    pub fingerprint: Option<Fingerprint>,
    pub is_being_written: bool,
}

pub enum Catalog {
    Files(Files),
    /// It can be read only once.
    Stream {
        label: Label,
        input: Input,
    },
}

/// A recording that can be read more than once.
pub struct Files {
    pieces: Vec<Piece>,
    layout: Layout,
    notes: Notes,
}

fn cannot_open(path: &Path) -> String {
    format!("cannot open {}", Safe::path(path))
}

/// Lets the writer of a pipe get some buffers ahead. Any other input refuses, and is none the worse.
fn widened(input: impl AsFd + Read + Send + 'static) -> Input {
    _ = fcntl(&input, FcntlArg::F_SETPIPE_SZ(4 * source::BUFFER as i32));
    Box::new(input)
}

/// A recorder announces its next piece before it closes the last. So a listing that has no open
/// piece is either of a recorder that has stopped, or is out of date.
fn list_directory(directory: &Path) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    let mut seen = FxHashSet::default();
    for _ in 0..MOST_LISTINGS {
        let mut listed = names::list(directory).with_context(|| cannot_open(directory))?;
        listed.retain(|(_, path)| seen.insert(path.clone()));
        if listed.is_empty() {
            break;
        }
        for (number, path) in listed {
            let name = Safe::path(&path).to_string();
            let piece = Piece::new(name, number, Store::Path(path.clone()));
            let is_deleted = piece.opening.is_none()
                && fs::symlink_metadata(path)
                    .is_err_and(|error| error.kind() == io::ErrorKind::NotFound);
            if !is_deleted {
                pieces.push(piece);
            }
        }
        let Some(open) = pieces.iter().rfind(|piece| piece.label.is_being_written) else {
            continue;
        };
        // The recorder may have created its next piece, and not yet announced it.
        let next = open.number.saturating_add(1);
        pieces.retain(|piece| piece.number != next || piece.size() > 0);
        break;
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
            return Ok(Self::Files(Files::in_pieces(list_directory(path)?)));
        }
        let (name, file) = if is_stdin {
            let file = io::stdin().as_fd().try_clone_to_owned();
            ("standard input".into(), file.map(File::from))
        } else {
            (Safe::path(path).to_string(), File::open(path))
        };
        let file = file.with_context(|| format!("cannot open {name}"))?;
        let (is_tar, input) = archive::sniff(widened(file.try_clone()?));
        if is_tar {
            let pieces = archive::unpack(&name, input).context(name)?;
            return Ok(Self::Files(Files::in_pieces(pieces)));
        }
        if !is_live(path) {
            return Ok(Self::Files(Files::single(name, file)));
        }
        let label = Label {
            name,
            is_being_written: writing::is_announced(&file),
            follows_gap: false,
        };
        Ok(Self::Stream { label, input })
    }

    /// A stream is read to its end, into a temporary file.
    pub fn into_files(self) -> Result<Files> {
        match self {
            Self::Files(files) => Ok(files),
            Self::Stream { label, input } => {
                let mut files = Files::single(label.name.clone(), spool::save(&label, input)?);
                files.pieces[0].label = label;
                Ok(files)
            }
        }
    }

    pub fn read(self, progress: &ProgressBar) -> Reader {
        match self {
            Self::Files(files) => files.read(progress),
            Self::Stream { label, input } => Reader::of_stream(label, input),
        }
    }
}

impl Files {
    fn single(name: String, file: File) -> Self {
        Self {
            pieces: vec![Piece::new(name, 0, Store::whole(file))],
            layout: Layout::OneFile,
            notes: Notes::default(),
        }
    }

    fn in_pieces(pieces: Vec<Piece>) -> Self {
        let mut notes = Notes::default();
        Self {
            pieces: arrange(pieces, &mut notes),
            layout: Layout::Pieces,
            notes,
        }
    }

    pub fn read(&self, progress: &ProgressBar) -> Reader {
        let inputs = self.pieces.iter().map(|piece| {
            progress.inc_length(piece.size());
            let input: Input = Box::new(progress.wrap_read(piece.input()));
            (piece.label.clone(), input)
        });
        let mut reader = Reader::of_files(inputs.collect(), self.layout);
        reader.notes = self.notes.clone();
        reader
    }

    fn starts(&self) -> impl Iterator<Item = (usize, Time)> {
        let pieces = self.pieces.iter().enumerate();
        pieces.filter_map(|(index, piece)| Some((index, piece.opening?.time)))
    }

    /// Each piece, as its summary must have it. `None` if one cannot be read.
    pub fn outlines(&self) -> Option<Vec<Outline>> {
        let outline = |piece: &Piece| {
            let opening = piece.opening?;
            Some(Outline {
                number: piece.number,
                run: opening.run,
                time: opening.time,
                is_first: opening.seq == Seq(1) && !piece.label.follows_gap,
                fingerprint: piece
                    .fingerprint()
                    .filter(|_| !piece.label.is_being_written),
                is_being_written: piece.label.is_being_written,
            })
        };
        self.pieces.iter().map(outline).collect()
    }

    /// The time in which `word` occurs, to the piece. `None` if that is no help.
    pub fn mentions(&self, word: &[u8]) -> Option<Period> {
        let span =
            (self.pieces.len() > FEW_PIECES).then(|| mentions::span(&self.pieces, word))??;
        let opening = |index: usize| Some(self.pieces.get(index)?.opening?.time);
        let whole = Period::default();
        Some(Period {
            from: opening(*span.start())
                .filter(|_| *span.start() > 0)
                .unwrap_or(whole.from),
            until: opening(span.end() + 1).unwrap_or(whole.until),
        })
    }

    pub fn start(&self) -> Option<Time> {
        self.starts().next().map(|(_, time)| time)
    }

    /// It takes a pass over the last piece.
    pub fn end(&self) -> Option<Time> {
        self.pieces.iter().rev().find_map(Piece::last_time)
    }

    /// Keeps the pieces that may have events of the period, and at least one.
    ///
    /// The piece after those stays too, as its first event shows whether anything is missing
    /// before it. Returns the time of that event. There is no need to read further.
    pub fn narrow(&mut self, period: Period) -> Option<Time> {
        let starts: Vec<_> = self.starts().collect();
        // After the clock was set back, any piece may have any time.
        if !starts.is_sorted_by_key(|(_, time)| *time) {
            return None;
        }
        let first = starts
            .iter()
            .rfind(|(_, time)| *time < period.from)
            .map_or(0, |(index, _)| *index);
        let after = starts
            .into_iter()
            .skip(1)
            .find(|(index, time)| *index > first && *time > period.until);
        if let Some((index, _)) = after {
            self.pieces.truncate(index + 1);
        }
        self.pieces.drain(..first);
        after.map(|(_, time)| time)
    }
}
