//! What the live driver needs of a source of events.

use std::os::fd::BorrowedFd;

use anyhow::Result;

use super::{clock::Clock, queue::EventQueue};
use crate::event::{Body, Time};

/// May change an event, and says whether it belongs in the trace.
pub type Keep<'a> = &'a mut dyn FnMut(&mut Body) -> bool;

/// A source is made together with its header, and with a snapshot in its queue.
pub trait Source {
    fn clock(&self) -> Clock;

    /// The driver takes the events from here, and adds its own.
    fn queue(&mut self) -> &mut EventQueue;

    /// Moves one batch of what has happened into the queue. True if nothing is left.
    fn drain(&mut self, keep: Keep<'_>) -> Result<bool>;

    /// A decision is about to be made. A source that only looks now and then does so at the next
    /// `drain`.
    fn refresh(&mut self) {}

    /// It becomes readable when `drain` has work to do.
    fn descriptor(&self) -> BorrowedFd<'_>;

    /// When `drain` has work to do even if the descriptor stays quiet.
    fn due(&self) -> Option<Time>;

    /// Queues what it still owes. The driver has drained it.
    fn finish(&mut self) -> Result<()>;

    /// Gives back what it took from the kernel. With `is_awaited` false it may take its time.
    fn close(self: Box<Self>, is_awaited: bool);
}
