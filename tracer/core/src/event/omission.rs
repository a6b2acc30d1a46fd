//! Parts of a trace that its files do not hold.

use super::period::Period;

/// Something that happened while the tracer ran, or in the period asked about, and that cannot be
/// read from the recording.
#[derive(Clone, Debug, PartialEq)]
pub enum Omission {
    /// A run of the tracer stops without its `end` event, and no recorder is writing it.
    NoEnd(Place),
    /// A piece stops before the end of its header.
    CutPiece(Place),
    /// A piece has lines that cannot be parsed, for this reason.
    DamagedPiece(Place, String),
    /// Nothing can be read from a piece, for this reason.
    UnreadablePiece(Place, String),
    /// The directory lacks the piece before this one, which begins a run.
    MissingPiece(Place),
    /// Sequence numbers are missing between this piece and the next.
    MissingAfter(Place),
    /// Sequence numbers are missing within a file.
    MissingLines(Place),
    /// An event has a type or a field that may be a damaged name. The text says which.
    UnknownName(Place, String),
    /// Sequence numbers or times run backwards. The recorder never writes them so.
    OutOfOrder(Place),
    /// The older pieces are gone.
    RotatedAway(Place),
    /// The recorder ran, but could not write.
    Unwritten(Place),
    /// The recording is an export of one that had omissions.
    IncompleteSource,
    /// No recorder ran in this period.
    Unrecorded(Period, Downtime),
    /// This many further omissions could hide a finding, and are not listed.
    More(usize),
}

/// Where a recording lacks something.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Place {
    /// The name of the piece, safe to print. `None` in a recording that is one file.
    pub piece: Option<String>,
    /// From the last event before the omission to the first event after it.
    pub period: Period,
}

/// How a time with no recorder lies to the runs of a recording.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Downtime {
    /// Before the command of `tracer run` began. It had no processes yet.
    BeforeCommand,
    BeforeStart,
    /// Between two runs, in a period that was asked about.
    WithinPeriod,
    /// Between two runs, when no period was asked about.
    BetweenRuns,
    /// After the `end` event of the last run.
    AfterEnd,
}

impl Omission {
    /// The name in JSON.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::NoEnd(_) => "no-end",
            Self::CutPiece(_) => "cut-piece",
            Self::DamagedPiece(..) => "damaged-piece",
            Self::UnreadablePiece(..) => "unreadable-piece",
            Self::MissingPiece(_) => "missing-piece",
            Self::MissingAfter(_) => "missing-events",
            Self::MissingLines(_) => "missing-lines",
            Self::UnknownName(..) => "unknown-name",
            Self::OutOfOrder(_) => "out-of-order",
            Self::RotatedAway(_) => "rotated-away",
            Self::Unwritten(_) => "unwritten",
            Self::IncompleteSource => "incomplete-source",
            Self::Unrecorded(..) => "not-recorded",
            Self::More(_) => "more",
        }
    }

    /// A whole sentence that says how to get a trace without this omission.
    pub fn remedy(&self) -> &'static str {
        match self {
            Self::NoEnd(_) | Self::MissingLines(_) | Self::OutOfOrder(_) => {
                "Use the whole file as the tracer wrote it, or record again."
            }
            Self::CutPiece(_)
            | Self::DamagedPiece(..)
            | Self::UnreadablePiece(..)
            | Self::MissingPiece(_)
            | Self::MissingAfter(_)
            | Self::More(_) => {
                "Restore the pieces from a copy, or choose another period with --since and --until."
            }
            Self::UnknownName(..) => "Upgrade tracer, or use a copy that is not damaged.",
            Self::RotatedAway(_) => {
                "Ask about a later time with --since, or record with a larger --max-size."
            }
            Self::Unwritten(_) => {
                "Make room on the disk, and choose another period with --since and --until."
            }
            Self::IncompleteSource => "Replay the original recording to see what it lacks.",
            Self::Unrecorded(..) => "Choose a period that was recorded, with --since and --until.",
        }
    }

    /// False if the omission is worth saying, but is no reason to doubt a result.
    pub fn could_hide_finding(&self) -> bool {
        use Downtime::{AfterEnd, BeforeCommand, BetweenRuns};

        !matches!(
            self,
            Self::Unrecorded(_, BeforeCommand | BetweenRuns | AfterEnd)
        )
    }

    pub fn place_mut(&mut self) -> Option<&mut Place> {
        match self {
            Self::NoEnd(place)
            | Self::CutPiece(place)
            | Self::DamagedPiece(place, _)
            | Self::UnreadablePiece(place, _)
            | Self::MissingPiece(place)
            | Self::MissingAfter(place)
            | Self::MissingLines(place)
            | Self::UnknownName(place, _)
            | Self::OutOfOrder(place)
            | Self::RotatedAway(place)
            | Self::Unwritten(place) => Some(place),
            Self::IncompleteSource | Self::Unrecorded(..) | Self::More(_) => None,
        }
    }
}
