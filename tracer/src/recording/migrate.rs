//! Brings the events of an older recording up to date.
//!
//! On Linux 7.3 and later, format 1 took every plain `kill` for the kernel's doing. The `kill`
//! event that follows each such signal still names the sender, so the signal is held back until
//! that comes.

use std::collections::VecDeque;

use crate::event::{Body, Event, Header, Kill, Origin, Signal, SignalSet, Signalled, Span};

/// A sender can be preempted between its signal and the end of its call.
const LONGEST_CALL: Span = Span::millis(1000);
const MOST_HELD: usize = 1 << 16;

#[derive(Default)]
pub struct Migration {
    lost_senders: bool,
    held: VecDeque<Event>,
}

fn is_at_least(kernel: &str, wanted: (u32, u32)) -> bool {
    let mut numbers = kernel
        .split(|character: char| !character.is_ascii_digit())
        .map(str::parse);
    matches!((numbers.next(), numbers.next()), (Some(Ok(major)), Some(Ok(minor))) if (major, minor) >= wanted)
}

/// Only a `kill` with one of these signals was recorded.
fn awaits_kill(body: &Body) -> bool {
    matches!(body, Body::Signal(sent) if sent.origin == Origin::Kernel && SignalSet::JOB_CONTROL.contains(sent.signal))
}

fn was_aimed_at(kill: &Kill, sent: &Signalled) -> bool {
    let (caller, target) = (&kill.process, &sent.process);
    let number = kill.pid.unsigned_abs();
    match kill.pid {
        -1 => true,
        0 => target.pgid == caller.pgid,
        1.. if caller.ns_pid.is_none() => target.pid.0 == number,
        1.. => {
            target.namespace == caller.namespace
                && target.ns_pid.is_some_and(|inner| inner.0 == number)
        }
        _ if caller.ns_pid.is_none() => target.pgid.0 == number,
        // The event has the group's number only as the tracer's namespace knows it.
        _ => target.namespace == caller.namespace,
    }
}

/// With no `kill` to go by, a signal that the kernel itself hardly sends has no known origin.
fn give_up(body: &mut Body) {
    let Body::Signal(sent) = body else { return };
    let job_control =
        SignalSet::JOB_CONTROL.contains(sent.signal) && sent.signal != Signal::SIGKILL;
    if sent.origin == Origin::Kernel
        && (job_control || matches!(sent.signal, Signal::SIGUSR1 | Signal::SIGUSR2))
    {
        sent.origin = Origin::Unknown;
    }
}

impl Migration {
    pub fn new(header: &Header) -> Self {
        Self {
            lost_senders: header.format == 1 && is_at_least(&header.kernel.to_string(), (7, 3)),
            ..Self::default()
        }
    }

    pub fn is_needed(&self) -> bool {
        self.lost_senders
    }

    pub fn push(&mut self, event: Event) {
        if let Body::Kill(kill) = &event.body
            && kill.error.is_none()
        {
            self.credit(kill);
        }
        self.held.push_back(event);
    }

    fn credit(&mut self, kill: &Kill) {
        for event in self.held.iter_mut().rev() {
            let awaits = awaits_kill(&event.body);
            match &mut event.body {
                // What came before the caller's last call is not of this one.
                Body::Kill(earlier) if earlier.process.pid == kill.process.pid => return,
                Body::Signal(sent)
                    if awaits && sent.signal == kill.signal && was_aimed_at(kill, sent) =>
                {
                    // A SIGKILL did keep whoever was running.
                    if sent
                        .sender
                        .is_some_and(|sender| sender.pid != kill.process.pid)
                    {
                        continue;
                    }
                    sent.origin = Origin::Process;
                    sent.sender = Some(kill.process);
                    sent.aim = Some(kill.pid);
                    if kill.pid > 0 {
                        return;
                    }
                }
                _ => {}
            }
        }
    }

    /// The next event that is ready. `last` says that no more will be pushed.
    pub fn pop(&mut self, last: bool) -> Option<Event> {
        let (first, newest) = (self.held.front()?, self.held.back()?);
        let may_come =
            !last && newest.time - first.time < LONGEST_CALL && self.held.len() < MOST_HELD;
        if may_come && awaits_kill(&first.body) {
            return None;
        }
        let mut event = self.held.pop_front()?;
        give_up(&mut event.body);
        Some(event)
    }
}
