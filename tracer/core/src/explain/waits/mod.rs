//! Who waits for whom, from an inspection.
//!
//! `graph` lists what could wake each thread. `deadlock` finds the threads that only each other could
//! wake. `walk` follows the `leads` of one process to their ends, and `chain` concludes. Nothing is
//! shortened before that, so no limit can hide the process that matters.

mod chain;
mod clues;
mod cures;
mod deadlock;
mod graph;
mod leads;
mod stall;
#[cfg(test)]
mod tests;
mod walk;

use schemars::JsonSchema;
use serde::Serialize;

use super::Certainty;
use crate::event::Who;

pub use self::{
    chain::{Chain, Step},
    clues::Clue,
    graph::{Graph, Holder, Interest, Node, Reason, Waker},
    stall::Stall,
};

/// The state at the end of a chain of waits. Of several ends the first in this list wins, so a stall
/// is claimed only when no end has hope.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum WaitState {
    /// It uses the processor or moves data.
    Working,
    /// It waits for clients, or for files to change.
    Serving,
    /// It waits for a lock or an answer from outside the tree that was asked about.
    Blocked,
    /// Only a timer will wake it.
    Sleeping,
    /// Nothing that can be seen says what would wake it.
    Unknown,
    Deadlocked,
    /// A signal, a debugger or the freezer holds it.
    Stopped,
    /// It is a leftover that holds the awaited stream, and writes nothing to it.
    OutputHeld,
    /// It waits for a terminal or for its stdin, and nobody is writing.
    WantsInput,
    Ended,
}

impl WaitState {
    /// Whether it would last until somebody steps in.
    pub fn is_stall(self) -> bool {
        matches!(
            self,
            Self::Deadlocked | Self::Stopped | Self::OutputHeld | Self::WantsInput
        )
    }
}

/// What a process is doing, in one word.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "WaitVerdict")]
pub struct Verdict {
    pub state: WaitState,
    /// `seen` or `inferred`.
    pub certainty: Certainty,
    /// The process at which the chain ends.
    pub process: Who,
}
