//! What the output alone would leave the user to misread: an empty result, or a failure without a
//! finding.

use super::{holes, style};
use crate::{
    analysis::{
        Analysis,
        completeness::Hole,
        gate::{self, Failure, Verdict},
    },
    event::{
        Filter,
        inspection::{Inspection, Purpose},
    },
    explain::waits::Graph,
    findings,
    text::tell,
    words::{self, account::Note, waits::Told},
};

/// "no process matches", and the filters as they were typed.
pub fn no_match(filter: &Filter) -> String {
    format!("no process matches {filter}")
}

fn unshown(failures: &Failure) -> String {
    let finding = &failures.first;
    let severity = finding.severity.name();
    let culprit = finding
        .culprit
        .map_or_else(String::new, |culprit| format!(" by {culprit}"));
    let more = match failures.count - 1 {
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

/// What the command of `run` was waiting for, at a look that is to be printed.
pub fn still_running(analysis: &Analysis, inspection: &Inspection) -> Option<Told> {
    let model = &analysis.model;
    let opening = match inspection.purpose {
        Purpose::ExplainAfter => "",
        Purpose::Abandoned => "A process that started `tracer run` has ended. ",
        _ => return None,
    };
    let command = model.latest(*inspection.about.first()?)?;
    let graph = Graph::new(model, inspection);
    let mut told = words::waits::tell(&graph, &graph.chain(command.who.pid)?);
    let age = model.now().time - analysis.header.started;
    told.headline = format!(
        "{opening}The command is still running after {age}. {}",
        told.headline
    );
    Some(told)
}

/// The holes that the output has not shown where they happened.
fn unshown_holes(mut holes: Vec<Hole>, hidden: &str) -> Option<Note> {
    holes.retain(|hole| !matches!(hole, Hole::LostEvents(_) | Hole::Omitted(_)));
    (!holes.is_empty()).then(|| {
        Note::new(
            "incomplete",
            format!(
                "the trace is incomplete, so {hidden} may be missing. {}",
                holes::explain(&holes)
            ),
        )
    })
}

fn incomplete(analysis: &Analysis) -> Option<Note> {
    if analysis.verdict() != Verdict::Incomplete {
        return unshown_holes(analysis.completeness.hiding_findings(), "findings");
    }
    let holes = gate::blocking_holes(&analysis.gate.policy, &analysis.completeness);
    Some(Note::new(
        "incomplete",
        format!(
            "--fail-on cannot pass, because the trace is incomplete. {} To pass all the same, add \
             --allow-incomplete.",
            holes::explain(&holes)
        ),
    ))
}

/// The kinds that the gate names, and that this source cannot see.
fn unseen_kinds(analysis: &Analysis) -> Option<Note> {
    let policy = &analysis.gate.policy;
    let least = policy.fail_on?;
    let named = policy
        .severity
        .iter()
        .filter(|named| named.severity >= least)
        .map(|named| named.kind);
    let unseen: Vec<_> = named
        .filter(|kind| !findings::can_find(&analysis.header, kind))
        .collect();
    let message = format!(
        "the gate names {}, which cannot be seen without probes",
        words::list(&unseen)
    );
    (!unseen.is_empty()).then(|| Note::new("unseen-kind", message))
}

fn unmatched(analysis: &Analysis) -> Option<Note> {
    Some(Note::new(
        "no-match",
        no_match(analysis.unmatched_filter()?),
    ))
}

/// For a command that tells of processes, and not of findings.
pub fn print_about_events(analysis: &Analysis, hidden: &str) {
    unmatched(analysis)
        .iter()
        .for_each(|note| tell(&note.message));
    print_about_holes(analysis, hidden);
}

pub fn print_about_holes(analysis: &Analysis, hidden: &str) {
    let incomplete = unshown_holes(analysis.completeness.hiding_events(), hidden);
    incomplete.iter().for_each(|note| tell(&note.message));
}

/// `routine_shown` tells whether the output had the routine findings.
pub fn list(analysis: &Analysis, routine_shown: bool) -> Vec<Note> {
    let mut notices = Vec::from_iter(unmatched(analysis));
    for failures in analysis.gate.unshown_failures(routine_shown) {
        notices.push(Note::new("fail-on", unshown(failures)));
    }
    for entry in &analysis.gate.unaccepted {
        notices.push(Note::new(
            "not-in-baseline",
            format!("the baseline has no line that accepts this: {entry}"),
        ));
    }
    notices.extend(incomplete(analysis));
    notices.extend(unseen_kinds(analysis));
    // The finding for an entry may be in a hole.
    if !analysis.completeness.hiding_findings().is_empty() {
        return notices;
    }
    for entry in analysis
        .gate
        .stale()
        .filter(|entry| findings::can_find(&analysis.header, &entry.kind))
    {
        notices.push(Note::new(
            "stale-baseline",
            format!("no finding matches this entry of the baseline any more: {entry}"),
        ));
    }
    notices
}

pub fn print(analysis: &Analysis, routine_shown: bool) {
    for notice in list(analysis, routine_shown) {
        tell(&notice.message);
    }
}
