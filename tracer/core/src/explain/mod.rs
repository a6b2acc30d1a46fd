//! Conclusions that are drawn from the model, as values. `words` makes sentences of them.

pub mod account;
pub(crate) mod cure;
pub mod deaths;
mod exits;
pub mod leftovers;
mod requests;
pub mod signals;
pub mod terminal;
pub mod units;
pub mod waits;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::{
    cure::{Cure, Holdup, Resumption, is_job_shell, is_stopped_job},
    deaths::death,
    exits::{LONGEST_SHUTDOWN, exit_cause, exit_cause_of, was_fatal, was_terminated},
    leftovers::survivors,
    requests::leftover_check,
    signals::fate,
    units::{stop_behind, unit_stop},
};

/// How a statement is known. A conclusion is as certain as the weakest that it rests on.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Certainty {
    /// The trace lacks the facts.
    Unknown,
    /// It fits the facts, but something else could fit them too.
    Inferred,
    /// The kernel reported it.
    #[default]
    Seen,
}

#[derive(Clone)]
pub struct Conclusion<T> {
    pub what: T,
    pub certainty: Certainty,
    pub cure: Option<Cure>,
}

#[cfg(test)]
mod tests;
