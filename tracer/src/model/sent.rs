//! A signal on its way to one process, with the chain of signals that led to it.

use std::{iter, ops::Deref, sync::Arc};

use crate::trace::{
    Stamp, Tty, Who,
    event::{Handling, Origin, Outcome, Signalled},
};

const LONGEST_CHAIN: usize = 12;

pub type Signalling = Arc<Sent>;

pub struct Sent {
    pub at: Stamp,
    event: Signalled,
    /// The terminal of the target's session, even if this signal took it away.
    pub tty: Option<Tty>,
    /// The signal that the sender had just handled, or died of.
    pub because: Option<Signalling>,
}

impl Deref for Sent {
    type Target = Signalled;
    fn deref(&self) -> &Signalled {
        &self.event
    }
}

impl Sent {
    pub(super) fn new(
        at: Stamp,
        event: Signalled,
        tty: Option<Tty>,
        because: Option<Signalling>,
    ) -> Signalling {
        // Two processes can pass a signal back and forth for ever.
        let because = because.filter(|cause| cause.chain().count() < LONGEST_CHAIN);
        Arc::new(Self {
            at,
            event,
            tty,
            because,
        })
    }

    pub fn target(&self) -> Who {
        self.process.who()
    }

    pub fn sent_by(&self) -> Option<Who> {
        self.sender.map(|sender| sender.who())
    }

    /// This signal, then its cause, then the cause of that.
    pub fn chain(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |sent| sent.because.as_deref())
    }

    pub fn is_self_sent(&self) -> bool {
        self.origin == Origin::Process && self.sent_by() == Some(self.target())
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
