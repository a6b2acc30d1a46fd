//! Keeps the events of a recording in one order, by number and by time.

use crate::event::{Body, Event, Reason, Seq, Snapshot, Stamp};

/// How an event fails to follow the one before it.
pub enum Break {
    /// This many numbers are missing before it.
    Gap(u64),
    /// Neither its number nor its time is new, so it must not be counted.
    Repeat,
    /// Its number or its time runs backwards. It takes the time of the event before it.
    Backwards,
}

#[derive(Default)]
pub struct Order {
    /// Added to sequence numbers, so that those of several runs stay apart.
    offset: u64,
    /// The latest event of the present run.
    last: Option<Stamp>,
    /// Events of unknown types since then. Each has used a number.
    skipped: u64,
}

impl Order {
    pub fn begin_run(&mut self) {
        self.offset = self.last.take().map_or(self.offset, |last| last.seq.0);
        self.skipped = 0;
    }

    pub fn is_at_start(&self) -> bool {
        self.last.is_none()
    }

    pub fn skip(&mut self) {
        self.skipped += 1;
    }

    /// Gives the event its number and its time in the whole recording.
    pub fn place(&mut self, event: &mut Event) -> Option<Break> {
        event.seq.0 = event.seq.0.saturating_add(self.offset);
        if let Body::Folded(folded) = &mut event.body {
            folded.of.0 = folded.of.0.saturating_add(self.offset);
        }
        let mut is_backwards = false;
        if let Some(last) = self.last {
            if event.seq <= last.seq && event.time <= last.time {
                return Some(Break::Repeat);
            }
            is_backwards = event.seq <= last.seq || event.time < last.time;
            event.time = event.time.max(last.time);
        }
        let opens = matches!(
            event.body,
            Body::Snapshot(Snapshot {
                reason: Reason::Start | Reason::Rotation
            })
        );
        let before = match self.last.replace(event.stamp()) {
            Some(last) => last.seq,
            None if opens => event.seq,
            None => Seq(self.offset),
        };
        let step = event.seq.0.saturating_sub(before.0);
        match step.saturating_sub(1 + std::mem::take(&mut self.skipped)) {
            _ if is_backwards => Some(Break::Backwards),
            0 => None,
            count => Some(Break::Gap(count)),
        }
    }
}
