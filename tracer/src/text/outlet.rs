//! Live output, written by a thread of its own so that a slow reader cannot stall the collector.

use std::{
    io::{self, Write},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use tokio::sync::Notify;

/// At the end, a reader that takes nothing for this long is given up on.
pub const PATIENCE: Duration = Duration::from_secs(2);
const CHUNK: usize = 16 << 10;

pub struct Outlet {
    /// Written, and not yet flushed.
    pub pending: Vec<u8>,
    chunks: mpsc::Sender<Vec<u8>>,
    backlog: Arc<AtomicUsize>,
    writer: JoinHandle<io::Result<()>>,
    /// Signalled when writing has failed.
    pub closed: Arc<Notify>,
}

impl Outlet {
    pub fn new(mut out: impl Write + Send + 'static) -> Self {
        let (chunks, queue) = mpsc::channel::<Vec<u8>>();
        let backlog = Arc::new(AtomicUsize::new(0));
        let closed = Arc::new(Notify::new());
        let (owed, failed) = (backlog.clone(), closed.clone());
        let writer = thread::spawn(move || {
            let mut write = |part: &[u8]| {
                out.write_all(part)
                    .and_then(|()| out.flush())
                    .map(|()| _ = owed.fetch_sub(part.len(), Relaxed))
            };
            queue
                .iter()
                .try_for_each(|chunk| chunk.chunks(CHUNK).try_for_each(&mut write))
                .inspect_err(|_| failed.notify_one())
        });
        Self {
            pending: Vec::new(),
            chunks,
            backlog,
            writer,
            closed,
        }
    }

    fn send(&mut self) {
        if !self.pending.is_empty() {
            self.backlog.fetch_add(self.pending.len(), Relaxed);
            // A failed writer has said so through `closed`.
            _ = self.chunks.send(self.pending.clone());
            self.pending.clear();
            self.pending.shrink_to(CHUNK * 16);
        }
    }

    /// The bytes that wait for the reader. Callers keep this bounded.
    pub fn backlog(&self) -> usize {
        self.backlog.load(Relaxed)
    }

    pub fn is_idle(&self) -> bool {
        self.backlog() == 0 || self.writer.is_finished()
    }

    /// Waits for as long as the reader keeps reading. False if it has stopped.
    pub fn drain(&mut self) -> bool {
        self.send();
        let mut progress = (usize::MAX, Instant::now());
        while !self.is_idle() && progress.1.elapsed() < PATIENCE {
            match self.backlog() {
                left if left < progress.0 => progress = (left, Instant::now()),
                _ => thread::sleep(Duration::from_millis(1)),
            }
        }
        self.is_idle()
    }

    /// Writes the rest, and returns the writer's error if it had one.
    pub fn close(mut self) -> io::Result<()> {
        if !self.drain() {
            let left = self.backlog();
            return Err(io::Error::other(format!(
                "nobody is reading it, so its last {left} bytes were dropped"
            )));
        }
        drop(self.chunks);
        self.writer.join().unwrap_or(Ok(()))
    }
}

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pending.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.send();
        Ok(())
    }
}
