//! Live lines, for a reader that may fall behind: memory stays bounded, and what matters least goes
//! first.

use std::{
    io::{self, Write},
    rc::Rc,
};

use anstream::stream::RawStream;

use super::{
    Sink,
    alerts::Alerts,
    lines::{Format, Lines},
    style::Painter,
};
use crate::{
    analysis::Analysis,
    event::{Body, Event, Header},
    findings::Report,
    text::outlet::Outlet,
};

/// The backlog beyond which events are dropped and counted. One batch of them may overshoot it.
const ROOM: usize = 4 << 20;
/// What findings and gaps may add to a full backlog, so that a flood of events cannot crowd them
/// out.
const RESERVE: usize = 1 << 20;

pub struct LiveOutput {
    pub lines: Lines<Outlet>,
    /// If this is set, it writes in the place of `lines`.
    pub alerts: Option<Rc<Alerts>>,
    json: bool,
    /// Lines dropped since the last that went out.
    dropped: usize,
    reserve: usize,
}

impl LiveOutput {
    pub fn new(out: impl RawStream + Send + 'static, format: Format, show_routine: bool) -> Self {
        let painter = Painter::for_stream(&out);
        let lines = Lines::new(Outlet::new(out), format, painter, show_routine);
        Self {
            lines,
            alerts: None,
            json: format.json,
            dropped: 0,
            reserve: RESERVE,
        }
    }

    fn offer(
        &mut self,
        is_news: bool,
        write: impl FnOnce(&mut Lines<Outlet>) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.lines.out.backlog() <= ROOM {
            self.reserve = RESERVE;
            return self.put(write);
        }
        let before = self.lines.out.pending.len();
        if is_news && self.reserve > 0 {
            self.put(write)?;
            self.reserve = self
                .reserve
                .saturating_sub(self.lines.out.pending.len() - before);
        } else {
            write(&mut self.lines)?;
            self.dropped += memchr::memchr_iter(b'\n', &self.lines.out.pending[before..]).count();
            self.lines.out.pending.truncate(before);
        }
        Ok(())
    }

    fn put(&mut self, write: impl FnOnce(&mut Lines<Outlet>) -> io::Result<()>) -> io::Result<()> {
        match std::mem::take(&mut self.dropped) {
            0 => {}
            lines if self.json => {
                writeln!(self.lines.out, r#"{{"type":"dropped","lines":{lines}}}"#)?
            }
            lines => writeln!(
                self.lines.out,
                "{lines} lines of output were dropped here, as they were not read in time"
            )?,
        }
        write(&mut self.lines)
    }
}

impl Sink for LiveOutput {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        if self.alerts.is_some() {
            return Ok(());
        }
        self.lines.begin(header)
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        if let Some(alerts) = self.alerts.clone() {
            let is_news = matches!(event.body, Body::Lost(_) | Body::Exit(_));
            return if is_news {
                self.offer(true, |lines| alerts.event(&mut lines.out, analysis, event))
            } else {
                Ok(())
            };
        }
        self.offer(
            matches!(event.body, Body::Lost(_) | Body::Inspection(_)),
            |lines| lines.event(analysis, event),
        )
    }

    fn report(&mut self, analysis: &Analysis, report: &Report) -> io::Result<()> {
        match self.alerts.clone() {
            Some(alerts) => self.offer(true, |lines| {
                alerts.report(&mut lines.out, analysis, report)
            }),
            None => self.offer(true, |lines| lines.report(analysis, report)),
        }
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let has_summary = self.alerts.is_none();
        self.put(|lines| {
            if has_summary {
                lines.end(analysis)
            } else {
                Ok(())
            }
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.lines.flush()
    }
}
