//! Where System V, 4.2BSD or HP-UX would have acted otherwise than Linux did.
//!
//! The old systems are as David Lennert describes them in "A System V Compatible Implementation of
//! 4.2BSD Job Control" (1986). Each point is judged alone, from the state that Linux had.

mod bsd42;
mod detect;
mod hpux;
mod point;
mod sysv;

use std::collections::VecDeque;

use schemars::JsonSchema;
use serde::Serialize;

use self::point::Point;
use crate::{
    event::{Body, Event, Seq, Span, Stamp, Time, Who},
    model::Model,
};

/// What an exit leads to is reported after it, and within this time.
const AFTERMATH: Span = Span::millis(100);

#[derive(Clone, Copy)]
pub enum System {
    Sysv,
    Bsd42,
    Hpux,
}

impl System {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sysv => "System V",
            Self::Bsd42 => "4.2BSD",
            Self::Hpux => "HP-UX",
        }
    }

    fn judge(self, point: &Point) -> Option<Verdict> {
        match self {
            Self::Sysv => sysv::judge(point),
            Self::Bsd42 => bsd42::judge(point),
            Self::Hpux => hpux::judge(point),
        }
    }
}

/// What the other system would have done, and its rule.
type Verdict = (String, &'static str);

#[derive(Serialize, JsonSchema)]
pub struct Difference {
    /// The topic, such as `stopped-orphan`.
    pub rule: &'static str,
    pub time: Time,
    /// The event at which the systems part.
    pub seq: Seq,
    pub process: Who,
    /// What happened.
    pub linux: String,
    /// What the other system would have done.
    pub other: String,
    /// That system's rule.
    pub because: &'static str,
}

pub struct Comparison {
    system: System,
    waiting: VecDeque<(Stamp, Point)>,
}

impl Comparison {
    pub fn new(system: System) -> Self {
        Self {
            system,
            waiting: VecDeque::new(),
        }
    }

    /// Call it before the model sees the event.
    pub fn observe(&mut self, model: &Model, event: &Event) {
        if let Body::Signal(signal) = &event.body {
            self.waiting
                .iter_mut()
                .for_each(|(_, point)| point.note(signal));
        }
        self.waiting.extend(
            detect::points(model, &event.body)
                .into_iter()
                .map(|point| (event.stamp(), point)),
        );
    }

    /// The differences whose aftermath is known by `now`.
    pub fn ready(&mut self, now: Time) -> Vec<Difference> {
        let count = self
            .waiting
            .iter()
            .take_while(|(at, _)| now - at.time > AFTERMATH)
            .count();
        let difference = |(at, point): (Stamp, Point)| {
            let (other, because) = self.system.judge(&point)?;
            Some(Difference {
                rule: point.rule(),
                time: at.time,
                seq: at.seq,
                process: point.who,
                linux: point.linux(),
                other,
                because,
            })
        };
        self.waiting.drain(..count).filter_map(difference).collect()
    }
}
