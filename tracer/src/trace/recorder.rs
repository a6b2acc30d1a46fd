//! Writes a recording: one file, or pieces within a size budget.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, Seek, Write},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

use super::{Event, Header, json, pieces};
use crate::{
    output::{safe::Safe, warn},
    private_file, user,
};

/// A budget is spent in about this many pieces, so rotation drops only that share of it.
const PIECES: u64 = 8;
/// Two pieces of this many shares still fit in the budget.
const MOST_SHARES: u64 = 3;
const FLUSH_AT: usize = 32 << 10;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Recording", about = None, long_about = None)]
pub struct Options {
    /// Save the events to FILE, for `replay`, `tree`, `why` and `export`
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    /// Replace FILE if it exists
    #[arg(long, requires = "record")]
    pub force: bool,
    /// Compress with zstd (also chosen by a name that ends in .zst)
    #[arg(long, requires = "record")]
    pub compress: bool,
    /// Make FILE a directory of pieces, and delete the oldest to stay within SIZE, such as 200M
    #[arg(long, value_name = "SIZE", requires = "record", value_parser = crate::cli::size::budget)]
    pub max_size: Option<u64>,
}

enum Output {
    Plain(File),
    Compressed(zstd::Encoder<'static, File>),
}

pub struct Recorder {
    /// The file, or the directory of pieces.
    path: PathBuf,
    output: Output,
    buffer: Vec<u8>,
    compressed: bool,
    budget: Option<u64>,
    /// Bytes on disk in the present piece.
    size: u64,
    /// The size at which the present piece ends.
    limit: u64,
    warned: bool,
    /// The file holds only a header or less, so it is removed if tracing never starts.
    unused: Option<PathBuf>,
}

impl Output {
    fn new(file: File, compressed: bool) -> io::Result<Self> {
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

/// Deletes the oldest pieces until a new one of `limit` bytes fits in the budget, and creates that.
fn next_piece(directory: &Path, budget: u64, limit: u64, compressed: bool) -> Result<(File, PathBuf)> {
    let old = pieces::list(directory).with_context(|| format!("cannot list {}", Safe::path(directory)))?;
    // A piece ends up to a share past its limit.
    let mut used = limit + budget / PIECES;
    for (index, (_, path)) in old.iter().rev().enumerate() {
        used += fs::symlink_metadata(path).map_or(0, |metadata| metadata.len());
        if used > budget && index > 0 {
            user::as_caller(|| fs::remove_file(path)).with_context(|| format!("cannot delete {}", Safe::path(path)))?;
        }
    }
    let path = directory.join(pieces::name(old.last().map_or(1, |(last, _)| last.saturating_add(1)), compressed));
    Ok((private_file::create(&path, false)?, path))
}

impl Recorder {
    pub fn create(options: &Options) -> Result<Option<Self>> {
        let Some(path) = options.record.clone() else { return Ok(None) };
        let compressed = options.compress || path.extension().is_some_and(|extension| extension == "zst");
        let (file, created) = match options.max_size {
            None => (private_file::create(&path, options.force)?, path.clone()),
            Some(budget) => {
                let prepare = || {
                    DirBuilder::new().recursive(true).mode(0o700).create(&path)?;
                    private_file::no_links(OpenOptions::new().read(true)).open(&path)
                };
                user::as_caller(prepare)
                    .with_context(|| format!("cannot use {} as a directory of pieces", Safe::path(&path)))?;
                next_piece(&path, budget, budget / PIECES, compressed)?
            }
        };
        let unused = file.metadata()?.is_file().then_some(created);
        let output = Output::new(file, compressed)?;
        Ok(Some(Self {
            path,
            output,
            buffer: Vec::new(),
            compressed,
            budget: options.max_size,
            size: 0,
            limit: u64::MAX,
            warned: false,
            unused,
        }))
    }

    pub fn header(&mut self, header: &Header) -> Result<()> {
        self.unused = None;
        Ok(json::write_typed(&mut self.buffer, "header", header)?)
    }

    pub fn event(&mut self, event: &Event) -> Result<()> {
        json::write_line(&mut self.buffer, event)?;
        if self.buffer.len() >= FLUSH_AT { self.flush() } else { Ok(()) }
    }

    fn failure(&self) -> String {
        format!("cannot write the recording {}; what it holds so far will replay", Safe::path(&self.path))
    }

    pub fn flush(&mut self) -> Result<()> {
        if !self.buffer.is_empty() {
            self.size = self.output.write(&self.buffer).with_context(|| self.failure())?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// The bytes of kernel records that may come between two chances to rotate. In JSON, one can become six.
    pub fn batch_bytes(&self) -> Option<usize> {
        (self.budget? / PIECES / 8).try_into().ok()
    }

    /// The piece's snapshot has been written. Events get at least as much room, or rotation would never rest.
    pub fn opened(&mut self) -> Result<()> {
        self.flush()?;
        let Some(share) = self.budget.map(|budget| budget / PIECES) else { return Ok(()) };
        self.limit = share.max(self.size * 2);
        if self.limit > share * MOST_SHARES && !std::mem::replace(&mut self.warned, true) {
            let enough = (self.size * 2 * PIECES).div_ceil(1 << 20);
            warn(&format!("the list of processes is too long to keep to --max-size; allow {enough}M or more"));
        }
        Ok(())
    }

    pub fn wants_rotation(&self) -> bool {
        self.size >= self.limit
    }

    /// Begins the next piece. The caller follows with a snapshot.
    pub fn rotate(&mut self, header: &Header) -> Result<()> {
        self.close()?;
        let (file, _) = next_piece(&self.path, self.budget.unwrap_or(u64::MAX), self.limit, self.compressed)?;
        (self.output, self.size) = (Output::new(file, self.compressed)?, 0);
        self.header(header)
    }

    pub fn close(&mut self) -> Result<()> {
        self.flush()?;
        self.output.close().with_context(|| self.failure())
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // An empty file would make the next try ask for `--force`.
        if let Some(path) = &self.unused {
            _ = user::as_caller(|| fs::remove_file(path));
        }
    }
}
