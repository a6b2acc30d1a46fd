//! Moments and durations in a trace.

use std::{
    fmt,
    ops::{Add, Sub},
    str::FromStr,
};

use jiff::Timestamp;

use super::{Seq, json_string};

/// Microseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

/// Microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub i64);

/// When and where an event is in the trace. Times never run backwards, so both give one order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    pub time: Time,
    pub seq: Seq,
}

impl Stamp {
    /// A moment that comes before every event of the last `span`.
    pub fn earlier_by(self, span: Span) -> Self {
        Self {
            seq: Seq(0),
            time: Time(self.time.0.saturating_sub(span.0)),
        }
    }
}

impl Time {
    pub fn timestamp(self) -> Timestamp {
        Timestamp::from_microsecond(self.0).unwrap_or(Timestamp::MAX)
    }
}

impl Span {
    pub const fn millis(count: i64) -> Self {
        Self(count * 1000)
    }

    pub fn duration(self) -> std::time::Duration {
        std::time::Duration::from_micros(self.0.try_into().unwrap_or(0))
    }
}

impl Add<Span> for Time {
    type Output = Self;
    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Add for Span {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Time {
    type Output = Span;
    fn sub(self, earlier: Self) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:.6}", self.timestamp())
    }
}

impl FromStr for Time {
    type Err = jiff::Error;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.parse::<Timestamp>()?.as_microsecond()))
    }
}

json_string!(Time, "a time in RFC 3339");

impl fmt::Display for Span {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0 / 1_000_000;
        match self.0 {
            ..1000 => out.write_str("under 1 ms"),
            1000..1_000_000 => write!(out, "{} ms", self.0 / 1000),
            _ if seconds < 120 => write!(out, "{seconds}.{} s", self.0 / 100_000 % 10),
            _ if seconds < 7200 => write!(out, "{} min", seconds / 60),
            _ => write!(out, "{} h", seconds / 3600),
        }
    }
}
