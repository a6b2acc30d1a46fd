//! What keys and signals would do to a process that has just been inspected.

use crate::{
    event::{
        Signal,
        inspection::{Inspected, Inspection},
    },
    model::{Model, Process, State},
    words,
};

/// What would become of a signal sent now.
#[derive(PartialEq)]
enum Prospect {
    Acts,
    Blocked,
    Ignored,
    Caught,
    /// In `sigwait`, `/proc` does not show which signals it takes.
    Awaited,
    /// Until the process runs again.
    Deferred,
    DroppedByInit,
}

fn prospect(process: &Process, inspected: &Inspected, signal: Signal) -> Prospect {
    if inspected.blocked.contains(signal) {
        Prospect::Blocked
    } else if inspected
        .waits
        .iter()
        .any(|wait| wait.is_in("rt_sigtimedwait"))
    {
        Prospect::Awaited
    } else if inspected.ignored.contains(signal) {
        Prospect::Ignored
    } else if process.state == State::Stopped
        || inspected.debugger.is_some()
        || inspected.frozen.is_some()
    {
        Prospect::Deferred
    } else if inspected.caught.contains(signal) {
        Prospect::Caught
    } else if Model::is_init(process.who) {
        Prospect::DroppedByInit
    } else {
        Prospect::Acts
    }
}

/// A clause that follows whatever sends the signal.
fn outcome(prospect: &Prospect, signal: Signal) -> String {
    match prospect {
        Prospect::Acts if signal.stops() => "would stop it".into(),
        Prospect::Acts => "would end it".into(),
        Prospect::Blocked => format!("would have to wait, as it blocks {signal}"),
        Prospect::Ignored => format!("does nothing, as it ignores {signal}"),
        Prospect::Caught => format!("would run its handler for {signal}"),
        Prospect::Awaited => "may go to its sigwait".into(),
        Prospect::Deferred => "may have to wait until it runs again".into(),
        Prospect::DroppedByInit => {
            format!("does nothing, as it is a pid 1 with no handler for {signal}")
        }
    }
}

/// For a process in the foreground.
pub fn effect(model: &Model, process: &Process, inspection: &Inspection) -> Option<String> {
    let inspected = inspection.inspected(process.who.pid)?;
    let terminal = inspection.terminal(process.terminal()?);
    if terminal.is_some_and(|terminal| !terminal.modes.has_signal_keys()) {
        return Some(
            "The terminal's signal keys are off, so Ctrl-C and Ctrl-Z are ordinary input, and \
             send no signal."
                .into(),
        );
    }
    let is_orphaned = model
        .group(process.pgid)
        .is_some_and(|group| group.orphaned);
    let interrupt = outcome(
        &prospect(process, inspected, Signal::SIGINT),
        Signal::SIGINT,
    );
    let suspend = match prospect(process, inspected, Signal::SIGTSTP) {
        Prospect::Acts if is_orphaned => "does nothing, as its group is orphaned".into(),
        prospect => outcome(&prospect, Signal::SIGTSTP),
    };
    Some(match terminal {
        None => format!(
            "If the terminal's signal keys are on, Ctrl-C {interrupt}, and Ctrl-Z {suspend}."
        ),
        Some(terminal) if terminal.remapped => format!(
            "The terminal's signal keys have been changed (see `stty -a`): `intr` {interrupt}, \
             and `susp` {suspend}."
        ),
        Some(_) => format!("Ctrl-C {interrupt}, and Ctrl-Z {suspend}."),
    })
}

/// The signals that were sent to end it, and have not acted.
pub fn pending(process: &Process, inspected: &Inspected) -> Option<String> {
    let candidates = [
        Signal::SIGHUP,
        Signal::SIGINT,
        Signal::SIGQUIT,
        Signal::SIGTERM,
        Signal::SIGTSTP,
    ];
    let clause = |signal| match prospect(process, inspected, signal) {
        Prospect::Blocked => Some(format!("{signal} is pending, as it blocks that")),
        Prospect::Deferred => Some(format!("{signal} is pending until it runs again")),
        _ if inspected.uninterruptible => {
            Some(format!("{signal} is pending until its call returns"))
        }
        _ => None,
    };
    let clauses: Vec<_> = candidates
        .into_iter()
        .filter(|signal| inspected.pending.contains(*signal))
        .filter_map(clause)
        .collect();
    (!clauses.is_empty()).then(|| format!("{}.", words::clauses(clauses)))
}

pub fn way_to_end(process: &Process, inspected: &Inspected) -> String {
    let pid = process.who.pid;
    if pid.0 == 1 {
        return "As pid 1, it cannot be killed from inside its namespace.".into();
    }
    if inspected.frozen.is_some() {
        return format!("`kill -KILL {pid}` ends it, at the latest when it is thawed.");
    }
    if inspected.uninterruptible {
        return format!("`kill -KILL {pid}` ends it, at the latest when its call returns.");
    }
    match prospect(process, inspected, Signal::SIGTERM) {
        Prospect::Acts => format!("`kill {pid}` ends it."),
        prospect => format!(
            "A plain `kill` {}; `kill -KILL {pid}` ends it.",
            outcome(&prospect, Signal::SIGTERM)
        ),
    }
}
