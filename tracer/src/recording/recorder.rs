//! Writes a recording: one file, or pieces within a size budget.

use std::{
    fs::File,
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Error, Result};

use super::{
    destination::Destination,
    directory::{self, Directory},
    names,
    summary::Log,
    writer::Writer,
};
use crate::{
    event::{Event, Header, Time, json, safe::Safe},
    os::private_file::{self, Draft},
    text::{tell, warn},
};

/// A budget is spent in at least this many pieces, so rotation drops only that share of it.
const PIECES: u64 = 8;
/// A question about one hour reads whole pieces, so they are kept this small where their number
/// allows.
const HANDY_SIZE: u64 = 1 << 20;
/// A reader looks at the start of each.
const MOST_PIECES: u64 = 256;
/// Two pieces of this many eighths still fit in the budget.
const MOST_SHARES: u64 = 3;
/// On a disk that is smaller than the budget, a piece takes one part in this many.
const PIECES_ON_SMALL_DISK: u64 = 4;
const SMALLEST_PIECE: u64 = 16 << 10;
const FLUSH_AT: usize = 32 << 10;
/// Each attempt to record again costs a snapshot.
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// A trouble that lasts is told again after this long.
const REMIND_AFTER: Duration = Duration::from_secs(3600);

/// Writes events to a single file or to a directory of pieces.
///
/// A single file that cannot be written is an error. In a directory that is so only at the start
/// and at the end. In between, the recorder drops events until it can begin a new piece.
pub struct Recorder {
    destination: Destination,
    directory: Option<Directory>,
    /// A directory has one.
    summary: Option<Log>,
    /// The file, until its opening snapshot is safely written.
    draft: Option<Draft>,
    /// `None` while events are dropped.
    writer: Option<Writer>,
    buffer: Vec<u8>,
    /// The number of the latest piece whose snapshot was written, or 0.
    number: u64,
    /// The number of the present piece, until its snapshot is written.
    opening: Option<u64>,
    /// The size below which the present piece would be mostly its snapshot.
    least: u64,
    /// The size at which the present piece ends.
    limit: u64,
    /// It lasts until a new piece has its snapshot.
    outage: Option<Outage>,
    told_of_size: bool,
    full_disk: Reminder,
    failed_write: Reminder,
    failed_deletion: Reminder,
}

/// A time in which events cannot be written.
struct Outage {
    cause: Error,
    retry_at: Instant,
    was_disk_full: bool,
    is_told: bool,
}

/// A warning whose cause can come back many times a second.
#[derive(Default)]
struct Reminder(Option<Instant>);

impl Reminder {
    /// False if it was given a short while ago.
    fn warn(&mut self, message: &str) -> bool {
        let is_due = self.0.is_none_or(|told| told.elapsed() >= REMIND_AFTER);
        if is_due {
            self.0 = Some(Instant::now());
            warn(message);
        }
        is_due
    }
}

fn share(budget: u64) -> u64 {
    (budget / PIECES).min(HANDY_SIZE).max(budget / MOST_PIECES)
}

/// The bytes of kernel records that may come between two chances to rotate. In JSON, one can become
/// six.
pub fn batch_bytes(destination: &Destination) -> Option<usize> {
    (share(destination.budget?) / 8).try_into().ok()
}

impl Recorder {
    /// Call it once tracing is on: it is the first step that changes the disk.
    pub fn start(destination: Destination, header: &Header) -> Result<Self> {
        let budget = destination.budget;
        let mut recorder = Self {
            directory: budget.map(|_| Directory(destination.path.clone())),
            summary: budget.map(|budget| Log::new(destination.path.clone(), budget, header)),
            destination,
            draft: None,
            writer: None,
            buffer: Vec::new(),
            number: 0,
            opening: None,
            least: 0,
            limit: budget.map_or(u64::MAX, share),
            outage: None,
            told_of_size: false,
            full_disk: Reminder::default(),
            failed_write: Reminder::default(),
            failed_deletion: Reminder::default(),
        };
        if let Some(directory) = recorder.directory.clone() {
            recorder.begin_piece(directory, header)?;
        } else {
            let file;
            (file, recorder.draft) = recorder.destination.open_file()?;
            recorder.begin(file, recorder.destination.path.clone(), header)?;
        }
        Ok(recorder)
    }

    fn name(&self) -> String {
        Safe::path(&self.destination.path).to_string()
    }

    /// The old file is closed only now, so that a reader always finds one that is open.
    fn begin(&mut self, file: File, path: PathBuf, header: &Header) -> Result<()> {
        let compressed = self.destination.compressed;
        self.writer = Some(Writer::new(file, path, self.directory.clone(), compressed)?);
        let header = Header {
            after_failure: self.outage.is_some(),
            ..header.clone()
        };
        Ok(json::write_typed(&mut self.buffer, "header", &header)?)
    }

    fn begin_piece(&mut self, directory: Directory, header: &Header) -> Result<()> {
        self.destination.open_directory()?;
        let number = directory.next_number(self.number)?;
        let path = (directory.0).join(names::name(number, self.destination.compressed));
        let (file, made_room) = directory.create(&path)?;
        if made_room {
            self.warn_of_full_disk();
        }
        self.opening = Some(number);
        self.begin(file, path.clone(), header)?;
        let budget = self.destination.budget.unwrap_or(u64::MAX);
        // A piece ends up to a share past its limit.
        let room = budget.saturating_sub(self.limit + share(budget) + self.prune_summary());
        if let Err(error) = directory.prune(&path, room) {
            let message = format!("{error:#}. The recording may grow beyond --max-size.");
            self.failed_deletion.warn(&message);
        }
        Ok(())
    }

    /// When the oldest piece began. `None` for a single file.
    pub fn oldest(&self) -> Option<Time> {
        self.directory.as_ref()?.oldest_time()
    }

    /// Returns the bytes that the summary may take.
    fn prune_summary(&mut self) -> u64 {
        let (Some(summary), Some(directory)) = (&mut self.summary, &self.directory) else {
            return 0;
        };
        summary.oldest_piece = directory.oldest_time().unwrap_or(summary.oldest_piece);
        summary.prune(directory.capacity())
    }

    pub fn has_summary(&self) -> bool {
        self.summary.is_some()
    }

    /// Adds whole lines to the summary, about the events so far.
    pub fn summarise(&mut self, lines: &[u8]) {
        if self
            .summary
            .as_mut()
            .is_some_and(|summary| summary.write(lines))
        {
            self.prune_summary();
        }
    }

    fn close_piece(&mut self, is_last: bool) -> std::io::Result<()> {
        let Some(writer) = &mut self.writer else {
            return Ok(());
        };
        writer.close()?;
        self.summary
            .iter_mut()
            .for_each(|summary| summary.close_piece(writer.path(), is_last));
        Ok(())
    }

    fn warn_of_full_disk(&mut self) {
        let name = self.name();
        self.full_disk.warn(&format!(
            "the disk of {name} is full. The recorder deletes its oldest pieces and goes on."
        ));
    }

    pub fn event(&mut self, event: &Event) -> Result<()> {
        self.summary
            .iter_mut()
            .for_each(|summary| summary.now = event.time);
        if self.writer.is_none() {
            return Ok(());
        }
        json::write_line(&mut self.buffer, event)?;
        if self.buffer.len() >= FLUSH_AT {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn failure(&self) -> String {
        let name = self.name();
        if self.draft.is_some() || self.directory.is_some() {
            return format!("cannot write the recording {name}");
        }
        format!("cannot write the recording {name}; what it holds so far will replay")
    }

    /// Begins or prolongs an outage. Returns the error if there is no way to go on.
    fn fail(&mut self, cause: Error) -> Result<()> {
        let Some(directory) = self.directory.as_ref().filter(|_| self.number > 0) else {
            return Err(cause);
        };
        self.buffer.clear();
        // A piece without its whole snapshot is of no use.
        if let Some(writer) = self.writer.take()
            && self.opening.take().is_some()
        {
            _ = directory::delete(writer.path());
        }
        // The first attempt comes at once: it may delete the piece that has just been closed.
        let (pause, is_told) = match &self.outage {
            Some(outage) => (RETRY_AFTER, outage.is_told),
            None => {
                let message = format!("{cause:#}. Events are lost until it can be written again.");
                (Duration::ZERO, self.failed_write.warn(&message))
            }
        };
        self.outage = Some(Outage {
            cause,
            retry_at: Instant::now() + pause,
            was_disk_full: directory.is_nearly_full(),
            is_told,
        });
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        let Some(writer) = self.writer.as_mut().filter(|_| !self.buffer.is_empty()) else {
            return Ok(());
        };
        let result = writer.write(&self.buffer);
        self.buffer.clear();
        if writer.has_made_room() {
            self.warn_of_full_disk();
        }
        result
            .with_context(|| self.failure())
            .or_else(|error| self.fail(error))
    }

    /// The piece's snapshot has been written. Events get at least as much room, or rotation would
    /// never rest.
    pub fn opened(&mut self) -> Result<()> {
        self.flush()?;
        if let Some(draft) = self.draft.take() {
            self.destination.publish(draft)?;
        }
        let (Some(writer), Some(directory), Some(budget)) =
            (&self.writer, &self.directory, self.destination.budget)
        else {
            return Ok(());
        };
        self.number = self.opening.take().unwrap_or(self.number);
        self.summary
            .iter_mut()
            .for_each(|summary| summary.begin_piece(self.number));
        if self.outage.take().is_some_and(|outage| outage.is_told) {
            tell(&format!("recording to {} again", self.name()));
        }
        self.least = SMALLEST_PIECE.max(writer.size() * 2);
        let fitting = directory.capacity() / PIECES_ON_SMALL_DISK;
        self.limit = share(budget).min(fitting).max(self.least);
        if self.limit > budget / PIECES * MOST_SHARES
            && !std::mem::replace(&mut self.told_of_size, true)
        {
            let enough = (self.least * PIECES).div_ceil(1 << 20);
            warn(&format!(
                "the list of processes is too long to keep to --max-size; allow {enough}M or more"
            ));
        }
        Ok(())
    }

    /// Ask before each batch of events, so that none goes into a file that was removed.
    pub fn wants_rotation(&self) -> bool {
        let Some(directory) = &self.directory else {
            return self.writer.as_ref().is_some_and(Writer::is_gone);
        };
        let Some(writer) = &self.writer else {
            return self.outage.as_ref().is_some_and(|outage| {
                outage.retry_at <= Instant::now()
                    || outage.was_disk_full && !directory.is_nearly_full()
            });
        };
        // When the disk fills, there must be an older piece to delete.
        let needs_spare = || {
            writer.size() >= self.least
                && directory.is_nearly_full()
                && !directory.has_old_piece(writer.path())
        };
        writer.size() >= self.limit || writer.is_gone() || needs_spare()
    }

    /// Whether events are being dropped.
    pub fn is_down(&self) -> bool {
        self.writer.is_none()
    }

    /// Begins the next piece. Unless the recorder is then down, the caller follows with a snapshot.
    pub fn rotate(&mut self, header: &Header) -> Result<()> {
        self.flush()?;
        if let Some(writer) = &mut self.writer
            && writer.is_gone()
        {
            warn(&format!(
                "{} was removed, moved or emptied. The recording goes on in a new file.",
                Safe::path(writer.path())
            ));
        }
        // Every event has been written. Only the checksum is lost if this fails.
        _ = self.close_piece(false);
        let Some(directory) = self.directory.clone() else {
            let path = self.destination.path.clone();
            return self.begin(private_file::create(&path)?, path, header);
        };
        self.begin_piece(directory, header)
            .or_else(|error| self.fail(error))
    }

    pub fn close(&mut self) -> Result<()> {
        self.flush()?;
        if let Some(outage) = self.outage.take() {
            return Err(outage.cause);
        }
        let result = self.close_piece(true);
        self.summary.iter_mut().for_each(Log::finish);
        result.with_context(|| self.failure())
    }
}
