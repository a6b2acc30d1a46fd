//! The signal that an end follows.

use super::Certainty;
use crate::{
    event::{Signal, Span, Who},
    model::{End, Model, Process, Sent, SharedSent},
};

/// How long after catching a signal an exit still counts as the answer to it.
const SHUTDOWN: Span = Span::millis(2000);

/// The signal that killed a process, or that it probably exited because of.
pub fn exit_cause<'a>(model: &Model, process: &'a Process) -> Option<&'a SharedSent> {
    let end = process.end.as_ref()?;
    if end.signal.is_some() {
        return end.killed_by.as_ref();
    }
    let sent = model.just_handled(process, SHUTDOWN, Signal::terminates)?;
    // A wrapper that passes on the status of a child which finished in peace ends for that reason.
    let follows_child = process.last_child.is_some_and(|child| {
        child.born < Some(sent.at)
            && child.at > sent.at
            && !child.was_signalled
            && child.code == end.code
    });
    (!follows_child).then_some(sent)
}

pub fn exit_cause_of(model: &Model, who: Who) -> Option<&SharedSent> {
    exit_cause(model, model.find(who)?)
}

/// The kernel reports a fatal signal. It does not report why a process chose to exit.
pub fn certainty_of_cause(end: &End) -> Certainty {
    match (end.signal, &end.killed_by) {
        (None, _) => Certainty::Inferred,
        (Some(_), Some(_)) => Certainty::Seen,
        (Some(_), None) => Certainty::Unknown,
    }
}

/// Whether a signal that people send to end a process did so.
pub fn was_terminated(model: &Model, process: &Process) -> bool {
    exit_cause(model, process).is_some_and(|cause| cause.signal.terminates())
}

/// Whether a signal has ended its target, or is bound to.
pub fn was_fatal(model: &Model, sent: &Sent) -> bool {
    let Some(end) = model.end_of(sent.target()) else {
        return sent.takes_effect() && sent.signal.is_fatal() && !Model::is_init(sent.target());
    };
    let cause = exit_cause_of(model, sent.target());
    end.at > sent.at && cause.is_some_and(|cause| cause.before_reraise().signal == sent.signal)
}
