//! One file of a recording. It is open only while it is being read.

use std::{
    collections::VecDeque,
    fs::{self, File, OpenOptions},
    io::{self, Read},
    ops::Range,
    os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{
    framing::Records,
    parse::{self, Record},
    reader::Label,
    source::{self, Input},
    summary::Fingerprint,
    writing,
};
use crate::event::{Seq, Time};

/// How many records are searched for an event at either end of a file. A cut line or a summary
/// may follow the last event.
const MARGIN: usize = 64;

/// Where the bytes are.
#[derive(Clone)]
pub enum Store {
    Path(PathBuf),
    Part(Arc<File>, Range<u64>),
    /// There are none, for this reason.
    Nowhere(&'static str),
}

/// How a piece begins. Copies of a piece begin alike.
#[derive(Clone, Copy, PartialEq)]
pub struct Opening {
    /// When its run began. No two runs share that microsecond.
    pub run: Time,
    pub seq: Seq,
    pub time: Time,
}

pub struct Piece {
    pub label: Label,
    /// The number in its name, or 0 for a recording that is one file.
    pub number: u64,
    pub opening: Option<Opening>,
    store: Store,
}

/// Opening a named pipe would wait for a writer, and opening a device can change it.
fn open_regular(path: &Path) -> io::Result<File> {
    let kind = match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound && path.is_symlink() => {
            return Err(io::Error::other("it is a link to a file that is gone"));
        }
        metadata => metadata?.file_type(),
    };
    if kind.is_dir() {
        return Err(io::Error::other("it is a directory"));
    }
    if kind.is_fifo() {
        return Err(io::Error::other("it is a named pipe"));
    }
    if !kind.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    OpenOptions::new()
        .read(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
        .open(path)
}

impl Store {
    pub fn whole(file: File) -> Self {
        Self::Part(Arc::new(file), 0..u64::MAX)
    }

    fn is_being_written(&self) -> bool {
        match self {
            Self::Path(path) => open_regular(path).is_ok_and(writing::is_announced),
            Self::Part(file, _) => writing::is_announced(file),
            Self::Nowhere(_) => false,
        }
    }
}

/// The first read opens a path.
impl Read for Store {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Path(path) => {
                *self = Self::whole(open_regular(path)?);
                self.read(buffer)
            }
            Self::Part(file, range) => {
                let room = (range.end - range.start).min(buffer.len() as u64) as usize;
                let length = file.read_at(&mut buffer[..room], range.start)?;
                range.start += length as u64;
                Ok(length)
            }
            Self::Nowhere(cause) => Err(io::Error::other(*cause)),
        }
    }
}

fn event_of(record: &[u8]) -> Option<(Seq, Time)> {
    match parse::record(record, &mut drop).ok()? {
        Record::Event(event) => Some((event.seq, event.time)),
        _ => None,
    }
}

impl Piece {
    pub fn new(name: String, number: u64, store: Store) -> Self {
        let mut piece = Self {
            label: Label {
                name,
                is_being_written: store.is_being_written(),
                follows_gap: false,
            },
            number,
            opening: None,
            store,
        };
        piece.opening = piece.read_opening();
        piece
    }

    pub fn input(&self) -> Input {
        Box::new(self.store.clone())
    }

    pub fn fingerprint(&self) -> Option<Fingerprint> {
        let Store::Path(path) = &self.store else {
            return None;
        };
        Some(Fingerprint::of(&fs::metadata(path).ok()?))
    }

    /// Its bytes on disk.
    pub fn size(&self) -> u64 {
        match &self.store {
            Store::Path(path) => fs::metadata(path).map_or(0, |metadata| metadata.len()),
            Store::Part(file, range) => file.metadata().map_or(0, |metadata| {
                metadata.len().min(range.end).saturating_sub(range.start)
            }),
            Store::Nowhere(_) => 0,
        }
    }

    fn records(&self) -> Option<Records> {
        source::decode(self.input()).ok().map(Records::new)
    }

    fn read_opening(&self) -> Option<Opening> {
        let mut records = self.records()?;
        let Record::Header(header) = parse::record(records.next().ok()??.0, &mut drop).ok()? else {
            return None;
        };
        for _ in 0..MARGIN {
            if let Some((seq, time)) = event_of(records.next().ok()??.0) {
                let run = header.started;
                return Some(Opening { run, seq, time });
            }
        }
        None
    }

    /// It takes a pass over the piece.
    pub fn last_time(&self) -> Option<Time> {
        let mut records = self.records()?;
        let mut tail = VecDeque::new();
        while let Ok(Some((record, _))) = records.next() {
            tail.drain(..tail.len().saturating_sub(MARGIN));
            tail.push_back(record.to_vec());
        }
        let (_, time) = tail.iter().rev().find_map(|record| event_of(record))?;
        Some(time)
    }

    /// Of two copies, the better one has more events, or as many and no damage after them. It
    /// takes a pass over the piece.
    pub fn quality(&self) -> impl Ord + use<> {
        let mut events = 0_u64;
        let Some(mut records) = self.records() else {
            return (events, false);
        };
        let mut is_sound = true;
        loop {
            match records.next() {
                Ok(Some((record, _))) => match parse::record(record, &mut drop) {
                    Ok(record) => events += u64::from(matches!(record, Record::Event(_))),
                    Err(_) => is_sound = false,
                },
                Ok(None) => return (events, is_sound && !records.cut_short),
                Err(_) => return (events, false),
            }
        }
    }
}
