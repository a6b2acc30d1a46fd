//! What came of a signal that was meant to stop or end a process.

use crate::{
    event::{Handling, Origin, Outcome, Signal, Span, Who, inspection::Inspected},
    model::{Answer, Handled, Model, Process, Sent, Setter, SharedSent, State, Suppression},
};

/// A continue this soon after a stop undoes it.
const AT_ONCE: Span = Span::millis(250);
/// What a process does later than this is no longer its answer to a signal.
const SHUTTING_DOWN: Span = Span::millis(2000);
/// Those that one SIGKILL to a group ends are gone within this of each other.
const SAME_BLOW: Span = Span::millis(25);

#[derive(Clone)]
pub enum Fate {
    /// It ended the target.
    Killed,
    Stopped,
    /// A third process continued the target at once.
    Undone(SharedSent),
    /// With who set that, if the program inherited it.
    Suppressed(Suppression, Option<Setter>),
    /// The target is a pid 1 with no handler, or was dying anyway.
    Dropped,
    /// The target's group is orphaned.
    Discarded,
    /// The target passed it on.
    Relayed(Handled, Vec<SharedSent>),
    /// The target handled it and did nothing, and these children never got it.
    Deferred(Handled, Vec<Who>),
    /// The target sent itself a stop signal, caught it, and never stopped.
    Swallowed,
    Handled(Handled),
    /// It has yet to act, as the target is stopped.
    Held,
    /// Its default action is under way.
    Acting,
    /// The target has a handler, which has not been seen to run.
    Awaited,
    /// The target ended first, of something else.
    Overtaken,
}

pub fn fate(model: &Model, sent: &Sent) -> Fate {
    let target = model.find(sent.target());
    let end = target.and_then(|target| target.end.as_ref());
    let handled = model.handled(sent).yes();
    let suppressed = |suppression| {
        let setter = target.and_then(|target| target.masks.inherited(sent.signal, suppression));
        Fate::Suppressed(suppression, setter)
    };
    let suppression = Suppression::of(sent.handling, sent.blocked);
    if handled.is_none() && suppression == Some(Suppression::Ignored) {
        return suppressed(Suppression::Ignored);
    }
    if handled.is_none() && sent.result == Outcome::Ignored {
        return Fate::Dropped;
    }
    if end.is_some_and(|end| end.signal == Some(sent.signal)) {
        return Fate::Killed;
    }
    if let Some(fate) = fate_of_stop(model, sent) {
        return fate;
    }
    if let Some((handled, target)) = handled.zip(target) {
        return fate_in_handler(model, sent, handled, target);
    }
    match target.map(|target| target.state) {
        _ if suppression.is_some() => suppressed(Suppression::Blocked),
        Some(State::Zombie) => Fate::Overtaken,
        Some(State::Stopped) => Fate::Held,
        _ if sent.handling == Handling::Caught => Fate::Awaited,
        _ => Fate::Acting,
    }
}

fn fate_of_stop(model: &Model, sent: &Sent) -> Option<Fate> {
    let history_since = model.history_since(sent.target(), sent.at);
    if history_since.discarded(sent.signal).is_yes() {
        return Some(if sent.signal.stops() {
            Fate::Discarded
        } else {
            Fate::Dropped
        });
    }
    if !sent.signal.stops() || !history_since.stopped().is_yes() {
        return None;
    }
    match history_since.continued() {
        Answer::Yes(resume) if undoes(model, resume, sent) => Some(Fate::Undone(resume.clone())),
        _ => Some(Fate::Stopped),
    }
}

fn undoes(model: &Model, resume: &Sent, stop: &Sent) -> bool {
    let Some(continuer) = resume.sent_by().and_then(|who| model.find(who)) else {
        return false;
    };
    // A process that stops itself waits for somebody's word to go on.
    let stop = stop.before_reraise();
    let was_ordered =
        matches!(stop.origin, Origin::Process | Origin::Keyboard) && !stop.is_self_sent();
    if !was_ordered || resume.origin != Origin::Process || resume.at.time - stop.at.time > AT_ONCE {
        return false;
    }
    // Two runs of `kill` from one script are one party.
    let is_stopper = stop
        .sent_by()
        .and_then(|who| model.find(who))
        .is_some_and(|stopper| {
            let is_command = !stopper.is_alive() && stopper.execed.is_some();
            stopper.who == continuer.who || is_command && stopper.creator == continuer.creator
        });
    // sudo follows its own `fg`, and `timeout` wakes what it is ending.
    let was_continued =
        |link: &Process| model.history_since(link.who, stop.at).continued().is_yes();
    let follows_fg = [continuer]
        .into_iter()
        .chain(model.ancestors(continuer))
        .any(was_continued);
    let is_ending = model
        .history_since(stop.target(), stop.at)
        .got(Signal::terminates)
        .is_yes();
    !is_stopper && !continuer.manages_jobs && !follows_fg && !is_ending
}

fn fate_in_handler(model: &Model, sent: &Sent, handled: Handled, target: &Process) -> Fate {
    let relays = target.history.relays_of(sent);
    if !relays.is_empty() {
        return Fate::Relayed(handled, relays);
    }
    let history_since = model.history_since(target.who, sent.at);
    if sent.signal.stops() && sent.is_self_sent() && history_since.stopped().is_no() {
        return Fate::Swallowed;
    }
    match left_alone(model, sent, target) {
        Some(children) => Fate::Deferred(handled, children),
        None => Fate::Handled(handled),
    }
}

/// The children that the target sat waiting with, none of which was told to end.
fn left_alone(model: &Model, sent: &Sent, target: &Process) -> Option<Vec<Who>> {
    if target.manages_jobs || target.has_started_something_since(sent.at) {
        return None;
    }
    let mut until = sent.at.time + SHUTTING_DOWN;
    if let Some(end) = &target.end
        && end.at.time < until
    {
        // Unless somebody lost patience with it, it ended in good time.
        if end.signal != Some(Signal::SIGKILL) {
            return None;
        }
        until = end.at.time + Span(-SAME_BLOW.0);
    }
    let mut children = sent.children.clone();
    children.retain(|who| {
        model
            .find(*who)
            .is_some_and(|child| child.end.as_ref().is_none_or(|end| end.at.time > until))
    });
    let was_left_alone = |child: &Who| {
        let history_since = model.history_since(*child, sent.at.earlier_by(AT_ONCE));
        let told = history_since.got_such(Signal::terminates, |got| got.at.time < until);
        told.is_no() && history_since.signal_was_refused().is_no()
    };
    (!children.is_empty() && children.iter().all(was_left_alone)).then_some(children)
}

/// What would become of a signal sent now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prospect {
    Acts,
    Blocked,
    Ignored,
    Caught,
    /// It takes the signal with `sigwait` or from a signalfd.
    Taken,
    /// Until the process runs again.
    Deferred,
    DroppedByInit,
    /// A stop signal from the terminal does nothing in an orphaned group.
    Discarded,
}

pub fn prospect(model: &Model, inspected: &Inspected, signal: Signal) -> Prospect {
    let who = inspected.process;
    let handling = if inspected.ignored.contains(signal) {
        Handling::Ignored
    } else {
        Handling::Default
    };
    // A thread in `sigwait` shows the signals that it waits for as unblocked.
    let in_sigwait = inspected
        .waits
        .iter()
        .any(|wait| wait.call.to_string().contains("sigtimedwait"));
    let is_taken =
        inspected.taken.contains(signal) && (in_sigwait || inspected.blocked.contains(signal));
    let is_held = inspected.stopped
        || model.is_stopped(who)
        || inspected.debugger.is_some()
        || inspected.frozen.is_some();
    let is_orphaned = || {
        model
            .find(who)
            .and_then(|process| model.group(process.pgid))
            .is_some_and(|group| group.orphaned)
    };
    match Suppression::of(handling, inspected.blocked.contains(signal)) {
        _ if is_taken && !is_held => Prospect::Taken,
        Some(Suppression::Blocked) if !is_taken => Prospect::Blocked,
        Some(Suppression::Ignored) if !is_taken => Prospect::Ignored,
        _ if is_held => Prospect::Deferred,
        _ if inspected.caught.contains(signal) => Prospect::Caught,
        _ if Model::is_init(who) => Prospect::DroppedByInit,
        _ if signal.stops() && is_orphaned() => Prospect::Discarded,
        _ => Prospect::Acts,
    }
}

impl Prospect {
    /// Whether the signal would reach the process, or act on it, at once.
    pub fn gets_through(self) -> bool {
        matches!(self, Self::Acts | Self::Caught | Self::Taken)
    }
}

/// Why a signal has not acted yet.
#[derive(Clone, Copy)]
pub enum Pending {
    Blocked,
    UntilItRuns,
    UntilCallReturns,
}

/// The signals that were sent to stop or end it, and have not acted.
pub fn pending(model: &Model, inspected: &Inspected) -> Vec<(Signal, Pending)> {
    let candidates = [
        Signal::SIGHUP,
        Signal::SIGINT,
        Signal::SIGQUIT,
        Signal::SIGTERM,
        Signal::SIGTSTP,
    ];
    let reason = |signal| match prospect(model, inspected, signal) {
        Prospect::Blocked => Some((signal, Pending::Blocked)),
        Prospect::Deferred => Some((signal, Pending::UntilItRuns)),
        _ => inspected
            .uninterruptible
            .then_some((signal, Pending::UntilCallReturns)),
    };
    candidates
        .into_iter()
        .filter(|signal| inspected.pending.contains(*signal))
        .filter_map(reason)
        .collect()
}
