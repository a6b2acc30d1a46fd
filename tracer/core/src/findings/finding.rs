//! What a rule reports.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    event::{Device, Mount, Pgid, Seq, Sid, Stamp, Text, Time, Tty, View, Who, unset},
    explain::Certainty,
    model::{Model, Owner, Process, SharedSent},
    words::{origin::Provenance, waits::Link},
};

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Info,
    #[default]
    Warning,
    Error,
}

impl Severity {
    pub const ALL: [Self; 3] = [Self::Info, Self::Warning, Self::Error];

    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Error => "error",
        }
    }
}

/// What a hint asks to change, where that may not be the culprit.
#[derive(Clone, Copy, Debug)]
pub enum Addressee {
    Program(Who),
    StartOf(Who),
    StartOfJob,
    Parent,
}

#[derive(Clone, Debug, Default, Serialize, JsonSchema)]
pub struct Finding {
    pub kind: &'static str,
    pub cause: Option<&'static str>,
    pub severity: Severity,
    /// When the event that caused it happened.
    pub time: Time,
    /// The process to look at; null where the trace does not show one.
    pub culprit: Option<Who>,
    /// The processes affected.
    pub subjects: Vec<Who>,
    pub pgid: Pgid,
    pub sid: Sid,
    pub tty: Option<Tty>,
    /// The terminal's devpts mount, where that is not the tracer's own.
    #[serde(default, skip_serializing_if = "unset")]
    pub mount: Option<Mount>,
    #[serde(skip)]
    pub(super) device: Option<Device>,
    /// Whose the first subject is, or else the culprit.
    #[serde(flatten)]
    pub owner: Owner,
    pub message: String,
    pub hint: String,
    #[serde(skip)]
    pub addressee: Option<Addressee>,
    /// Whether its cause was seen, or is inferred from what was seen.
    pub certainty: Certainty,
    /// The end of `hint` that acts on a live process: where it starts, and that process.
    #[serde(skip)]
    pub(super) immediate: Option<(usize, Who)>,
    /// The scripts, starters and tests of the first few processes involved.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<Provenance>,
    /// For a finding about a wait: the processes from the command to the end of that wait.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub chain: Vec<Link>,
    /// The sequence numbers of the events that it rests on.
    pub evidence: Vec<Seq>,
    /// Its number in this trace, from 1.
    pub id: u64,
    /// The id of the finding that explains this one.
    pub follows: Option<u64>,
    /// Part of ordinary use, and left out of the text unless `--min-severity info` is given.
    pub routine: bool,
    /// Events were lost around it, so its details may be wrong.
    pub incomplete: bool,
    pub host: Text,
    pub boot_id: Text,
}

impl Finding {
    pub fn terminal(&self) -> Option<Device> {
        self.device
    }

    /// Its chain or its programs, as one sentence for each process.
    pub fn context(&self) -> Vec<String> {
        let link = |link: &Link| match link.program.describe() {
            about if about.is_empty() => link.sentences(),
            about => format!("{} [{about}] {}", link.program.process, link.text),
        };

        self.chain
            .iter()
            .map(link)
            .chain(self.programs.iter().map(Provenance::sentence))
            .collect()
    }

    /// Takes out of the hint what it says to do to a process that has ended since.
    pub fn drop_stale_hint(&mut self, model: &Model) {
        if let Some((start, _)) = self
            .immediate
            .take_if(|(_, who)| model.alive(*who).is_none())
        {
            self.hint.truncate(start);
        }
    }
}

/// A finding has happened again.
#[derive(Clone, Debug, Serialize, JsonSchema)]
pub struct Repeat {
    /// The finding's id.
    pub finding: u64,
    pub kind: &'static str,
    /// How often it has happened in all.
    pub count: u64,
    /// The count includes findings that are alike, but of other processes.
    #[serde(default, skip_serializing_if = "unset")]
    pub alike: bool,
    /// When it last did.
    pub time: Time,
}

#[derive(Clone)]
pub enum Report {
    Finding(Arc<Finding>),
    Repeat(Arc<Finding>, Repeat),
}

impl Report {
    pub fn finding(&self) -> &Arc<Finding> {
        let (Self::Finding(finding) | Self::Repeat(finding, _)) = self;
        finding
    }
}

/// A finding as its rule builds it. It is a warning unless the rule says otherwise.
pub struct Draft {
    pub(super) finding: Finding,
    pub(super) at: Stamp,
    pub(super) explained_by: Option<Seq>,
    pub(super) restates: bool,
    pub(super) per_culprit: bool,
    pub(super) count: u64,
}

impl Draft {
    pub fn placed(at: Stamp, pgid: Pgid, sid: Sid, tty: Option<Tty>) -> Self {
        let finding = Finding {
            time: at.time,
            pgid,
            sid,
            tty,
            evidence: vec![at.seq],
            ..Finding::default()
        };
        Self {
            finding,
            at,
            explained_by: None,
            restates: false,
            per_culprit: false,
            count: 1,
        }
    }

    /// Placed in the group, the session and the terminal of `place`.
    pub fn new(at: Stamp, place: &View) -> Self {
        Self::placed(at, place.pgid, place.sid, place.tty)
    }

    pub fn about(at: Stamp, place: &Process) -> Self {
        Self::placed(at, place.pgid, place.sid, place.tty)
    }

    pub fn tty(mut self, tty: Option<Tty>) -> Self {
        self.finding.tty = tty.or(self.finding.tty);
        self
    }

    pub fn cause(mut self, cause: &'static str) -> Self {
        self.finding.cause = Some(cause);
        self
    }

    pub fn severity(mut self, severity: Severity) -> Self {
        self.finding.severity = severity;
        self
    }

    pub fn info_if(self, harmless: bool) -> Self {
        if harmless {
            self.severity(Severity::Info)
        } else {
            self
        }
    }

    pub fn routine_if(mut self, routine: bool) -> Self {
        self.finding.routine |= routine;
        self.info_if(routine)
    }

    pub fn culprit(mut self, culprit: impl Into<Option<Who>>) -> Self {
        self.finding.culprit = culprit.into().filter(|culprit| culprit.pid.0 != 0);
        self
    }

    pub fn subjects(mut self, subjects: impl IntoIterator<Item = Who>) -> Self {
        self.finding.subjects.extend(subjects);
        self
    }

    pub fn evidence(mut self, events: impl IntoIterator<Item = Stamp>) -> Self {
        self.finding
            .evidence
            .extend(events.into_iter().map(|stamp| stamp.seq));
        self
    }

    /// Adds the sending of each to the evidence.
    pub fn signals(self, signals: &[SharedSent]) -> Self {
        self.evidence(signals.iter().map(|sent| sent.at))
    }

    /// Adds a sentence to the message.
    pub fn say(mut self, sentence: impl AsRef<str>) -> Self {
        let message = &mut self.finding.message;
        if !message.is_empty() {
            message.push(' ');
        }
        message.push_str(sentence.as_ref());
        self
    }

    pub fn say_any(self, sentence: Option<String>) -> Self {
        sentence.into_iter().fold(self, Self::say)
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.finding.hint = hint.into();
        self
    }

    pub fn addressed_to(mut self, addressee: impl Into<Option<Addressee>>) -> Self {
        self.finding.addressee = addressee.into();
        self
    }

    /// Adds to the hint a sentence on what to do to `target` right now.
    pub fn for_now(mut self, target: Who, sentence: &str) -> Self {
        self.finding.immediate = Some((self.finding.hint.len(), target));
        self.finding.hint.extend([" ", sentence]);
        self
    }

    pub fn chain(mut self, chain: Vec<Link>) -> Self {
        self.finding.chain = chain;
        self
    }

    pub fn certainty(mut self, certainty: Certainty) -> Self {
        self.finding.certainty = certainty;
        self
    }

    /// If an earlier finding rests on this event, that is the root cause, and its hint the cure.
    pub fn explained_by(mut self, event: Stamp) -> Self {
        self.explained_by = Some(event.seq);
        self
    }

    /// If an earlier finding rests on this event, this one says nothing new, and is routine.
    pub fn restates(mut self, event: Option<Stamp>) -> Self {
        self.explained_by = event.map(|event| event.seq);
        self.restates = true;
        self
    }

    /// Counts it as a repeat whenever the culprit is the same, whoever the subjects are.
    pub fn once_per_culprit(mut self, once: bool) -> Self {
        self.per_culprit = once;
        self
    }

    pub fn times(mut self, count: usize) -> Self {
        self.count = count as u64;
        self
    }
}
