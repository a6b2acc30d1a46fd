//! What a finding's culprit did, and whether the cure changes another program.

use super::{evidence::Act, parties};
use crate::{
    event::{Text, Who},
    findings::Finding,
};

const MOST_DEEDS: usize = 3;

/// These faults are no event, so the evidence cannot tell them.
fn unrecorded_fault(finding: &Finding) -> Option<&'static str> {
    Some(match (finding.kind, finding.cause) {
        ("zombies-unreaped", _) => "did not wait for its children",
        ("stream-held-open", _) => "kept the stream open",
        ("master-kept-open", _) => "kept the terminal's master open",
        ("nohup-undone", _) => "stopped ignoring SIGHUP",
        ("sudden-death", Some("broken-pipe")) => "stopped reading the pipe",
        ("timed-out", _) if !finding.chain.is_empty() => "was the last in the chain of waits",
        _ => return None,
    })
}

pub fn fault(finding: &Finding, culprit: Who, acts: &[Act]) -> String {
    match unrecorded_fault(finding) {
        Some(fault) => format!("{culprit} {fault}."),
        None => part(culprit, acts).unwrap_or_else(|| culprit.to_string()),
    }
}

/// A process's part in the evidence. How it ended later may be another matter, and is left out.
pub fn part(who: Who, acts: &[Act]) -> Option<String> {
    let mut deeds: Vec<_> = acts.iter().filter_map(|act| act.by(who)).collect();
    deeds.dedup();
    let (first, later) = deeds.split_first()?;
    let name = who.to_string();
    let later = later
        .iter()
        .take(MOST_DEEDS - 1)
        .map(|deed| match deed.strip_prefix(&name) {
            Some(rest) => format!(" Then it{rest}."),
            None => format!(" Then {deed}."),
        });
    Some([format!("{first}.")].into_iter().chain(later).collect())
}

/// The process whose name or script comes right after one of these first words of the cure.
fn named_after(finding: &Finding, openings: &[&str]) -> Option<Who> {
    let rest = openings
        .iter()
        .find_map(|opening| finding.hint.strip_prefix(opening))?;
    let begins_with = |name: String| {
        rest.strip_prefix(&name)
            .is_some_and(|after| after.starts_with([' ', ',']))
    };
    let script = |who: Who| {
        let program = finding
            .programs
            .iter()
            .find(|program| program.process == who)?;
        Some(Text::new(program.script.as_ref()?.file_name()).to_string())
    };
    parties(finding)
        .find(|who| begins_with(who.comm.to_string()) || script(*who).is_some_and(begins_with))
}

/// What the cure changes, if that is not the culprit. A cure begins by naming what to change.
pub fn cured_instead(finding: &Finding) -> Option<String> {
    let culprit = finding.culprit?;
    let begins = |opening| finding.hint.starts_with(opening);
    if begins("have the parent of ") || begins("keep the parent of ") {
        return Some("the parent".into());
    }
    if begins("to keep a job ") {
        return Some("how the job is started".into());
    }
    let other = |openings| named_after(finding, openings).filter(|who| *who != culprit);
    other(&["have ", "give ", "in "])
        .map(|who| who.to_string())
        .or_else(|| other(&["start ", "run "]).map(|who| format!("how {who} is started")))
}
