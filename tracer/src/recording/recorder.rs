//! Writes a recording: one file, or pieces within a size budget.

use std::{
    fs::{self, File},
    io::{self, Seek, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use super::{destination::Destination, names, writing};
use crate::{
    os::private_file::{self, Draft},
    text::{safe::Safe, warn},
    trace::{Event, Header, json},
    users,
};

/// A budget is spent in at least this many pieces, so rotation drops only that share of it.
const PIECES: u64 = 8;
/// A question about one hour reads whole pieces, so they are kept this small where their number
/// allows.
const HANDY_SIZE: u64 = 1 << 20;
/// A reader has them all open.
const MOST_PIECES: u64 = 256;
/// Two pieces of this many eighths still fit in the budget.
const MOST_SHARES: u64 = 3;
const FLUSH_AT: usize = 32 << 10;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Recording", about = None, long_about = None)]
pub struct Options {
    /// Save the events to FILE, for `replay`, `tree`, `why` and `export`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Replace a FILE that exists
    #[arg(long)]
    pub force: bool,
    /// Compress with zstd (also chosen by a name that ends in .zst)
    #[arg(long, requires = "record")]
    pub compress: bool,
    /// Make FILE a directory of pieces, and delete the oldest to stay within SIZE, such as 200M
    #[arg(long, value_name = "SIZE", requires = "record", value_parser = crate::text::size::budget)]
    pub max_size: Option<u64>,
}

enum Output {
    Plain(File),
    Compressed(zstd::Encoder<'static, File>),
}

pub struct Recorder {
    destination: Destination,
    /// The file, until its opening snapshot is safely written.
    draft: Option<Draft>,
    output: Output,
    buffer: Vec<u8>,
    /// Bytes on disk in the present piece.
    size: u64,
    /// The size at which the present piece ends.
    limit: u64,
    warned: bool,
}

impl Output {
    fn new(file: File, compressed: bool) -> io::Result<Self> {
        writing::announce(&file);
        if !compressed {
            return Ok(Self::Plain(file));
        }
        let mut encoder = zstd::Encoder::new(file, 1)?;
        encoder.include_checksum(true)?;
        Ok(Self::Compressed(encoder))
    }

    /// Writes through to the file, and returns its size.
    fn write(&mut self, bytes: &[u8]) -> io::Result<u64> {
        let file = match self {
            Self::Plain(file) => file.write_all(bytes).map(|()| file)?,
            Self::Compressed(encoder) => {
                encoder.write_all(bytes)?;
                encoder.flush().map(|()| encoder.get_mut())?
            }
        };
        Ok(file.stream_position().unwrap_or(0))
    }

    fn close(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(_) => Ok(()),
            Self::Compressed(encoder) => encoder.do_finish(),
        }
    }
}

fn share(budget: u64) -> u64 {
    (budget / PIECES).min(HANDY_SIZE).max(budget / MOST_PIECES)
}

/// Creates a piece, and deletes the oldest until `limit` bytes of it fit in the budget.
fn next_piece(directory: &Path, budget: u64, limit: u64, compressed: bool) -> Result<File> {
    let old =
        names::list(directory).with_context(|| format!("cannot list {}", Safe::path(directory)))?;
    let number = old.last().map_or(1, |(last, _)| last.saturating_add(1));
    let file = private_file::create(&directory.join(names::name(number, compressed)))?;
    // A piece ends up to a share past its limit.
    let mut used = limit + share(budget);
    for (index, (_, path)) in old.iter().rev().enumerate() {
        used += fs::symlink_metadata(path).map_or(0, |metadata| metadata.len());
        if used > budget && index > 0 {
            users::as_caller(|| fs::remove_file(path))
                .with_context(|| format!("cannot delete {}", Safe::path(path)))?;
        }
    }
    Ok(file)
}

/// The bytes of kernel records that may come between two chances to rotate. In JSON, one can become
/// six.
pub fn batch_bytes(destination: &Destination) -> Option<usize> {
    (share(destination.budget?) / 8).try_into().ok()
}

impl Recorder {
    /// Call it once tracing is on: it is the first step that changes the disk.
    pub fn start(mut destination: Destination, header: &Header) -> Result<Self> {
        let (file, draft) = match destination.budget {
            None => destination.open_file()?,
            Some(budget) => {
                destination.open_directory()?;
                (
                    next_piece(
                        &destination.path,
                        budget,
                        share(budget),
                        destination.compressed,
                    )?,
                    None,
                )
            }
        };
        let output = Output::new(file, destination.compressed)?;
        let mut recorder = Self {
            destination,
            draft,
            output,
            buffer: Vec::new(),
            size: 0,
            limit: u64::MAX,
            warned: false,
        };
        recorder.header(header)?;
        Ok(recorder)
    }

    fn header(&mut self, header: &Header) -> Result<()> {
        Ok(json::write_typed(&mut self.buffer, "header", header)?)
    }

    pub fn event(&mut self, event: &Event) -> Result<()> {
        json::write_line(&mut self.buffer, event)?;
        if self.buffer.len() >= FLUSH_AT {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn failure(&self) -> String {
        let name = Safe::path(&self.destination.path);
        match self.draft {
            Some(_) => format!("cannot write the recording {name}"),
            None => format!("cannot write the recording {name}; what it holds so far will replay"),
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        if !self.buffer.is_empty() {
            self.size = self
                .output
                .write(&self.buffer)
                .with_context(|| self.failure())?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// The piece's snapshot has been written. Events get at least as much room, or rotation would
    /// never rest.
    pub fn opened(&mut self) -> Result<()> {
        self.flush()?;
        if let Some(draft) = self.draft.take() {
            self.destination.publish(draft)?;
        }
        let Some(budget) = self.destination.budget else {
            return Ok(());
        };
        self.limit = share(budget).max(self.size * 2);
        if self.limit > budget / PIECES * MOST_SHARES && !std::mem::replace(&mut self.warned, true)
        {
            let enough = (self.size * 2 * PIECES).div_ceil(1 << 20);
            warn(&format!(
                "the list of processes is too long to keep to --max-size; allow {enough}M or more"
            ));
        }
        Ok(())
    }

    pub fn wants_rotation(&self) -> bool {
        self.size >= self.limit
    }

    /// Begins the next piece. The caller follows with a snapshot.
    pub fn rotate(&mut self, header: &Header) -> Result<()> {
        self.close()?;
        let Destination {
            path,
            budget,
            compressed,
            ..
        } = &self.destination;
        let file = next_piece(path, budget.unwrap_or(u64::MAX), self.limit, *compressed)?;
        self.output = Output::new(file, *compressed)?;
        self.size = 0;
        self.header(header)
    }

    pub fn close(&mut self) -> Result<()> {
        self.flush()?;
        self.output.close().with_context(|| self.failure())
    }
}
