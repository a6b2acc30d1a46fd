//! Parts of a trace that its files do not hold.

use std::fmt;

/// Something that happened while the tracer ran, or in the period asked about, and that cannot be
/// read from the recording.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Omission {
    /// A run of the tracer stops without its `end` event, and no recorder is writing it.
    NoEnd,
}

impl Omission {
    /// The name in JSON.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::NoEnd => "no-end",
        }
    }

    /// A whole sentence that says how to get a trace without this omission.
    pub fn remedy(&self) -> &'static str {
        match self {
            Self::NoEnd => "Use the whole file, or record again.",
        }
    }
}

/// A whole sentence that says what is missing.
impl fmt::Display for Omission {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoEnd => out.write_str("The recording has no end."),
        }
    }
}
