//! Collects what a recording lacks, and gives each omission the times of the events around it.

use crate::event::{
    Time,
    omission::{Omission, Place},
    period::Period,
};

/// One file gives rise to fewer kinds of omission than this.
const KINDS: usize = 16;

#[derive(Default)]
pub struct Omissions {
    all: Vec<Omission>,
    /// The indexes of those that no event has followed yet.
    open: Vec<usize>,
    /// The time of the latest event, in any run.
    latest: Option<Time>,
}

fn piece_of(omission: &mut Omission) -> Option<String> {
    omission.place_mut()?.piece.clone()
}

impl Omissions {
    /// The place that follows the latest event.
    pub fn here(&self, piece: Option<String>) -> Place {
        let mut period = Period::default();
        period.from = self.latest.unwrap_or(period.from);
        Place { piece, period }
    }

    /// Adds an omission whose period ends at the next event.
    pub fn add(&mut self, omission: Omission) {
        let index = self.insert(omission);
        if !self
            .open
            .iter()
            .rev()
            .take(KINDS)
            .any(|open| *open == index)
        {
            self.open.push(index);
        }
    }

    /// Adds an omission that may bear on any later time.
    pub fn add_open_ended(&mut self, omission: Omission) {
        let index = self.insert(omission);
        self.open.retain(|open| *open != index);
    }

    /// A second omission of one kind in one file only lengthens the period of the first. So a
    /// hostile file cannot fill the memory.
    fn insert(&mut self, mut omission: Omission) -> usize {
        let (kind, piece) = (omission.kind(), piece_of(&mut omission));
        let mut recent = self.all.iter_mut().enumerate().rev().take(KINDS);
        let same = recent.find_map(|(index, earlier)| {
            (earlier.kind() == kind && piece_of(earlier) == piece).then_some(index)
        });
        let index = same.unwrap_or(self.all.len());
        if same.is_none() {
            self.all.push(omission);
        }
        if let Some(place) = self.all[index].place_mut() {
            place.period.until = Period::default().until;
        }
        index
    }

    /// Call it for each event, after the omissions that come before the event were added.
    pub fn pass(&mut self, time: Time) {
        self.latest = Some(time);
        while let Some(index) = self.open.pop() {
            let Some(Place { period, .. }) = self.all[index].place_mut() else {
                continue;
            };
            period.until = time;
            // After the clock was set back, the omission may be of any time.
            if period.until < period.from {
                *period = Period::default();
            }
        }
    }

    pub fn into_list(self) -> Vec<Omission> {
        self.all
    }
}
