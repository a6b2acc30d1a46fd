//! The inspection of a rule. It reads only what bears on the streams that leftovers hold.

use rustc_hash::FxHashSet;

use super::{
    Walk,
    descriptors::{self, Table},
};
use crate::event::{
    Pid, Span, Time,
    inspection::{Channel, Endpoint, Inspected, Inspection},
    request::{Candidate, Focus},
};

/// A leftover that has ended when a look comes this late may have held up its reader unseen.
const LATE: Span = Span::millis(1000);
/// With more waits or descriptors than this, a rule's inspection keeps only those that it asked about.
const MOST_ENDS: usize = 16;

impl Walk<'_> {
    /// Follows only its waits on the wanted channels, and keeps little of the others.
    pub(super) fn follow_wanted(&mut self, inspected: &mut Inspected) {
        let is_wanted = |end: &Endpoint| self.wanted.contains(&end.channel);
        for wait in &mut inspected.waits {
            if wait.ends.len() > MOST_ENDS {
                wait.ends.retain(is_wanted);
                wait.open_ended = true;
            }
        }
        if inspected.waits.len() > MOST_ENDS {
            inspected
                .waits
                .retain(|wait| wait.ends.iter().any(is_wanted));
        }
        let awaited: Vec<_> = inspected.awaited().copied().filter(is_wanted).collect();
        for end in awaited {
            self.seek_holders(end);
        }
    }

    /// Starts at those who read what a leftover still holds. Most leftovers hold nothing, and then
    /// no other process is looked at.
    pub(super) fn start_at_readers(&mut self, focus: &Focus) {
        if focus.outputs.is_empty() {
            return;
        }
        for pid in &self.request.about {
            let Some(table) = self.shared.candidates.get(pid).map(Table::of) else {
                continue;
            };
            let listing = table.list(descriptors::MOST);
            if !listing.is_whole {
                self.unread.insert(*pid);
            }
            for (descriptor, channel) in listing.channels {
                if channel
                    .stream()
                    .is_some_and(|one| focus.outputs.contains(&one))
                    && !self.sought.contains(&(channel, true))
                {
                    let peer = match channel {
                        Channel::Socket(inode) => self
                            .shared
                            .sockets
                            .look_up(inode, *pid)
                            .and_then(|known| known.peer),
                        _ => None,
                    };
                    let end = Endpoint {
                        peer,
                        ..Endpoint::new(descriptor, channel, false, true)
                    };
                    if end.counterpart().is_none() || matches!(end.channel, Channel::Master(_)) {
                        continue;
                    }
                    self.lacks_reader |= self.seek_holders(end) == 0;
                }
            }
        }
    }

    /// Records what the rules asked for and did not get.
    pub(super) fn account_for(&mut self, focus: &Focus, inspection: &mut Inspection) {
        let hidden = inspection
            .processes
            .iter()
            .filter(|one| one.denied || one.partial);
        self.unread.extend(hidden.map(|one| one.process.pid));
        let listed: FxHashSet<_> = inspection
            .processes
            .iter()
            .map(|one| one.process.pid)
            .collect();
        // Once the reader is known, a stranger that cannot be read changes nothing.
        let matters = |one: &&Candidate| {
            self.lacks_reader
                || listed.contains(&one.who.pid)
                || listed.contains(&one.ppid)
                || self.request.about.contains(&one.who.pid)
        };
        inspection.unread = self
            .request
            .candidates
            .iter()
            .filter(|one| self.unread.contains(&one.who.pid) && self.is_alive(one.who.pid))
            .filter(matters)
            .map(|one| one.who)
            .collect();
        inspection.partial |= !inspection.unread.is_empty();
        let now = self.clock.now();
        let is_missed = |(pid, due): &(Pid, Time)| now - *due > LATE && !self.is_alive(*pid);
        inspection.passed_over = focus.due.iter().any(is_missed).into();
    }
}
