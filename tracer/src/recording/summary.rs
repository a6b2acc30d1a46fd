//! The files of a directory's summary, which outlast its pieces.
//!
//! They hold one JSON object a line. The recorder writes the marks, which show for which pieces the
//! summary is whole. The lines in between are the caller's. Their names begin with a dot, so that
//! `DIRECTORY/*` still means the pieces.

use std::{
    fs::{self, File, Metadata, OpenOptions},
    io::{self, BufRead, BufReader, Read},
    os::unix::fs::{MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{directory, writer::Writer, writing};
use crate::{
    event::{Header, Time, json, period::Period},
    os::private_file,
    users,
};

/// The summary keeps one part in this many of the budget, and more while its pieces are there too.
const SHARE: u64 = 10;
const LARGEST_SHARE: u64 = 4;
/// A question about one hour reads whole files, so the share is spent in this many.
const FILES: u64 = 32;
const SMALLEST_FILE: u64 = 8 << 10;
/// Each file takes at least one block of the disk.
const BLOCK: u64 = 4096;
const LONGEST_LINE: u64 = 1 << 20;

/// A piece that has another size or time than at its close may have been changed.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    size: u64,
    modified: (i64, i64),
}

impl Fingerprint {
    pub fn of(file: &Metadata) -> Self {
        Self {
            size: file.len(),
            modified: (file.mtime(), file.mtime_nsec()),
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mark {
    /// The first line of each file.
    Start {
        time: Time,
        header: Box<Header>,
    },
    Begin {
        piece: u64,
        time: Time,
    },
    Close {
        piece: u64,
        time: Time,
        fingerprint: Fingerprint,
        is_last: bool,
    },
}

impl Mark {
    /// `None` for a line of the caller's. Those are many, and are not parsed.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let is_mark = [&br#"{"start""#[..], br#"{"begin""#, br#"{"close""#]
            .iter()
            .any(|start| line.starts_with(start));
        is_mark.then(|| serde_json::from_slice(line).ok()).flatten()
    }
}

fn name(number: u64) -> String {
    format!(".summary-{number:08}.zst")
}

/// Oldest first.
fn list(directory: &Path) -> Vec<(u64, PathBuf)> {
    let numbered = |entry: fs::DirEntry| {
        let number = entry
            .file_name()
            .to_str()?
            .strip_prefix(".summary-")?
            .strip_suffix(".zst")?
            .parse::<u32>()
            .ok()?;
        entry
            .file_type()
            .ok()?
            .is_file()
            .then(|| (number.into(), entry.path()))
    };
    let mut files: Vec<_> = fs::read_dir(directory)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(numbered)
        .collect();
    files.sort();
    files
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .read(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOFOLLOW)
        .open(path)
}

/// One file, for reading.
pub struct Part {
    pub number: u64,
    path: PathBuf,
    /// From its start to that of the next.
    pub period: Period,
    pub is_being_written: bool,
}

impl Part {
    fn new((number, path): (u64, PathBuf)) -> Option<Self> {
        let is_being_written = writing::is_announced(open(&path).ok()?);
        let mut part = Self {
            number,
            path,
            period: Period::default(),
            is_being_written,
        };
        let Mark::Start { time, .. } = Mark::parse(&part.lines().next()?.ok()?)? else {
            return None;
        };
        part.period.from = time;
        Some(part)
    }

    /// The files of a directory that can be read, oldest first.
    pub fn all(directory: &Path) -> Vec<Self> {
        let mut parts: Vec<_> = list(directory).into_iter().filter_map(Self::new).collect();
        for index in 1..parts.len() {
            // After the clock was set back, a file may have any time.
            if parts[index].period.from >= parts[index - 1].period.from {
                parts[index - 1].period.until = parts[index].period.from;
            }
        }
        parts
    }

    /// The last item is an error if the file is damaged, or is cut short as an open one is.
    pub fn lines(&self) -> impl Iterator<Item = io::Result<Vec<u8>>> + use<> {
        let mut input = Some(
            open(&self.path)
                .and_then(zstd::Decoder::new)
                .map(|input| BufReader::with_capacity(1 << 16, input)),
        );
        std::iter::from_fn(move || {
            let mut read = || -> io::Result<Option<Vec<u8>>> {
                let Some(mut reader) = input.take().transpose()? else {
                    return Ok(None);
                };
                let mut line = Vec::new();
                match (&mut reader)
                    .take(LONGEST_LINE)
                    .read_until(b'\n', &mut line)?
                {
                    0 => return Ok(None),
                    _ if !line.ends_with(b"\n") => return Err(io::ErrorKind::InvalidData.into()),
                    _ => input = Some(Ok(reader)),
                }
                Ok(Some(line))
            };
            read().transpose()
        })
    }
}

/// Writes the summary. A failure costs only the summary of the present piece, so none is an error.
pub struct Log {
    directory: PathBuf,
    budget: u64,
    header: Header,
    writer: Option<Writer>,
    /// The piece whose every line has been written so far.
    whole_piece: Option<u64>,
    /// The time of the latest event.
    pub now: Time,
    /// When the oldest piece began, as far as is known.
    pub oldest_piece: Time,
}

impl Log {
    pub fn new(directory: PathBuf, budget: u64, header: &Header) -> Self {
        Self {
            directory,
            budget,
            header: header.clone(),
            writer: None,
            whole_piece: None,
            now: header.started,
            oldest_piece: header.started,
        }
    }

    fn file_size(&self) -> u64 {
        (self.budget / SHARE / FILES).max(SMALLEST_FILE)
    }

    /// Deletes the oldest files that do not fit on a disk with this room. Returns the bytes that the
    /// others may take.
    pub fn prune(&self, capacity: u64) -> u64 {
        let budget = self.budget.min(capacity);
        let (mut used, mut is_needed) = (self.file_size(), true);
        let mut kept = used;
        users::as_caller(|| {
            for (index, file) in list(&self.directory).into_iter().rev().enumerate() {
                let path = file.1.clone();
                used += fs::metadata(&path).map_or(0, |file| file.len()).max(BLOCK);
                if index > 0 && used > budget / if is_needed { LARGEST_SHARE } else { SHARE } {
                    _ = fs::remove_file(&path);
                    continue;
                }
                kept = used;
                is_needed = is_needed
                    && Part::new(file).is_some_and(|part| part.period.from > self.oldest_piece);
            }
        });
        kept
    }

    fn put(&mut self, bytes: &[u8]) {
        if self
            .writer
            .as_mut()
            .is_none_or(|writer| writer.write(bytes).is_err())
        {
            (self.writer, self.whole_piece) = (None, None);
        }
    }

    fn mark(&mut self, mark: &Mark) {
        let mut line = Vec::new();
        _ = json::write_line(&mut line, mark);
        self.put(&line);
    }

    fn begin_file(&mut self) {
        self.finish();
        let last = users::as_caller(|| list(&self.directory))
            .pop()
            .map_or(0, |(number, _)| number);
        let path = self.directory.join(name(last + 1));
        self.writer = private_file::create(&path)
            .ok()
            .and_then(|file| Writer::new(file, path.clone(), None, true).ok());
        self.mark(&Mark::Start {
            time: self.now,
            header: self.header.clone().into(),
        });
        if self.writer.is_none() {
            _ = directory::delete(&path);
        }
    }

    pub fn begin_piece(&mut self, piece: u64) {
        if self
            .writer
            .as_ref()
            .is_none_or(|writer| writer.is_gone() || !writer.path().exists())
        {
            self.begin_file();
        }
        self.whole_piece = Some(piece);
        self.mark(&Mark::Begin {
            piece,
            time: self.now,
        });
    }

    /// `path` is that of the piece, which has been closed.
    pub fn close_piece(&mut self, path: &Path, is_last: bool) {
        if let Some(piece) = self.whole_piece.take()
            && let Ok(file) = fs::metadata(path)
        {
            self.mark(&Mark::Close {
                piece,
                time: self.now,
                fingerprint: Fingerprint::of(&file),
                is_last,
            });
        }
    }

    /// Takes whole lines. Returns whether it has begun a new file.
    pub fn write(&mut self, lines: &[u8]) -> bool {
        self.put(lines);
        let is_full = self
            .writer
            .as_ref()
            .is_some_and(|writer| writer.size() >= self.file_size());
        if is_full {
            self.begin_file();
        }
        is_full
    }

    pub fn finish(&mut self) {
        if let Some(mut writer) = self.writer.take() {
            _ = writer.close();
        }
    }
}
