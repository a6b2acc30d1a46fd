//! The signal that an end follows.

use super::Certainty;
use crate::{
    event::{Observable, Signal, Span, Who},
    model::{End, Model, Process, Sent, SharedSent},
};

/// An exit later than this is not put down to a request to end, unless its status says so.
pub const LONGEST_SHUTDOWN: Span = Span::millis(600_000);
/// The same for signals that mostly ask for something else, such as a reload.
const PROMPTLY: Span = Span::millis(2000);

/// The signal that killed a process, or that it probably exited because of.
///
/// An exit follows the signal that its status names, or else the last one that it handled. A time
/// limit only decides when to say nothing.
pub fn exit_cause<'a>(model: &Model, process: &'a Process) -> Option<&'a SharedSent> {
    let end = process.end.as_ref()?;
    if end.signal.is_some() {
        return end.killed_by.as_ref();
    }
    // It went on with its work, and then somebody quit it by hand.
    if end.read_key {
        return None;
    }
    let named = end.code.and_then(Signal::of_status);
    let by_status = model.just_handled(process, Span(i64::MAX), |signal| Some(signal) == named);
    let sent = by_status.or_else(|| last_request(model, process, end))?;
    // A wrapper that passes on the status of a child which finished in peace ends for that reason.
    let follows_child = process.last_child.is_some_and(|child| {
        child.born < Some(sent.at)
            && child.at > sent.at
            && !child.was_signalled
            && child.code == end.code
    });
    (!follows_child).then_some(sent)
}

fn last_request<'a>(model: &Model, process: &'a Process, end: &End) -> Option<&'a SharedSent> {
    let is_request =
        |signal: Signal| signal.terminates() || matches!(signal, Signal::SIGUSR1 | Signal::SIGUSR2);
    let sent = model.just_handled(process, LONGEST_SHUTDOWN, is_request)?;
    let asks_to_end =
        sent.hangup().is_some() || sent.signal.terminates() && sent.signal != Signal::SIGHUP;
    let may_have_read_key =
        sent.process.tty.is_some() && !model.can_observe(Observable::ExitDetails);
    let is_prompt = end.at.time - sent.at.time <= PROMPTLY;
    (is_prompt || asks_to_end && !may_have_read_key).then_some(sent)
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
