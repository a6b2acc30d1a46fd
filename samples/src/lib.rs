//! Small programs that each cause one job-control situation, or its nearest innocent look-alike.
//!
//! `sample NAME` runs one. Each asserts that the kernel did what it is about.

mod cases;
pub mod kit;

pub use cases::{all, trainer};

/// The argument with which a sample runs [`trainer`] as a new program.
pub const TRAINER: &str = "--trainer";

/// The name that a sample takes when it is over, and ends what it started.
pub const SWEEPER: &str = "sweeper";

pub struct Sample {
    pub name: &'static str,
    /// The kind of finding that it causes, or comes close to causing.
    pub kind: &'static str,
    /// Its findings, as `severity kind/cause culprit > subjects`. Routine ones have `routine` for
    /// their severity, and are listed only if they are of its own kind.
    pub expected: &'static [&'static str],
    pub run: fn(),
}

impl Sample {
    pub fn is_innocent(&self) -> bool {
        !self
            .expected
            .iter()
            .any(|finding| finding.contains(self.kind) && !finding.starts_with("routine"))
    }
}
