//! Small programs that each cause one job-control situation, or its nearest innocent look-alike.
//!
//! `sample NAME` runs one. Each asserts that the kernel did what it is about.

mod cases;
pub mod kit;

pub use cases::{all, trainer};

/// The argument with which a sample runs [`trainer`] as a new program.
pub const TRAINER: &str = "--trainer";

pub struct Sample {
    pub name: &'static str,
    /// The kind of finding that it causes, or comes close to causing.
    pub kind: &'static str,
    /// Every finding that is not routine, as `severity kind/cause culprit > subjects`.
    pub expected: &'static [&'static str],
    pub run: fn(),
}

impl Sample {
    pub fn is_innocent(&self) -> bool {
        !self.expected.iter().any(|finding| finding.contains(self.kind))
    }
}
