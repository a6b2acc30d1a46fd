//! What a recording lacks, in words and in local time.

use std::fmt;

use jiff::tz::TimeZone;

use crate::event::{
    Time,
    omission::{Downtime, Omission, Place},
    period::Period,
};

/// The local date and time, as `--since` takes them.
fn dated(time: Time) -> impl fmt::Display {
    TimeZone::system()
        .to_datetime(time.timestamp())
        .strftime("%Y-%m-%d %H:%M:%S%.3f")
}

/// A sentence with the times, after a space. It is empty if neither time is known.
fn when(place: &Place) -> String {
    let (Period { from, until }, open) = (place.period, Period::default());
    let times = match (from != open.from, until != open.until) {
        (true, true) => format!("from {} to {}", dated(from), dated(until)),
        (true, false) => format!("after {}", dated(from)),
        (false, true) => format!("before {}", dated(until)),
        (false, false) => return String::new(),
    };
    format!(" This affects the time {times}.")
}

/// Shows as whole sentences that say what is missing.
pub struct Missing<'a>(pub &'a Omission);

impl fmt::Display for Missing<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut tell = |place: &Place, what: &str| {
            write!(
                out,
                "{} {what}.{}",
                place.piece.as_deref().unwrap_or("The recording"),
                when(place)
            )
        };
        match self.0 {
            Omission::NoEnd(place) => tell(
                place,
                "has no end. It was cut short, or it goes on in another piece, so its last \
                 moments may be missing",
            ),
            Omission::CutPiece(place) => tell(
                place,
                "was cut short at its start, so its events are missing",
            ),
            Omission::DamagedPiece(place, cause) => tell(place, &format!("is damaged ({cause})")),
            Omission::UnreadablePiece(place, cause) => {
                tell(place, &format!("cannot be read ({cause})"))
            }
            Omission::MissingPiece(place) => tell(place, "comes after a piece that is missing"),
            Omission::MissingAfter(place) => {
                tell(place, "was cut short, or the piece after it was removed")
            }
            Omission::MissingLines(place) => tell(place, "lacks some of its lines"),
            Omission::UnknownName(place, name) => tell(
                place,
                &format!("has the unknown {name}. It is damaged, or a newer tracer wrote it"),
            ),
            Omission::OutOfOrder(place) => tell(
                place,
                "is out of order. Its time runs backwards, or its event numbers do",
            ),
            Omission::RotatedAway(place) => write!(
                out,
                "The start of the recording has rotated away. The older pieces are gone.{}",
                when(place)
            ),
            Omission::Unwritten(place) => write!(
                out,
                "The recorder could not write some events. Its disk was full or failed.{}",
                when(place)
            ),
            Omission::IncompleteSource => {
                out.write_str("The recording was exported from one that was not complete.")
            }
            Omission::Unrecorded(period, Downtime::BeforeCommand | Downtime::BeforeStart) => {
                write!(
                    out,
                    "The period starts before the recording. The recording begins only \
                 at {}.",
                    dated(period.until)
                )
            }
            Omission::Unrecorded(period, Downtime::AfterEnd) => write!(
                out,
                "Nothing later was recorded: the recording ends at {}.",
                dated(period.from)
            ),
            Omission::Unrecorded(period, Downtime::WithinPeriod | Downtime::BetweenRuns) => write!(
                out,
                "Nothing was recorded from {} to {}.",
                dated(period.from),
                dated(period.until)
            ),
            Omission::More(count) => write!(out, "The recording has more such faults: {count}."),
        }
    }
}
