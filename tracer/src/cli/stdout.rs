//! Standard output, whose reader may leave early, as `head` does.

use std::io::{self, BufWriter, ErrorKind, StdoutLock, Write};

use crate::{analysis::Policy, output::style::Painter};

/// What a command does once nobody reads its output.
#[derive(Clone, Copy, PartialEq)]
pub enum WhenClosed {
    /// It ends quietly with status 0. Nothing but the output was asked of it.
    Stop,
    /// It goes on and discards the output, as its status or a file depends on the rest.
    Finish,
}

impl WhenClosed {
    pub fn under(policy: &Policy) -> Self {
        if policy.has_consequences() {
            Self::Finish
        } else {
            Self::Stop
        }
    }
}

pub struct Stdout {
    out: StdoutLock<'static>,
    when_closed: WhenClosed,
}

impl Stdout {
    pub fn new(when_closed: WhenClosed) -> Self {
        Self {
            out: io::stdout().lock(),
            when_closed,
        }
    }

    fn unless_closed<T>(&self, result: io::Result<T>, discarded: T) -> io::Result<T> {
        let is_closed = matches!(&result, Err(error) if error.kind() == ErrorKind::BrokenPipe);
        if is_closed && self.when_closed == WhenClosed::Finish {
            return Ok(discarded);
        }
        result
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let result = self.out.write(bytes);
        self.unless_closed(result, bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let result = self.out.flush();
        self.unless_closed(result, ())
    }
}

/// Buffered, and with the colours that suit it.
pub fn open(when_closed: WhenClosed) -> (BufWriter<Stdout>, Painter) {
    (
        BufWriter::with_capacity(1 << 16, Stdout::new(when_closed)),
        Painter::for_stream(&io::stdout()),
    )
}

/// Whether a command ended because of `WhenClosed::Stop`.
pub fn is_closed(error: &anyhow::Error) -> bool {
    // With a context it is some other pipe than stdout, such as a recording.
    error.chain().count() == 1
        && error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
