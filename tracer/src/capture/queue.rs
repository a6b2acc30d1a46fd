//! The events of a live source, on their way to the driver.

use super::owners::Owners;
use crate::event::{Body, Event, Found, Mark, Reason, Seq, Snapshot, Time};

/// Numbers events, and keeps their times in order: two CPUs can queue them the other way round.
#[derive(Default)]
pub struct EventQueue {
    events: Vec<Event>,
    pub(super) seq: Seq,
    pub(super) time: Time,
    owners: Owners,
}

impl EventQueue {
    pub fn push(&mut self, time: Time, body: Body) {
        if let Some(user) = body
            .process()
            .and_then(|view| self.owners.introduce(view.uid))
        {
            self.push(time, Body::User(user));
        }
        self.seq.0 += 1;
        self.time = self.time.max(time);
        self.events.push(Event {
            seq: self.seq,
            time: self.time,
            body,
        });
    }

    /// Opens a piece of a recording with the model's processes: `/proc` may be far ahead of the
    /// queue. A list that is not `whole` gets no end, so that a replay too waits for the next
    /// snapshot.
    pub fn open_piece(&mut self, listing: Vec<Found>, whole: bool) {
        let (time, reason) = (self.time, Reason::Rotation);
        self.owners = Owners::default();
        self.push(time, Body::Snapshot(Snapshot { reason }));
        for found in listing {
            self.push(time, Body::Found(found));
        }
        if whole {
            self.push(time, Body::SnapshotEnd(Mark {}));
        }
    }

    pub fn take(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }
}
