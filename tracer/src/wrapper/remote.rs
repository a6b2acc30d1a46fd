//! The collector, as the front knows it. It may be stopped or dead, so no call waits for it long.

use std::{
    os::{
        fd::{AsFd, BorrowedFd},
        unix::process::ExitStatusExt,
    },
    time::Duration,
};

use super::{
    TRACER_FAILED,
    link::{Link, Report},
    signals::{await_input, has_input},
};
use crate::{
    event::{Pid, Signal},
    os::sys::{self, Handle},
    text,
};

/// A collector that is well reports an event in a tenth of this time.
const REPORT_LIMIT: Duration = Duration::from_millis(100);
/// Enough for a collector that is starting to let go of the recording.
const CANCEL_LIMIT: Duration = Duration::from_millis(500);

pub struct Collector {
    link: Link,
    /// Its pid, unless it came through sudo.
    pub child: Option<Pid>,
    handle: Option<Handle>,
    sent_to_everyone: Vec<Signal>,
    /// What to say about it, if it has died.
    death: Option<String>,
    pub is_ready: bool,
    /// Its exit status, once it has finished or died.
    pub verdict: Option<u8>,
}

impl Collector {
    pub fn new(link: Link, child: Option<Pid>) -> Self {
        Self {
            link,
            child,
            handle: child.and_then(|child| Handle::open(child).ok()),
            sent_to_everyone: Vec::new(),
            death: None,
            is_ready: false,
            verdict: None,
        }
    }

    /// What to wait on for its next report, if one can come.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.verdict.is_none().then(|| self.link.as_fd())
    }

    /// Takes in what it has reported so far.
    pub fn listen(&mut self) {
        while self.descriptor().is_some_and(has_input) {
            match self.link.receive() {
                Some(Report::Ready(pid)) => {
                    self.is_ready = true;
                    self.handle = Handle::open(pid).ok();
                }
                Some(Report::SentToEveryone(signal)) => self.sent_to_everyone.push(signal),
                Some(Report::Verdict(status)) => self.verdict = Some(status),
                None => self.note_death(),
            }
        }
    }

    fn note_death(&mut self) {
        self.verdict = Some(TRACER_FAILED);
        let signal = self
            .child
            .and_then(|child| sys::wait(child, 0).ok()?.signal());
        let cause = signal.map_or_else(String::new, |signal| {
            format!(" of {}", Signal(signal as u32))
        });
        let result = if self.is_ready {
            "the trace is incomplete"
        } else {
            "the command was not started"
        };
        self.death = Some(format!("the collector died{cause}, so {result}"));
    }

    /// Says so if it has died. A write to stderr can block, so call this after the command's end.
    pub fn tell_of_death(&self) {
        self.death.iter().for_each(|death| text::tell(death));
    }

    /// True if the probes saw that the signal came from a `kill(-1, …)`.
    pub fn saw_sent_to_everyone(&mut self, signal: Signal) -> bool {
        loop {
            self.listen();
            if let Some(index) = self.sent_to_everyone.iter().position(|s| *s == signal) {
                self.sent_to_everyone.swap_remove(index);
                return true;
            }
            let has_more = |link| await_input(&[link], Some(REPORT_LIMIT)).unwrap_or(false);
            if !self.descriptor().is_some_and(has_more) {
                return false;
            }
        }
    }

    fn signal(&self, signal: Signal) {
        if let Some(handle) = &self.handle {
            handle.signal(signal);
        }
    }

    /// A collector that is stopped would never give its verdict.
    pub fn resume(&self) {
        self.signal(Signal::SIGCONT);
    }

    /// Ends a collector whose command will never run.
    pub fn cancel(&self) {
        self.link.cancel();
        self.signal(Signal::SIGTERM);
        self.resume();
        _ = await_input(&[self.link.as_fd()], Some(CANCEL_LIMIT));
    }
}
