//! Live lines, for a reader that may fall behind: memory stays bounded, and what matters least goes first.

use std::io::{self, Write};

use anstream::stream::RawStream;

use super::{
    Sink,
    lines::{Format, Lines},
    outlet::Outlet,
    style::Painter,
};
use crate::{
    analysis::Analysis,
    findings::Report,
    trace::{Body, Event, Header},
};

/// The backlog beyond which events are dropped and counted.
const ROOM_FOR_EVENTS: usize = 4 << 20;
/// Findings and gaps have a little more, so that a flood of events cannot crowd them out.
const ROOM_FOR_NEWS: usize = ROOM_FOR_EVENTS + (1 << 20);

pub struct Stream {
    pub lines: Lines<Outlet>,
    json: bool,
    /// Lines dropped since the last that went out.
    dropped: usize,
}

impl Stream {
    pub fn new(out: impl RawStream + Send + 'static, format: Format, show_routine: bool) -> Self {
        let painter = Painter::for_stream(&out);
        Self { lines: Lines::new(Outlet::new(out), format, painter, show_routine), json: format.json, dropped: 0 }
    }

    fn offer(&mut self, room: usize, write: impl FnOnce(&mut Lines<Outlet>) -> io::Result<()>) -> io::Result<()> {
        if self.lines.out.backlog() > room {
            let kept = self.lines.out.pending.len();
            write(&mut self.lines)?;
            self.dropped += memchr::memchr_iter(b'\n', &self.lines.out.pending[kept..]).count();
            self.lines.out.pending.truncate(kept);
            return Ok(());
        }
        match std::mem::take(&mut self.dropped) {
            0 => {}
            lines if self.json => writeln!(self.lines.out, r#"{{"type":"dropped","lines":{lines}}}"#)?,
            lines => {
                writeln!(self.lines.out, "{lines} lines of output were dropped here, as they were not read in time")?
            }
        }
        write(&mut self.lines)
    }
}

impl Sink for Stream {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        self.lines.begin(header)
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        let room = if matches!(event.body, Body::Lost(_)) { ROOM_FOR_NEWS } else { ROOM_FOR_EVENTS };
        self.offer(room, |lines| lines.event(analysis, event))
    }

    fn report(&mut self, report: &Report) -> io::Result<()> {
        self.offer(ROOM_FOR_NEWS, |lines| lines.report(report))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        self.offer(usize::MAX, |lines| lines.end(analysis))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.lines.flush()
    }
}
