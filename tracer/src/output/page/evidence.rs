//! The events that findings rest on, each as a sentence that says who acted.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::parties;
use crate::{
    analysis::story,
    event::{Body, Errno, Event, Handling, Ioctl, Request, Seq, Signal, SignalSet, Who},
    findings::Finding,
    model::{Change, Model, Sent},
    output::describe,
    words,
};

#[derive(Clone, Serialize)]
pub struct Act {
    pub time: i64,
    seq: Seq,
    text: String,
    #[serde(skip)]
    actor: Option<Who>,
    /// For a signal: its target, and the sentence from that side.
    #[serde(skip)]
    receipt: Option<(Who, String)>,
}

impl Act {
    /// The sentence that begins with this process, if it took part.
    pub fn by(&self, who: Who) -> Option<&str> {
        match &self.receipt {
            _ if self.actor == Some(who) => Some(&self.text),
            Some((target, text)) if *target == who => Some(text),
            _ => None,
        }
    }
}

/// Sentences are made as their events pass, because names and groups change later.
#[derive(Default)]
pub struct Evidence {
    wanted: FxHashMap<Seq, Vec<Arc<Finding>>>,
    acts: FxHashMap<u64, Vec<Act>>,
}

impl Evidence {
    pub fn new(findings: &[Arc<Finding>]) -> Self {
        let mut evidence = Self::default();
        for finding in findings {
            for seq in &finding.evidence {
                let users = evidence.wanted.entry(*seq).or_default();
                if users.last().is_none_or(|last| last.id != finding.id) {
                    users.push(finding.clone());
                }
            }
        }
        evidence
    }

    pub fn add(&mut self, model: &Model, event: &Event) {
        // Each run of a recorder numbers its events anew, so the number alone may be another event's.
        for finding in self.wanted.get(&event.seq).into_iter().flatten() {
            let acts = self.acts.entry(finding.id).or_default();
            let distance = |time: i64| time.abs_diff(finding.time.0);
            acts.retain(|act| act.seq != event.seq || distance(act.time) <= distance(event.time.0));
            if acts.iter().all(|act| act.seq != event.seq) {
                acts.push(act(model, finding, event));
            }
        }
    }

    pub fn of(&self, finding: &Finding) -> &[Act] {
        self.acts.get(&finding.id).map_or(&[], Vec::as_slice)
    }
}

fn act(model: &Model, finding: &Finding, event: &Event) -> Act {
    let sent = model.changes().iter().find_map(|change| match change {
        Change::Sent(sent) if matches!(event.body, Body::Signal(_)) => Some(sent),
        _ => None,
    });
    let (actor, text) = match (sent, deed(model, finding, &event.body)) {
        (Some(sent), _) => (sent.sent_by(), story::sending(sent)),
        (None, Some((who, deed))) => (Some(who), format!("{who} {deed}")),
        (None, None) if matches!(event.body, Body::Inspection(_)) => (
            None,
            "the tracer looked at what the processes wait for and have open".into(),
        ),
        (None, None) if matches!(event.body, Body::Ending(_)) => {
            (None, "the tracer began to end the processes".into())
        }
        (None, None) => (None, describe(&event.body)),
    };
    Act {
        time: event.time.0,
        seq: event.seq,
        text,
        actor,
        receipt: sent.map(|sent| (sent.target(), receipt(sent))),
    }
}

fn receipt(sent: &Sent) -> String {
    let verb = match sent.handling {
        _ if sent.blocked => "blocked",
        Handling::Default => "got",
        Handling::Ignored => "ignored",
        Handling::Caught => "caught",
    };
    format!(
        "{} {verb} {} {}",
        sent.target(),
        sent.signal,
        words::source(sent)
    )
}

/// " with SIGINT ignored". Most programs inherit some such settings, so only those that the finding
/// speaks of are named.
fn settings(finding: &Finding, ignored: SignalSet, blocked: SignalSet) -> String {
    let named = finding
        .message
        .split(|letter: char| !letter.is_ascii_alphanumeric())
        .filter(|word| word.starts_with("SIG"))
        .filter_map(|word| word.parse::<Signal>().ok());
    let mut settings = named.filter_map(|signal| {
        let (_, how) = [(ignored, "ignored"), (blocked, "blocked")]
            .into_iter()
            .find(|(set, _)| set.contains(signal))?;
        Some(format!(" with {signal} {how}"))
    });
    settings.next().unwrap_or_default()
}

fn failure(error: Option<Errno>) -> String {
    error.map_or_else(String::new, |error| format!(", which failed with {error}"))
}

fn ioctl(call: &Ioctl) -> String {
    let tty = call.tty;
    let lost = call
        .before
        .zip(call.after)
        .map(|(before, after)| before.lost_in(after));
    match (call.request, lost) {
        (request, _) if call.error.is_some() => {
            format!("called {request} on {tty}{}", failure(call.error))
        }
        (Request::TIOCSPGRP, _) => format!("gave {tty} to group {}", call.argument),
        (Request::TIOCSCTTY, _) => format!("took {tty} as its controlling terminal"),
        (_, Some(lost)) if !lost.is_empty() => format!("turned off {} on {tty}", words::list(lost)),
        (request, _) if request.sets_modes() => format!("changed the modes of {tty}"),
        (request, _) => format!("called {request} on {tty}"),
    }
}

/// Who acted, and what it did.
fn deed(model: &Model, finding: &Finding, body: &Body) -> Option<(Who, String)> {
    let who = body.process()?.who();
    let process = model.find(who)?;
    // A new child still has its parent's name, which would say nothing.
    let child = parties(finding).find(|party| *party == who).unwrap_or(who);
    let deed = match body {
        Body::Fork(fork) => {
            let with = settings(finding, fork.ignored, fork.blocked);
            return Some((process.creator?, format!("started {child}{with}")));
        }
        Body::Exec(exec) => {
            let with = settings(finding, exec.ignored, exec.blocked);
            if let Some(culprit) = finding
                .culprit
                .filter(|culprit| Some(*culprit) == process.creator)
            {
                return Some((culprit, format!("started {child}{with}")));
            }
            format!("ran {}{with}", story::command(&process.program))
        }
        Body::Exit(_) => words::ending(process),
        Body::Setpgid(call) => format!(
            "called setpgid({}, {}){}",
            call.pid,
            call.pgid,
            failure(call.error)
        ),
        Body::Setsid(call) => format!("called setsid{}", failure(call.error)),
        Body::Kill(call) => format!(
            "called kill({}, {}){}",
            call.pid,
            call.signal,
            failure(call.error)
        ),
        Body::Ioctl(call) => ioctl(call),
        Body::Open(open) => format!("opened a terminal{}", failure(open.error)),
        Body::IoError(call) if call.write => "wrote to the terminal, which failed with EIO".into(),
        Body::IoError(_) => "read from the terminal, which failed with EIO".into(),
        Body::Read(_) => "read from the terminal".into(),
        Body::WaitError(_) => "waited for a child, which failed with ECHILD".into(),
        _ => return None,
    };
    Some((who, deed))
}
