//! Small programs that each cause one job-control situation, or its nearest innocent look-alike.
//!
//! `sample NAME` runs one. Each asserts that the kernel did what it is about. `sample NAME --cured`
//! does what the first hint says, and asserts that the trouble is gone.

mod cases;
pub mod kit;
mod roles;

pub use cases::all;
pub use roles::{ROLE, play};

/// The argument that has a sample apply its cure.
pub const CURED: &str = "--cured";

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
