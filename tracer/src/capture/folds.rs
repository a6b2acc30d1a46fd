//! Collects the counts of repeats that the probes folded.

use std::collections::BTreeMap;

use super::mapped::Counters;
use crate::event::{Folded, Seq, Span, Time};

const POLL: Span = Span::millis(100);
/// Longer than the probes' window at any HZ: after it, a repeat comes as a record again.
const RETIRE: Span = Span::millis(400);

struct Template {
    /// `None` for an event that the trace leaves out.
    of: Option<Seq>,
    counted: u32,
    changed: Time,
}

impl Template {
    fn advance(&mut self, counter: u32) -> Option<Folded> {
        // A poll may have counted past the record that now brings an older value.
        let count = u64::try_from(counter.wrapping_sub(self.counted) as i32)
            .ok()
            .filter(|count| *count > 0)?;
        self.counted = counter;
        Some(Folded {
            of: self.of?,
            count,
        })
    }
}

#[derive(Default)]
pub struct Folds {
    templates: BTreeMap<usize, Template>,
    polled: Time,
}

impl Folds {
    /// From here on, `slot` counts repeats of `of`. Returns what is owed to its last event.
    pub fn begin(
        &mut self,
        slot: usize,
        counter: u32,
        of: Option<Seq>,
        now: Time,
    ) -> Option<Folded> {
        let mut old = self.templates.remove(&slot);
        let owed = old.as_mut().and_then(|old| old.advance(counter));
        self.templates.insert(
            slot,
            Template {
                of,
                counted: old.map_or(counter, |old| old.counted),
                changed: now,
            },
        );
        owed
    }

    pub fn due(&self) -> Option<Time> {
        (!self.templates.is_empty()).then(|| self.polled + POLL)
    }

    pub fn poll(&mut self, counters: &Counters, now: Time) -> Vec<Folded> {
        self.polled = now;
        let mut folded = Vec::new();
        self.templates.retain(|slot, template| {
            let before = template.counted;
            folded.extend(template.advance(counters.folded(*slot)));
            if template.counted != before {
                template.changed = now;
            }
            now - template.changed < RETIRE
        });
        folded
    }

    /// After a loss a slot may be counting some other event. Returns how many repeats that strands.
    pub fn abandon(&mut self, counters: &Counters) -> u64 {
        let stranded = self
            .poll(counters, self.polled)
            .iter()
            .map(|folded| folded.count)
            .sum();
        self.templates.clear();
        stranded
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_that_changes_hands_pays_its_last_event() {
        let mut folds = Folds::default();
        assert_eq!(folds.begin(3, u32::MAX - 1, Some(Seq(1)), Time(0)), None);
        let owed = folds.begin(3, 5, Some(Seq(2)), Time(0));
        assert_eq!(
            owed,
            Some(Folded {
                of: Seq(1),
                count: 7
            }),
            "the counter wraps"
        );
    }

    #[test]
    fn an_older_reading_counts_nothing_twice() {
        let mut folds = Folds::default();
        folds.begin(0, 10, Some(Seq(1)), Time(0));
        assert_eq!(folds.begin(0, 8, Some(Seq(2)), Time(0)), None);
        assert_eq!(
            folds.begin(0, 11, None, Time(0)),
            Some(Folded {
                of: Seq(2),
                count: 1
            })
        );
    }

    #[test]
    fn repeats_of_a_dropped_event_are_dropped() {
        let mut folds = Folds::default();
        assert_eq!(folds.due(), None);
        folds.begin(0, 0, None, Time(0));
        assert_eq!(folds.begin(0, 9, Some(Seq(1)), Time(0)), None);
    }
}
