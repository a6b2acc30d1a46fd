//! What keys and signals would do to a process that has just been inspected.

use super::Notes;
use crate::{
    event::{
        Signal,
        inspection::{Inspected, Inspection, TerminalState},
    },
    explain::signals::{self, Pending, Prospect, prospect},
    model::{Model, Process},
    words,
};

/// A clause that follows whatever sends the signal.
fn outcome(prospect: Prospect, signal: Signal) -> String {
    match prospect {
        Prospect::Acts if signal.stops() => "would stop it".into(),
        Prospect::Acts => "would end it".into(),
        Prospect::Blocked => format!("would have to wait, as it blocks {signal}"),
        Prospect::Ignored => format!("does nothing to it, as it ignores {signal}"),
        Prospect::Caught => format!("would run its handler for {signal}"),
        Prospect::Taken => {
            format!("would reach it, as it takes {signal} with sigwait or a signalfd")
        }
        Prospect::Deferred => "may have to wait until it runs again".into(),
        Prospect::DroppedByInit => {
            format!("does nothing to it, as it is a pid 1 with no handler for {signal}")
        }
        Prospect::Discarded => "does nothing, as its group is orphaned".into(),
    }
}

/// The rest of the foreground group gets the signal too.
fn effect_on_others(
    model: &Model,
    process: &Process,
    inspection: &Inspection,
    signal: Signal,
) -> Option<String> {
    let members = model.live_members(process.pgid).into_iter();
    let others = members
        .filter(|member| member.who != process.who)
        .filter_map(|member| inspection.inspected(member.who.pid));
    let hit: Vec<_> = others
        .filter(|other| prospect(model, other, signal) == Prospect::Acts)
        .map(|other| other.process)
        .collect();
    let verb = if signal.stops() { "stop" } else { "end" };
    (!hit.is_empty()).then(|| {
        format!(
            " It would {verb} {} in the same group.",
            words::processes(&hit)
        )
    })
}

fn key(
    notes: &mut Notes,
    model: &Model,
    process: &Process,
    inspection: &Inspection,
    terminal: Option<&TerminalState>,
    signal: Signal,
) -> Option<()> {
    let inspected = inspection.inspected(process.who.pid)?;
    let (usual, setting, is_off) = match signal {
        Signal::SIGINT => (
            "Ctrl-C",
            "intr",
            terminal.is_some_and(|state| state.no_interrupt_key),
        ),
        _ => (
            "Ctrl-Z",
            "susp",
            terminal.is_some_and(|state| state.no_suspend_key),
        ),
    };
    if is_off {
        notes.bearing.push(format!(
            "{usual} does nothing, as the terminal has no `{setting}` key."
        ));
        return Some(());
    }
    let name = match terminal {
        None => format!("If the terminal's signal keys are on, {usual}"),
        Some(state) if state.remapped && !state.no_interrupt_key && !state.no_suspend_key => {
            format!("The `{setting}` key, which may not be {usual} here,")
        }
        Some(_) => usual.into(),
    };
    let prospect = prospect(model, inspected, signal);
    let others = effect_on_others(model, process, inspection, signal).unwrap_or_default();
    // Few people need Ctrl-Z, and every shell ignores it.
    let matters =
        signal == Signal::SIGINT && !prospect.gets_through() && prospect != Prospect::Deferred;
    notes.add(
        matters,
        format!("{name} {}.{others}", outcome(prospect, signal)),
    );
    Some(())
}

/// For a process in the foreground.
pub fn effect(notes: &mut Notes, model: &Model, process: &Process, inspection: &Inspection) {
    let terminal = process
        .terminal()
        .and_then(|device| inspection.terminal(device));
    if terminal.is_some_and(|terminal| !terminal.modes.has_signal_keys()) {
        return notes.bearing.push(
            "The terminal's signal keys are off, so Ctrl-C and Ctrl-Z are ordinary input.".into(),
        );
    }
    for signal in [Signal::SIGINT, Signal::SIGTSTP] {
        key(notes, model, process, inspection, terminal, signal);
    }
}

/// The signals that were sent to end it, and have not acted.
pub fn pending(model: &Model, inspected: &Inspected) -> Vec<String> {
    let sentence = |(signal, reason)| match reason {
        Pending::Blocked => format!("{signal} is pending, as it blocks that."),
        Pending::UntilItRuns => format!("{signal} is pending until it runs again."),
        Pending::UntilCallReturns => format!("{signal} is pending until its call returns."),
    };
    signals::pending(model, inspected)
        .into_iter()
        .map(sentence)
        .collect()
}

pub fn way_to_end(notes: &mut Notes, model: &Model, inspected: &Inspected, has_cure: bool) {
    let pid = inspected.process.pid;
    let prospect = prospect(model, inspected, Signal::SIGTERM);
    let is_hard = !prospect.gets_through() && prospect != Prospect::Deferred;
    let mut plain = format!("A plain `kill` {}.", outcome(prospect, Signal::SIGTERM));
    if prospect == Prospect::DroppedByInit {
        plain += " To change that, give it a handler (in a shell script, with `trap`), or run it under a \
                  small init (`docker run --init`).";
    }
    if pid.0 == 1 {
        return notes.add(
            is_hard,
            format!("{plain} As pid 1, it gets no SIGKILL from inside its namespace."),
        );
    }
    if inspected.frozen.is_some() {
        return notes.bearing.push(format!(
            "`kill -s KILL {pid}` ends it, at the latest when it is thawed."
        ));
    }
    if inspected.uninterruptible && !inspected.busy {
        return notes.bearing.push(format!(
            "`kill -s KILL {pid}` ends it, at the latest when its call returns."
        ));
    }
    match prospect {
        Prospect::Acts => notes.details.push(format!("`kill {pid}` ends it.")),
        // It is the likeliest reason for the question, so no advice goes before it.
        _ if is_hard => notes
            .bearing
            .insert(0, format!("{plain} `kill -s KILL {pid}` ends it.")),
        // Nothing shows whether somebody has tried that already.
        Prospect::Caught | Prospect::Taken if !inspected.stopped => notes.add(!has_cure, format!(
            "It handles SIGTERM. If a plain `kill` has not ended it, have that handler exit, or use \
             `kill -s KILL {pid}`."
        )),
        _ => notes.add(
            inspected.stopped,
            format!("{plain} `kill -s KILL {pid}` ends it."),
        ),
    }
}
