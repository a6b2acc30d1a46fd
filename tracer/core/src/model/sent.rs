//! A signal on its way to one process, with the chain of signals that led to it.

use std::{iter, ops::Deref, sync::Arc};

use rustc_hash::FxHashSet;

use super::Program;
use crate::event::{Handling, Origin, Outcome, Signal, Signalled, Span, Stamp, Tty, Who};

const LONGEST_CHAIN: usize = 12;
/// The kernel gets through a group within this.
const ONE_SENDING: Span = Span::millis(25);

pub type SharedSent = Arc<Sent>;

pub struct Sent {
    pub at: Stamp,
    event: Signalled,
    /// The terminal of the target's session, even if this signal took it away.
    pub tty: Option<Tty>,
    /// The signal that the sender had just handled, or died of.
    pub because: Option<SharedSent>,
    /// For SIGPIPE: who last had the pipe for its input.
    pub reader: Option<Who>,
    /// What the sender was running.
    pub program: Option<Arc<Program>>,
    /// Of a target that may pass the signal on: some of its live children.
    pub children: Vec<Who>,
}

impl Deref for Sent {
    type Target = Signalled;
    fn deref(&self) -> &Signalled {
        &self.event
    }
}

impl Sent {
    pub(super) fn new(at: Stamp, event: Signalled, because: Option<SharedSent>) -> Self {
        // Two processes can pass a signal back and forth for ever.
        let because = because.filter(|cause| cause.chain().count() < LONGEST_CHAIN);
        Self {
            at,
            tty: event.process.tty,
            event,
            because,
            reader: None,
            program: None,
            children: Vec::new(),
        }
    }

    pub fn target(&self) -> Who {
        self.process.who()
    }

    pub fn sent_by(&self) -> Option<Who> {
        self.sender.map(|sender| sender.who())
    }

    /// Who had it sent: the sender, or the script that ran a helper such as `kill`.
    pub fn author(&self) -> Option<Who> {
        let sender = self.sent_by()?;
        let by_helper = self
            .program
            .as_ref()
            .filter(|program| program.who == sender);
        Some(
            by_helper
                .map(|program| program.author().who)
                .filter(|author| *author != sender)
                .unwrap_or(sender),
        )
    }

    /// This signal, then its cause, then the cause of that.
    pub fn chain(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |sent| sent.because.as_deref())
    }

    pub fn is_self_sent(&self) -> bool {
        self.origin == Origin::Process && self.sent_by() == Some(self.target())
    }

    /// Whether the target's own access to the terminal, from the background, brought it.
    pub fn is_for_own_access(&self) -> bool {
        self.origin.is_background() && self.sent_by() == Some(self.target())
    }

    /// Whether a background process sent it to its own group, as `bash -i` does to wait for the
    /// terminal.
    pub fn is_request_for_terminal(&self) -> bool {
        let Some(sender) = self.sender else {
            return false;
        };
        let is_to_own_group = self.origin == Origin::Process
            && self.is_group_wide()
            && sender.pgid == self.process.pgid;
        self.signal == Signal::SIGTTIN && is_to_own_group && sender.in_background()
    }

    /// Whether the two are copies of one signal to a group.
    pub fn is_of_one_sending_with(&self, other: &Self) -> bool {
        let apart = self.at.time.max(other.at.time) - self.at.time.min(other.at.time);
        self.is_group_wide()
            && self.signal == other.signal
            && self.origin == other.origin
            && self.sent_by() == other.sent_by()
            && self.aim == other.aim
            && apart < ONE_SENDING
    }

    /// The first signal that each target got.
    pub fn first_to_each(signals: &[SharedSent]) -> Vec<SharedSent> {
        let mut targets = FxHashSet::default();
        signals
            .iter()
            .filter(|sent| targets.insert(sent.target().key()))
            .cloned()
            .collect()
    }

    /// Whether it is the hangup that the target caused by giving up its own terminal.
    pub fn is_self_inflicted(&self) -> bool {
        self.origin == Origin::Tiocnotty && self.sent_by() == Some(self.target())
    }

    /// A handler often cleans up and raises its signal again; this is the signal that it caught.
    pub fn before_reraise(&self) -> &Self {
        self.chain()
            .find(|sent| !sent.is_self_sent() || sent.because.is_none())
            .unwrap_or(self)
    }

    /// The earliest hangup in the chain.
    pub fn hangup(&self) -> Option<&Self> {
        self.chain().filter(|sent| sent.origin.is_hangup()).last()
    }

    /// Whether it was addressed to a whole group, or to everyone.
    pub fn is_group_wide(&self) -> bool {
        match self.origin {
            Origin::Process => self.aim.is_some_and(|aim| aim <= 0),
            Origin::Keyboard | Origin::OrphanedGroup | Origin::LeaderExit | Origin::Tiocnotty => {
                true
            }
            origin => origin.is_background(),
        }
    }

    /// Whether its default action is bound to follow.
    pub fn takes_effect(&self) -> bool {
        self.handling == Handling::Default && !self.blocked && self.result == Outcome::Queued
    }
}
