//! Works out what a recording lacks of the period that was asked about.

use crate::{
    event::{
        Body, Header, Time,
        omission::{Downtime, Omission},
        period::Period,
    },
    limits::LONGEST_WAIT,
    recording::reader::Item,
};

/// Further omissions are only counted.
const MOST_LISTED: usize = 20;

pub struct Coverage {
    asked: Period,
    header: Header,
    /// The present run has had an event.
    has_begun: bool,
    has_ended: bool,
    latest: Option<Time>,
    unrecorded: Vec<Omission>,
}

impl Coverage {
    pub fn new(asked: Period) -> Self {
        Self {
            asked,
            header: Header::default(),
            has_begun: false,
            has_ended: false,
            latest: None,
            unrecorded: Vec::new(),
        }
    }

    pub fn observe(&mut self, item: &Item) {
        let event = match item {
            Item::Event(event) => event,
            Item::Header(header) => {
                self.header = (**header).clone();
                self.has_begun = false;
                self.has_ended = false;
                return;
            }
        };
        // An export of a period has events outside it only as causes.
        let kept = self.header.period;
        let time = event.time.max(kept.from).min(kept.until);
        if !std::mem::replace(&mut self.has_begun, true) {
            match self.latest {
                None => self.begin(time),
                Some(from) => self.resume(Period { from, until: time }),
            }
        }
        self.latest = Some(time);
        self.has_ended = matches!(event.body, Body::End(_));
    }

    fn begin(&mut self, start: Time) {
        let Period { from, until } = self.asked;
        let has_since = from != Period::default().from;
        if until >= start && !(has_since && from < start) {
            return;
        }
        let is_command = self.header.command.is_some() && self.header.period.from < start;
        let downtime = if is_command {
            Downtime::BeforeCommand
        } else {
            Downtime::BeforeStart
        };
        let period = Period { from, until: start };
        self.unrecorded.push(Omission::Unrecorded(period, downtime));
    }

    fn resume(&mut self, gap: Period) {
        let shared = gap.shared_with(self.asked);
        let is_asked = gap.from < self.asked.until && self.asked.from < gap.until;
        if !is_asked || gap.from >= gap.until {
            return;
        }
        let downtime = if self.asked == Period::default() {
            Downtime::BetweenRuns
        } else {
            Downtime::WithinPeriod
        };
        self.unrecorded.push(Omission::Unrecorded(shared, downtime));
    }

    fn after_end(&self) -> Option<Omission> {
        let end = self.latest.filter(|_| self.has_ended)?;
        let Period { from, until } = self.asked;
        // `--since` alone asks about the time up to now. For `run` that means up to its end.
        let has_until = until != Period::default().until;
        let is_to_the_end = !has_until && self.header.command.is_some() && from <= end;
        if self.asked == Period::default() || until <= end || is_to_the_end {
            return None;
        }
        let period = Period { from: end, until };
        Some(Omission::Unrecorded(period, Downtime::AfterEnd))
    }

    /// A finding in the period can rest on events a little outside it. Each run starts afresh, so
    /// what is missing before a run matters only within the period itself.
    fn bears_on_period(&self, omission: &mut Omission) -> bool {
        let mut needed = self.asked.widened(LONGEST_WAIT, LONGEST_WAIT);
        if let Omission::RotatedAway(_) | Omission::NoEnd(_) | Omission::MissingPiece(_) = omission
        {
            needed.from = self.asked.from;
        }
        omission.place_mut().is_none_or(|place| {
            place.period.until > needed.from && place.period.from <= needed.until
        })
    }

    /// Adds the unrecorded times to those of the reader's omissions that bear on the period.
    pub fn finish(mut self, mut omissions: Vec<Omission>) -> Vec<Omission> {
        omissions.retain_mut(|omission| self.bears_on_period(omission));
        // The recorder may well have run before the first event, if the older pieces are gone.
        if matches!(omissions.first(), Some(Omission::RotatedAway(_))) {
            self.unrecorded.retain(|omission| {
                !matches!(
                    omission,
                    Omission::Unrecorded(_, Downtime::BeforeCommand | Downtime::BeforeStart)
                )
            });
        }
        let after_end = self.after_end();
        let (mut holes, harmless): (Vec<_>, Vec<_>) = omissions
            .into_iter()
            .chain(self.unrecorded)
            .chain(after_end)
            .partition(Omission::could_hide_finding);
        if holes.len() > MOST_LISTED {
            let count = holes.len() - MOST_LISTED;
            holes.truncate(MOST_LISTED);
            holes.push(Omission::More(count));
        }
        holes.extend(harmless);
        holes
    }
}
