//! Passes on the signals that reach the front and would, without it, have reached the command.
//!
//! The front cannot do this itself: only the probes can tell a signal to it from one to its group.

use std::collections::VecDeque;

use anyhow::Result;
use nix::unistd::getpgid;

use super::Cast;
use crate::{
    capture::{clock::Clock, snapshot::Row, sys::Handle},
    trace::{
        Body, Pid, Signal,
        event::{Origin, Signalled},
    },
};

const MOST_IN_FLIGHT: usize = 64;

pub struct Relay {
    front: (Pid, Handle),
    command: (Pid, Handle),
    collector: Pid,
    /// The front has stopped itself to mirror the command.
    mirroring: bool,
    /// Signals passed on, whose true origins go into the trace in place of the collector.
    in_flight: VecDeque<Signalled>,
}

impl Relay {
    pub fn new(cast: &Cast) -> Result<Self> {
        Ok(Self {
            front: (cast.front, Handle::open(cast.front)?),
            command: (cast.command, Handle::open(cast.command)?),
            collector: Pid(std::process::id()),
            mirroring: false,
            in_flight: VecDeque::new(),
        })
    }

    fn wake_front(&mut self) {
        if std::mem::take(&mut self.mirroring) {
            self.front.1.signal(Signal::SIGCONT);
        }
    }

    fn missed_command(&self, event: &Signalled) -> bool {
        let only_the_front = match event.origin {
            Origin::Process => event.aim.is_none_or(|aim| aim > 0),
            Origin::TerminalClosed | Origin::Vhangup | Origin::ParentDeath => true,
            Origin::Kernel => event.signal == Signal::SIGALRM,
            _ => false,
        };
        // A program that leads its group, as a shell's job does, cannot leave it by `setpgid(0,
        // 0)`.
        let front_leads = event.process.pgid.leader() == self.front.0;
        let left = front_leads
            && getpgid(Some(self.command.0.into())).is_ok_and(|pgid| pgid == self.command.0.into());
        only_the_front || left && event.aim != Some(-1) && !event.origin.is_background()
    }

    fn reached_front(&mut self, event: &Signalled) {
        match event.sender.map(|sender| sender.pid) {
            Some(sender) if sender == self.collector => {}
            Some(sender) if sender == self.front.0 => {
                self.mirroring = event.signal.stops();
                // The command may have been continued before the front could stop.
                if !Row::read(self.command.0, Clock::new()).is_some_and(|row| row.view.stopped) {
                    self.wake_front();
                }
            }
            _ if event.signal != Signal::SIGCHLD
                && self.missed_command(event)
                && self.command.1.signal(event.signal) =>
            {
                self.in_flight
                    .drain(..self.in_flight.len().saturating_sub(MOST_IN_FLIGHT));
                self.in_flight.push_back(event.clone());
            }
            _ => {}
        }
    }

    /// Acts on an event, and says whether it belongs in the trace.
    pub fn filter(&mut self, body: &mut Body) -> bool {
        let Body::Signal(event) = body else {
            return true;
        };
        if event.process.pid == self.front.0 {
            self.reached_front(event);
            return false;
        }
        if event.process.pid == self.command.0
            && matches!(event.signal, Signal::SIGCONT | Signal::SIGKILL)
        {
            self.wake_front();
        }
        if event
            .sender
            .is_some_and(|sender| sender.pid == self.collector)
            && let Some(index) = self
                .in_flight
                .iter()
                .position(|original| original.signal == event.signal)
            && let Some(original) = self.in_flight.remove(index)
        {
            (event.origin, event.sender, event.aim, event.request) = (
                original.origin,
                original.sender,
                original.aim,
                original.request,
            );
        }
        true
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.wake_front();
    }
}
