//! The stretch of a recording that somebody asks about.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Span, Time};

/// Both ends are part of it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Period {
    #[serde(skip_serializing_if = "is_open")]
    pub from: Time,
    #[serde(skip_serializing_if = "is_open")]
    pub until: Time,
}

fn is_open(end: &Time) -> bool {
    matches!(end.0, i64::MIN | i64::MAX)
}

impl Default for Period {
    fn default() -> Self {
        Self {
            from: Time(i64::MIN),
            until: Time(i64::MAX),
        }
    }
}

impl Period {
    pub fn contains(self, time: Time) -> bool {
        (self.from..=self.until).contains(&time)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.from <= other.until && other.from <= self.until
    }

    pub fn shared_with(self, other: Self) -> Self {
        Self {
            from: self.from.max(other.from),
            until: self.until.min(other.until),
        }
    }

    pub fn widened(self, before: Span, after: Span) -> Self {
        Self {
            from: self.from + Span(-before.0),
            until: self.until + after,
        }
    }
}
