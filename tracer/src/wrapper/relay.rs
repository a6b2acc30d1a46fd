//! Passes on the signals that reach the front and would, without it, have reached the command.
//!
//! The front cannot do this itself: only the probes can tell a signal to it from one to its group.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use anyhow::Result;
use nix::unistd::getpgid;

use super::link::Cast;
use crate::{
    capture::{clock::Clock, snapshot::Row},
    os::sys::{self, Handle},
    trace::{
        Body, Pid, Signal,
        event::{Origin, Signalled},
    },
};

const MOST_IN_FLIGHT: usize = 64;
/// How long the front may take to pass the terminal on.
const HANDOVER: Duration = Duration::from_millis(200);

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
    leads: bool,
    /// The front has stopped itself to mirror the command.
    mirroring: bool,
    /// Signals passed on, whose true origins go into the trace in place of the collector.
    in_flight: VecDeque<Signalled>,
}

impl Relay {
    pub fn new(cast: Cast) -> Result<Self> {
        Ok(Self {
            front: Party::new(cast.front)?,
            command: Party::new(cast.command)?,
            collector: Pid(std::process::id()),
            leads: cast.leads,
            mirroring: false,
            in_flight: VecDeque::new(),
        })
    }

    fn wake_front(&mut self) {
        if std::mem::take(&mut self.mirroring) {
            self.front.handle.signal(Signal::SIGCONT);
        }
    }

    /// After `fg`, the command must have the terminal before it goes on.
    fn await_handover(&self) {
        let start = Instant::now();
        let has_terminal = || {
            Row::read(self.front.pid, Clock::new())
                .is_some_and(|row| row.view.foreground == Some(row.view.pgid))
        };
        while self.leads && has_terminal() && start.elapsed() < HANDOVER {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// False if the command has had it anyway, or is gone.
    fn pass_on(&self, event: &Signalled) -> bool {
        let only_the_front = match event.origin {
            Origin::Process => event.aim.is_none_or(|aim| aim > 0),
            Origin::TerminalClosed | Origin::Vhangup | Origin::ParentDeath => true,
            Origin::Kernel => event.signal == Signal::SIGALRM,
            _ => false,
        };
        if event.signal == Signal::SIGCONT {
            self.await_handover();
        }
        if only_the_front {
            return self.command.handle.signal(event.signal);
        }
        // The command's own group stands for that of a front which leads.
        let command = self.command.pid.into();
        let is_apart =
            event.process.pgid.leader() == self.front.pid && getpgid(Some(command)) == Ok(command);
        if !is_apart || event.aim == Some(-1) || event.origin.is_background() {
            return false;
        }
        // While the command has not been reaped, no other group can have its number.
        self.command.handle.signal(Signal(0))
            && sys::signal_group(self.command.pid.as_group(), event.signal)
    }

    fn reached_front(&mut self, event: &Signalled) {
        // The front is awake. A second SIGCONT, 10 ms on, could undo its next stop.
        if event.signal == Signal::SIGCONT {
            self.mirroring = false;
        }
        match event.sender.map(|sender| sender.pid) {
            Some(sender) if sender == self.collector => {}
            Some(sender) if sender == self.front.pid => {
                self.mirroring = event.signal.stops();
                // The command may have been continued before the front could stop.
                if !Row::read(self.command.pid, Clock::new()).is_some_and(|row| row.view.stopped) {
                    self.wake_front();
                }
            }
            _ if event.signal != Signal::SIGCHLD && self.pass_on(event) => {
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
        {
            let original = &self.in_flight[index];
            event.origin = original.origin;
            event.sender = original.sender;
            event.aim = match original.aim {
                Some(..=0) => event.aim,
                aim => aim,
            };
            event.request = original.request;
            // The kernel goes through a group from its newest member to its first.
            if event.process.pid == self.command.pid {
                self.in_flight.remove(index);
            }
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
            leads: false,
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
            !Relay::new(cast).unwrap().filter(&mut body),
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
