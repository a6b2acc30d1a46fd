//! What a finding's culprit did, and whether the cure changes another program.

use super::evidence::Act;
use crate::{
    event::Who,
    findings::{Addressee, Finding},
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

/// What the cure changes, if that is not the culprit.
pub fn cured_instead(finding: &Finding) -> Option<String> {
    let culprit = finding.culprit?;
    match finding.addressee? {
        Addressee::Program(who) | Addressee::StartOf(who) if who == culprit => None,
        Addressee::Program(who) => Some(who.to_string()),
        Addressee::StartOf(who) => Some(format!("how {who} is started")),
        Addressee::StartOfJob => Some("how the job is started".into()),
        Addressee::Parent => Some("the parent".into()),
    }
}
