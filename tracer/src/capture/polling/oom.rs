//! Puts a death by SIGKILL down to the out-of-memory killer, if that has just had a victim.

use crate::{
    capture::memory::Victims,
    event::{Body, Pid, Signal, Span, Time},
};

/// A victim needs some time to free its memory, and the next look can be two seconds away.
const DYING: Span = Span::millis(5000);

pub struct OomWatch {
    victims: Victims,
    count: u64,
    /// How many victims no exit has been found for, and when the last of them was counted.
    unmatched: (u64, Time),
}

impl OomWatch {
    /// `None` if the command's cgroup does not count its victims.
    pub fn start(command: Pid) -> Option<Self> {
        let victims = Victims::beside(command)?;
        Some(Self {
            count: victims.count()?,
            victims,
            unmatched: (0, Time(0)),
        })
    }

    /// Call it at each look, with the events of that look.
    pub fn mark(&mut self, events: &mut [Body], now: Time) {
        let count = self.victims.count().unwrap_or(self.count);
        let (mut left, counted) = self.unmatched;
        if now - counted > DYING {
            left = 0;
        }
        if count > self.count {
            self.unmatched.1 = now;
            left += count - self.count;
        }
        self.count = count;
        // Children come before their parents. A parent's status stands for a child that was not seen.
        for event in events {
            if let Body::Exit(exit) = event
                && left > 0
                && exit.signal.or(exit.code.and_then(Signal::of_status)) == Some(Signal::SIGKILL)
            {
                exit.oom = self.victims.shortage().map(Box::new);
                left -= 1;
            }
        }
        self.unmatched.0 = left;
    }
}
