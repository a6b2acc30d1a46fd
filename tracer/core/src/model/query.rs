//! Questions about a process's past. "No" is a claim, so it is given only with proof.

use super::{Model, Process, Sent, SharedSent, Step};
use crate::event::{Errno, Observable, Pgid, Signal, SignalSet, Span, Stamp, Who};

/// The probes count repeats in place of reporting them for at most this long.
const FOLDING: Span = Span::millis(400);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer<T> {
    Yes(T),
    No,
    /// Events were lost, the trace began too late, its source cannot see signals, or the step may have
    /// been dropped.
    Unknown,
}

impl<T> Answer<T> {
    pub fn is_yes(&self) -> bool {
        matches!(self, Self::Yes(_))
    }

    pub fn is_no(&self) -> bool {
        matches!(self, Self::No)
    }

    pub fn yes(self) -> Option<T> {
        match self {
            Self::Yes(found) => Some(found),
            _ => None,
        }
    }
}

/// How a process came to act on a signal itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Handled {
    Caught(Stamp),
    Took(Stamp),
}

impl Handled {
    pub fn at(self) -> Stamp {
        let (Self::Caught(at) | Self::Took(at)) = self;
        at
    }
}

/// What the model knows of one process after one moment. Each answer is the newest that fits.
#[derive(Clone, Copy)]
pub struct HistoryQuery<'a> {
    process: Option<&'a Process>,
    since: Stamp,
    /// The trace has every event of the process from then on.
    whole: bool,
}

/// What a question makes of one step.
enum Fit<T> {
    Found(T),
    /// Not this one, but one that it has replaced might have fitted.
    Close,
    Unrelated,
}

impl Model {
    pub fn history_since(&self, who: Who, since: Stamp) -> HistoryQuery<'_> {
        let process = self.find(who);
        let whole = process.is_some_and(|process| {
            let from = since.max(process.born.unwrap_or_default());
            process.first_seen <= from
                && !self.has_gap_since(from)
                && self.can_observe(Observable::Signals)
        });
        HistoryQuery {
            process,
            since,
            whole,
        }
    }

    /// Over the whole life of a process.
    pub fn history_of(&self, who: Who) -> HistoryQuery<'_> {
        self.history_since(who, Stamp::default())
    }

    /// Whether this signal reached a handler, `sigwait` or a signalfd.
    pub fn handled(&self, sent: &Sent) -> Answer<Handled> {
        let answer = self
            .history_since(sent.target(), sent.at)
            .handled(sent.signal);
        if !answer.is_no() {
            return answer;
        }
        let captured = SignalSet::CAPTURED.contains(sent.signal);
        let takes_seen = self.can_observe(Observable::TakenSignals)
            && self.last_skip < sent.at
            && self
                .find(sent.target())
                .is_some_and(|target| !target.compat);
        let before = self.history_of(sent.target()).handled(sent.signal).yes();
        let maybe_folded = before.is_some_and(|before| sent.at.time - before.at().time < FOLDING);
        if !captured || sent.blocked && !takes_seen || maybe_folded {
            Answer::Unknown
        } else {
            Answer::No
        }
    }
}

impl<'a> HistoryQuery<'a> {
    fn find<T>(self, fit: impl Fn(Stamp, &'a Step) -> Fit<T>) -> Answer<T> {
        let mut whole = self.whole;
        let entries = self
            .process
            .into_iter()
            .flat_map(|process| process.history.newest_first());
        for entry in entries.take_while(|entry| entry.at > self.since) {
            match fit(entry.at, &entry.what) {
                Fit::Found(found) => return Answer::Yes(found),
                Fit::Close => whole &= entry.replaces.is_none_or(|dropped| dropped <= self.since),
                Fit::Unrelated => {}
            }
        }
        if whole { Answer::No } else { Answer::Unknown }
    }

    /// Was it sent one of these signals?
    pub fn got(self, signals: impl Fn(Signal) -> bool) -> Answer<&'a SharedSent> {
        self.got_such(signals, |_| true)
    }

    /// The same, of a sending that passes a test.
    pub fn got_such(
        self,
        signals: impl Fn(Signal) -> bool,
        test: impl Fn(&Sent) -> bool,
    ) -> Answer<&'a SharedSent> {
        self.find(|_, what| match what {
            Step::Got(sent) if signals(sent.signal) && test(sent) => Fit::Found(sent),
            Step::Got(sent) if signals(sent.signal) => Fit::Close,
            _ => Fit::Unrelated,
        })
    }

    pub fn handled(self, signal: Signal) -> Answer<Handled> {
        self.find(|at, what| match what {
            Step::Caught(caught) if *caught == signal => Fit::Found(Handled::Caught(at)),
            Step::Took(taken) if *taken == signal => Fit::Found(Handled::Took(at)),
            _ => Fit::Unrelated,
        })
    }

    /// Did it handle this signal twice or more?
    pub fn handled_twice(self, signal: Signal) -> Answer<()> {
        let latest = match self.handled(signal) {
            Answer::Yes(latest) => latest.at(),
            Answer::No => return Answer::No,
            Answer::Unknown => return Answer::Unknown,
        };
        self.find(|at, what| match what {
            Step::Caught(one) | Step::Took(one) if *one == signal && at < latest => Fit::Found(()),
            Step::Caught(one) | Step::Took(one) if *one == signal => Fit::Close,
            _ => Fit::Unrelated,
        })
    }

    pub fn stopped(self) -> Answer<Stamp> {
        self.find(|at, what| {
            if let Step::Stopped(_) = what {
                Fit::Found(at)
            } else {
                Fit::Unrelated
            }
        })
    }

    /// The signal behind the stop that it was in at `moment`.
    pub fn stopped_at(self, moment: Stamp) -> Answer<&'a SharedSent> {
        let last_change = self.find(|at, what| match what {
            Step::Stopped(_) | Step::Continued(_) if at >= moment => Fit::Close,
            Step::Stopped(cause) => Fit::Found(cause.as_ref().map_or(Answer::Unknown, Answer::Yes)),
            Step::Continued(_) => Fit::Found(Answer::No),
            _ => Fit::Unrelated,
        });
        match last_change {
            Answer::Yes(answer) => answer,
            Answer::No => Answer::No,
            Answer::Unknown => Answer::Unknown,
        }
    }

    pub fn continued(self) -> Answer<&'a SharedSent> {
        self.find(|_, what| {
            if let Step::Continued(sent) = what {
                Fit::Found(sent)
            } else {
                Fit::Unrelated
            }
        })
    }

    /// Did a read or a write on its terminal fail?
    pub fn refused(self) -> Answer<Stamp> {
        self.find(|at, what| {
            if let Step::Refused { .. } = what {
                Fit::Found(at)
            } else {
                Fit::Unrelated
            }
        })
    }

    pub fn discarded(self, signal: Signal) -> Answer<Stamp> {
        self.find(|at, what| match what {
            Step::Discarded(discarded) if *discarded == signal => Fit::Found(at),
            _ => Fit::Unrelated,
        })
    }

    /// Did somebody try to signal it, without the right to?
    pub fn signal_was_refused(self) -> Answer<Stamp> {
        self.find(|at, what| match what {
            Step::PermissionDenied { .. } => Fit::Found(at),
            _ => Fit::Unrelated,
        })
    }

    /// Did its `tcsetpgrp` fail?
    pub fn failed_handover(self) -> Answer<Errno> {
        self.find(|_, what| match what {
            Step::HandoverFailed(error) => Fit::Found(*error),
            _ => Fit::Unrelated,
        })
    }

    /// Did it lose a parent before `moment`?
    pub fn adopted_before(self, moment: Stamp) -> Answer<Stamp> {
        self.find(|at, what| match what {
            Step::Adopted { .. } if at < moment => Fit::Found(at),
            Step::Adopted { .. } => Fit::Close,
            _ => Fit::Unrelated,
        })
    }

    /// Is it, or was it, in this group?
    pub fn was_in(self, pgid: Pgid) -> Answer<()> {
        if self.process.is_some_and(|process| process.pgid == pgid) {
            return Answer::Yes(());
        }
        self.find(|_, what| match what {
            Step::Moved { from, .. } | Step::Detached { from, .. } if *from == pgid => {
                Fit::Found(())
            }
            Step::Moved { .. } | Step::Detached { .. } => Fit::Close,
            _ => Fit::Unrelated,
        })
    }
}
