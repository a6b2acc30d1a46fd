//! The collector's part in passing signals on.
//!
//! The front passes on every signal that it can catch. The collector passes on the other two, and
//! puts the true sender of each into the trace.

use std::collections::VecDeque;

use anyhow::Result;

use super::{
    guard::is_sentry,
    link::{Link, Report, Roles},
    signals::FIRST_QUEUED,
    target::{Aim, Target},
};
use crate::event::{Body, Origin, Outcome, Pid, Signal, Signalled, View};

const MOST_IN_FLIGHT: usize = 1024;

pub struct Relay<'a> {
    target: Target,
    link: &'a Link,
    /// Signals that reached the front, and have yet to be seen reaching the command.
    in_flight: VecDeque<Signalled>,
}

fn aim_of(event: &Signalled) -> Aim {
    match (event.origin, event.aim) {
        (Origin::Process, Some(-1)) => Aim::Everyone,
        (Origin::Process, Some(..=0)) => Aim::Group,
        (Origin::Process | Origin::TerminalClosed | Origin::Vhangup | Origin::ParentDeath, _) => {
            Aim::Front
        }
        (Origin::Kernel, _) if event.signal != Signal::SIGWINCH => Aim::Front,
        _ => Aim::Group,
    }
}

impl<'a> Relay<'a> {
    pub fn new(roles: Roles, link: &'a Link) -> Result<Self> {
        Ok(Self {
            target: Target::new(roles)?,
            link,
            in_flight: VecDeque::new(),
        })
    }

    fn reached_front(&mut self, event: &Signalled) {
        let Roles {
            front, front_leads, ..
        } = self.target.roles;
        let is_own = |sender: View| sender.pid == front || is_sentry(&sender);
        if event.sender.is_some_and(is_own) || event.result == Outcome::AlreadyPending {
            return;
        }
        let aim = aim_of(event);
        match event.signal {
            Signal::SIGKILL => self.target.pass_on(event.signal, aim),
            Signal::SIGSTOP => self.target.stop_with_front(aim),
            signal if aim == Aim::Everyone => _ = self.link.send(Report::SentToEveryone(signal)),
            _ => {}
        }
        if aim == Aim::Front || aim == Aim::Group && front_leads {
            self.in_flight
                .drain(..self.in_flight.len().saturating_sub(MOST_IN_FLIGHT));
            self.in_flight.push_back(event.clone());
        }
    }

    fn restore_sender(&mut self, event: &mut Signalled) {
        let is_alike = |original: &Signalled| original.signal == event.signal;
        // An older one that is not queued was discarded, or went straight to the command.
        let index = if event.signal.0 < FIRST_QUEUED {
            self.in_flight.iter().rposition(is_alike)
        } else {
            self.in_flight.iter().position(is_alike)
        };
        let Some(index) = index else {
            return;
        };
        let original = &self.in_flight[index];
        event.origin = original.origin;
        event.sender = original.sender;
        event.sender_parent = original.sender_parent;
        event.aim = match original.aim {
            Some(..=0) => event.aim,
            aim => aim,
        };
        event.request = original.request;
        // The kernel goes through a group from its newest member to its first.
        if event.process.pid == self.target.roles.command {
            self.in_flight.remove(index);
        }
    }

    /// Acts on an event, and says whether it belongs in the trace.
    pub fn filter(&mut self, body: &mut Body) -> bool {
        let Body::Signal(event) = body else {
            return true;
        };
        let front = self.target.roles.front;
        if event.process.pid == front {
            self.reached_front(event);
            return false;
        }
        if is_sentry(&event.process) {
            return false;
        }
        let collector = Pid(std::process::id());
        let is_passed_on =
            |sender: View| [front, collector].contains(&sender.pid) || is_sentry(&sender);
        if event.sender.is_some_and(is_passed_on) {
            self.restore_sender(event);
        }
        true
    }
}
