//! What the output alone would leave the user to misread: an empty result, or a failure without a
//! finding.

use serde::Serialize;

use super::style;
use crate::{
    analysis::{Analysis, gate::Culpable},
    findings::words,
    text::tell,
    trace::{Filter, Signal, inspection::Inspection},
};

#[derive(Serialize)]
pub struct Notice {
    pub name: &'static str,
    pub message: String,
}

/// "no process matches", and the filters as they were typed.
pub fn no_match(filter: &Filter) -> String {
    format!("no process matches {filter}")
}

fn unshown(culpable: &Culpable) -> String {
    let finding = &culpable.first;
    let severity = finding.severity.name();
    let culprit = finding
        .culprit
        .map_or_else(String::new, |culprit| format!(" by {culprit}"));
    let more = match culpable.count - 1 {
        0 => String::new(),
        count => format!(", and {count} more of that kind"),
    };
    let shown_by = if finding.routine { "info" } else { severity };
    format!(
        "--fail-on is met by a finding that is not shown: {severity} {}{culprit} at {}{more}; \
         see it with --min-severity {shown_by}",
        finding.kind,
        style::clock(finding.time)
    )
}

/// Why the command of `run` died of a signal, or exited with 128+N.
pub fn death_of_command(analysis: &Analysis) -> Option<Notice> {
    let model = &analysis.model;
    let command = model.latest(analysis.header.command?)?;
    let end = command.end.as_ref()?;
    let signal = end.signal.or(end.code.and_then(Signal::of_status))?;
    let message = match model.death(command) {
        Some(death) => words::death(model, command, &death),
        None => format!(
            "{} {} by its own choice: the trace shows no {signal} behind that.",
            command.who,
            words::ending(command)
        ),
    };
    Some(Notice {
        name: "death",
        message,
    })
}

/// What the command of `run --explain-after` was waiting for, a sentence a line.
pub fn still_running(analysis: &Analysis, inspection: &Inspection) -> Option<Vec<String>> {
    let model = &analysis.model;
    let command = model.latest(*inspection.about.first()?)?;
    let chain = model.chain(inspection, command.who.pid);
    let mut lines = vec![format!(
        "{} is still running after {}.",
        command.who,
        model.now().time - analysis.header.started
    )];
    lines.extend(words::waits::chain(model, &chain));
    lines.extend(words::waits::chain_cure(model, &chain).map(|cure| format!("hint: {cure}")));
    Some(lines)
}

/// `routine_shown` tells whether the output had the routine findings.
pub fn list(analysis: &Analysis, routine_shown: bool) -> Vec<Notice> {
    let mut notices = Vec::new();
    if let Some(filter) = analysis.unmatched_filter() {
        notices.push(Notice {
            name: "no-match",
            message: no_match(filter),
        });
    }
    for culpable in analysis.gate.unshown_failures(routine_shown) {
        notices.push(Notice {
            name: "fail-on",
            message: unshown(culpable),
        });
    }
    for entry in analysis.gate.stale() {
        notices.push(Notice {
            name: "stale-baseline",
            message: format!("no finding matches this entry of the baseline any more: {entry}"),
        });
    }
    notices
}

pub fn print(analysis: &Analysis, routine_shown: bool) {
    for notice in list(analysis, routine_shown) {
        tell(&notice.message);
    }
}
