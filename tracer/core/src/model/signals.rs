//! What signals do: stop, continue, or nothing.

use super::{Answer, Change, Model, Process, Sent, SharedSent, State, Step, Stop};
use crate::event::{
    Deliver, Errno, Handling, Kill, Origin, Outcome, Signal, Signalled, Span, Take, Who,
};

/// How soon after handling a signal a process must send one for the two to be linked.
const SAME_SIGNAL: Span = Span::millis(5000);
const OTHER_SIGNAL: Span = Span::millis(1000);
const BEFORE_EXIT: Span = Span::millis(2000);
/// So that the cost of a signal does not grow with the size of a family.
const MOST_CHILDREN: usize = 64;

impl Model {
    /// The newest signal that a process has acted on itself, if it did so within `span` of the
    /// present or of its end.
    pub fn just_handled<'a>(
        &self,
        process: &'a Process,
        span: Span,
        wanted: impl Fn(Signal) -> bool,
    ) -> Option<&'a SharedSent> {
        let now = process.end.as_ref().map_or(self.now, |end| end.at).time;
        let is_recent = |sent: &Sent| match self.handled(sent) {
            Answer::Yes(handled) => now - handled.at().time <= span,
            Answer::No => false,
            // It lives on, so it has most likely dealt with a signal that it was ready for.
            Answer::Unknown => {
                let ready = sent.handling == Handling::Caught
                    || sent.blocked && sent.handling == Handling::Default;
                ready && now - sent.at.time <= span
            }
        };
        process.history.received().find(|sent| {
            // A shell outlives Ctrl-C at its prompt; what it does next is the user's doing.
            let moves_it = !process.manages_jobs || sent.signal == Signal::SIGHUP;
            moves_it && wanted(sent.signal) && !sent.is_self_inflicted() && is_recent(sent)
        })
    }

    /// The signal that the sender had just handled, or died of.
    fn cause(&self, event: &Signalled) -> Option<SharedSent> {
        let sender = self.find(event.sender?.who())?;
        if let Some(end) = &sender.end {
            let hangup = self
                .session(sender.sid)
                .and_then(|session| session.hangup.clone());
            if event.origin == Origin::LeaderExit && hangup.is_some() {
                return hangup;
            }
            let handled = || {
                self.just_handled(sender, BEFORE_EXIT, Signal::terminates)
                    .filter(|_| !end.read_key)
            };
            return end.killed_by.as_ref().or_else(handled).cloned();
        }
        if !matches!(event.origin, Origin::Process | Origin::TerminalClosed)
            || event.signal == Signal::SIGCONT
        {
            return None;
        }
        let sent = event.signal;
        let akin =
            |got: Signal| got.terminates() && sent.terminates() || got.stops() && sent.stops();
        let handled = self.just_handled(sender, SAME_SIGNAL, |got| got == sent);
        // The sender is among the targets when it signals its own group: look past that copy.
        let mut handled = handled.or_else(|| self.just_handled(sender, OTHER_SIGNAL, akin))?;
        while handled.is_self_sent() {
            handled = handled.because.as_ref()?;
        }
        Some(handled.clone())
    }

    fn sending(&self, event: &Signalled) -> SharedSent {
        let mut sent = Sent::new(self.now, event.clone(), self.cause(event));
        sent.tty = sent
            .tty
            .or_else(|| self.session(event.process.sid)?.last_tty);
        let sender = event.sender.and_then(|sender| self.find(sender.who()));
        sent.program = sender.map(|sender| sender.program.clone());
        sent.reader = event.stream.and_then(|pipe| self.readers.of(pipe));
        if event.signal.is_graceful() && !sent.takes_effect() {
            let pids = self.children.get(&event.process.pid).into_iter().flatten();
            let children = self.listed(pids.take(MOST_CHILDREN)).into_iter();
            sent.children = children
                .filter(|child| child.is_alive())
                .map(|child| child.who)
                .collect();
        }
        SharedSent::new(sent)
    }

    pub(super) fn signal(&mut self, event: &Signalled) {
        event.sender.iter().for_each(|sender| self.observe(sender));
        self.observe(&event.process);
        if let Some(child) = event.sender.filter(|sender| {
            sender.ended && event.signal == Signal::SIGCHLD && sender.ppid == event.process.pid
        }) {
            self.undiscard(child.who(), event.process.pid);
        }
        let (who, now) = (event.process.who(), self.now);
        let sent = self.sending(event);
        if sent.because.is_some()
            && sent.origin == Origin::Process
            && !sent.is_self_sent()
            && let Some(sender) = sent.sent_by().and_then(|who| self.live_mut(who))
        {
            sender.history.note(now, Step::Passed(sent.clone()));
        }
        if matches!(event.origin, Origin::TerminalClosed | Origin::Vhangup)
            && event.signal == Signal::SIGHUP
            && let Some(session) = self.sessions.get_mut(&event.process.sid)
        {
            session.hangup = Some(sent.clone());
        }
        if let Some(process) = self.live_mut(who).filter(|process| process.is_alive()) {
            let stopped = process.state == State::Stopped;
            // SIGCONT acts as it is sent, whatever the target does with it.
            match event.signal {
                Signal::SIGCONT if stopped => {
                    process.history.note(now, Step::Continued(sent.clone()))
                }
                Signal::SIGCONT | Signal::SIGCHLD => {}
                _ => process.history.note(now, Step::Got(sent.clone())),
            }
            if stopped
                && (event.signal == Signal::SIGCONT
                    || event.signal == Signal::SIGKILL && sent.result == Outcome::Queued)
            {
                self.set_state(who.pid, State::Running);
            }
        }
        self.changes.push(Change::Sent(sent));
    }

    /// The live processes that a `kill` names.
    pub fn aimed_at(&self, call: &Kill) -> Vec<&Process> {
        let named = self.translate(&call.process, call.pid.saturating_abs());
        match (call.pid, named) {
            (1.., Some(pid)) => self
                .process(pid)
                .into_iter()
                .filter(|target| target.is_alive())
                .collect(),
            (..-1, Some(leader)) => self.live_members(leader.as_group()),
            _ => Vec::new(),
        }
    }

    pub(super) fn kill(&mut self, call: &Kill) {
        self.observe_actor(&call.process);
        if call.error != Some(Errno::EPERM) {
            return;
        }
        let now = self.now;
        let step = Step::PermissionDenied {
            signal: call.signal,
            by: call.process.who(),
            uid: call.process.uid,
        };
        let targets: Vec<_> = self
            .aimed_at(call)
            .iter()
            .map(|target| target.who)
            .collect();
        for who in targets {
            if let Some(target) = self.live_mut(who) {
                target.history.note(now, step.clone());
            }
        }
    }

    pub(super) fn stop(&mut self, who: Who, cause: Option<SharedSent>) {
        let now = self.now;
        let Some(process) = self
            .live_mut(who)
            .filter(|process| process.state == State::Running)
        else {
            return;
        };
        process.history.note(now, Step::Stopped(cause.clone()));
        process.state = State::Stopped;
        process.stop = Some(Stop {
            at: now,
            cause: cause.clone(),
        });
        self.changes.push(Change::Stopped { cause });
    }

    pub(super) fn take(&mut self, take: &Take) {
        self.observe_actor(&take.process);
        let now = self.now;
        if let Some(process) = self.live_mut(take.process.who()) {
            process.history.note(now, Step::Took(take.signal));
        }
    }

    /// Mirrors the end of `get_signal`.
    pub(super) fn deliver(&mut self, event: &Deliver) {
        let view = &event.process;
        let signal = event.signal;
        let now = self.now;
        self.observe_actor(view);
        let orphaned = event
            .orphaned
            .unwrap_or_else(|| self.group(view.pgid).is_some_and(|group| group.orphaned));
        let Some(process) = self.live_mut(view.who()) else {
            return;
        };
        match event.handling {
            Handling::Caught => process.history.note(now, Step::Caught(signal)),
            Handling::Default if signal.stops() || signal.is_fatal() => {
                let cause = process
                    .history
                    .received()
                    .find(|sent| sent.signal == signal && sent.result == Outcome::Queued)
                    .cloned();
                if signal != Signal::SIGSTOP
                    && (Self::is_init(process.who) || signal.stops() && orphaned)
                {
                    process.history.note(now, Step::Discarded(signal));
                    self.changes.push(Change::Discarded {
                        process: *view,
                        cause,
                    });
                } else if signal.stops() {
                    self.stop(view.who(), cause);
                }
            }
            _ => {}
        }
    }
}
