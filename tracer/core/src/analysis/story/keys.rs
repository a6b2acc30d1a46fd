//! What keys and signals would do to a process that has just been inspected.

use crate::{
    event::{
        Signal,
        inspection::{Inspected, Inspection},
    },
    explain::{
        self,
        signals::{Pending, Prospect, prospect},
    },
    model::{Model, Process},
    words,
};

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
    let clause = |(signal, reason)| match reason {
        Pending::Blocked => format!("{signal} is pending, as it blocks that"),
        Pending::UntilItRuns => format!("{signal} is pending until it runs again"),
        Pending::UntilCallReturns => format!("{signal} is pending until its call returns"),
    };
    let clauses: Vec<_> = explain::signals::pending(process, inspected)
        .into_iter()
        .map(clause)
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
