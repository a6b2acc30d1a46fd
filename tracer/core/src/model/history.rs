//! What has happened to a process, in bounded memory.
//!
//! Old steps are dropped, but never the newest of its kind. So a flood of one signal cannot hide
//! another, and "did it get SIGTERM since then?" has an exact answer however busy the process was.

use std::{collections::VecDeque, mem, sync::Arc};

use super::{Sent, SharedSent};
use crate::event::{BindError, Errno, Outcome, Pgid, Pid, Signal, Stamp, Tty, Who};

const KEPT: usize = 24;

#[derive(Clone)]
pub enum Step {
    Got(SharedSent),
    /// It sent this because of a signal that it got.
    Passed(SharedSent),
    /// A `kill` aimed at it failed with EPERM.
    PermissionDenied {
        signal: Signal,
        by: Who,
        uid: u32,
    },
    HandoverFailed(Errno),
    AddressInUse(Arc<BindError>),
    /// A handler ran.
    Caught(Signal),
    /// It took a blocked signal with `sigwait` or from a signalfd.
    Took(Signal),
    Stopped(Option<SharedSent>),
    Continued(SharedSent),
    Discarded(Signal),
    Moved {
        from: Pgid,
        to: Pgid,
        by: Option<Who>,
    },
    Detached {
        from: Pgid,
        tty: Option<Tty>,
    },
    Adopted {
        from: Who,
        to: Pid,
    },
    /// A read or a write on its terminal failed.
    Refused {
        write: bool,
    },
}

impl Step {
    /// Whether a later `other` makes this one dispensable.
    fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            // A copy that merged with a pending signal must not push out the one that acts.
            (Self::Got(one), Self::Got(other)) => {
                one.signal == other.signal
                    && (one.result == Outcome::Queued) == (other.result == Outcome::Queued)
            }
            (Self::Caught(one), Self::Caught(other))
            | (Self::Took(one), Self::Took(other))
            | (Self::Discarded(one), Self::Discarded(other)) => one == other,
            _ => mem::discriminant(self) == mem::discriminant(other),
        }
    }
}

#[derive(Clone)]
pub(super) struct Entry {
    pub at: Stamp,
    pub what: Step,
    /// The newest like step that has been dropped in favour of this one.
    pub replaces: Option<Stamp>,
}

#[derive(Clone, Default)]
pub struct History {
    entries: VecDeque<Entry>,
}

impl History {
    pub(super) fn note(&mut self, at: Stamp, what: Step) {
        self.entries.push_back(Entry {
            at,
            what,
            replaces: None,
        });
        if self.entries.len() > KEPT {
            self.drop_oldest_repeat();
        }
    }

    fn drop_oldest_repeat(&mut self) {
        for old in 0..self.entries.len() {
            let mut later = old + 1..self.entries.len();
            if let Some(new) =
                later.find(|new| self.entries[old].what.is_like(&self.entries[*new].what))
            {
                self.entries[new].replaces = Some(self.entries[old].at);
                self.entries.remove(old);
                return;
            }
        }
    }

    pub(super) fn newest_first(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().rev()
    }

    /// The signals sent to it that are still kept, newest first.
    pub fn received(&self) -> impl Iterator<Item = &SharedSent> {
        self.newest_first().filter_map(|entry| match &entry.what {
            Step::Got(sent) => Some(sent),
            _ => None,
        })
    }

    /// What it sent to others because of this signal, oldest first.
    pub fn relays_of(&self, cause: &Sent) -> Vec<SharedSent> {
        let is_relay = |sent: &Sent| {
            sent.because
                .as_ref()
                .is_some_and(|because| because.at == cause.at)
        };
        let relays = self.entries.iter().filter_map(|entry| match &entry.what {
            Step::Passed(sent) if is_relay(sent) => Some(sent.clone()),
            _ => None,
        });
        relays.collect()
    }

    /// Names who made its last move, unless that is known. Returns the group that it left.
    pub(super) fn credit_move(&mut self, mover: Who) -> Option<Pgid> {
        for entry in self.entries.iter_mut().rev() {
            if let Step::Moved { from, by, .. } = &mut entry.what {
                if by.is_some() {
                    return None;
                }
                *by = Some(mover);
                return Some(*from);
            }
        }
        None
    }

    /// Oldest first, for telling a story. Some may be missing, so a rule asks a `HistoryQuery` instead.
    pub fn excerpt(&self) -> impl Iterator<Item = (Stamp, &Step)> {
        self.entries.iter().map(|entry| (entry.at, &entry.what))
    }

    pub fn has_dropped_steps(&self) -> bool {
        self.entries.iter().any(|entry| entry.replaces.is_some())
    }
}
