//! Passes on the signals that reach the front and would, without it, have reached the command.
//!
//! The front cannot do this itself: only the probes can tell a signal to it from one to its group.

use std::collections::VecDeque;

use anyhow::Result;
use nix::unistd::getpgid;

use super::Cast;
use crate::{
    capture::{clock::Clock, snapshot::Row},
    os::sys::Handle,
    trace::{
        Body, Pid, Signal,
        event::{Origin, Signalled},
    },
};

const MOST_IN_FLIGHT: usize = 64;

struct Party {
    pid: Pid,
    handle: Handle,
}

impl Party {
    fn new(pid: Pid) -> Result<Self> {
        Ok(Self {
            pid,
            handle: Handle::open(pid)?,
        })
    }
}

pub struct Relay {
    front: Party,
    command: Party,
    collector: Pid,
    /// The front has stopped itself to mirror the command.
    mirroring: bool,
    /// Signals passed on, whose true origins go into the trace in place of the collector.
    in_flight: VecDeque<Signalled>,
}

impl Relay {
    pub fn new(cast: &Cast) -> Result<Self> {
        Ok(Self {
            front: Party::new(cast.front)?,
            command: Party::new(cast.command)?,
            collector: Pid(std::process::id()),
            mirroring: false,
            in_flight: VecDeque::new(),
        })
    }

    fn wake_front(&mut self) {
        if std::mem::take(&mut self.mirroring) {
            self.front.handle.signal(Signal::SIGCONT);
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
        let front_leads = event.process.pgid.leader() == self.front.pid;
        let left = front_leads
            && getpgid(Some(self.command.pid.into()))
                .is_ok_and(|pgid| pgid == self.command.pid.into());
        only_the_front || left && event.aim != Some(-1) && !event.origin.is_background()
    }

    fn reached_front(&mut self, event: &Signalled) {
        match event.sender.map(|sender| sender.pid) {
            Some(sender) if sender == self.collector => {}
            Some(sender) if sender == self.front.pid => {
                self.mirroring = event.signal.stops();
                // The command may have been continued before the front could stop.
                if !Row::read(self.command.pid, Clock::new()).is_some_and(|row| row.view.stopped) {
                    self.wake_front();
                }
            }
            _ if event.signal != Signal::SIGCHLD
                && self.missed_command(event)
                && self.command.handle.signal(event.signal) =>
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
        if event.process.pid == self.front.pid {
            self.reached_front(event);
            return false;
        }
        if event.process.pid == self.command.pid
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
            event.origin = original.origin;
            event.sender = original.sender;
            event.aim = original.aim;
            event.request = original.request;
        }
        true
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.wake_front();
    }
}

#[cfg(test)]
mod tests {
    use std::{os::unix::process::ExitStatusExt, process::Command};

    use super::*;
    use crate::recording::reader::sample_events;

    /// Shows a relay a SIGTERM to the front, and returns the signal that its command then dies of.
    fn fate_of_command(origin: Origin, aim: Option<i32>) -> Option<i32> {
        let mut command = Command::new("sleep").arg("600").spawn().unwrap();
        let front = Pid(std::process::id());
        let cast = Cast {
            front,
            command: Pid(command.id()),
            go: std::io::pipe().unwrap().1,
        };
        let bodies = sample_events("wrapper_forwards")
            .into_iter()
            .map(|event| event.body);
        let mut body = bodies
            .into_iter()
            .find(|body| body.name() == "signal")
            .unwrap();
        if let Body::Signal(sent) = &mut body {
            sent.process.pid = front;
            sent.origin = origin;
            sent.aim = aim;
        }
        assert!(
            !Relay::new(&cast).unwrap().filter(&mut body),
            "the front is not part of the trace"
        );
        command.kill().unwrap();
        command.wait().unwrap().signal()
    }

    #[test]
    fn what_only_the_front_got_is_passed_on() {
        assert_eq!(
            fate_of_command(Origin::Process, Some(7)),
            Some(libc::SIGTERM)
        );
        assert_eq!(
            fate_of_command(Origin::TerminalClosed, None),
            Some(libc::SIGTERM)
        );
    }

    #[test]
    fn what_the_group_got_is_not() {
        assert_eq!(
            fate_of_command(Origin::Process, Some(-7)),
            Some(libc::SIGKILL)
        );
        assert_eq!(fate_of_command(Origin::Keyboard, None), Some(libc::SIGKILL));
    }
}
