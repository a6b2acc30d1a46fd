//! `export --format json`: a whole trace as one document.

use std::{
    fs::File,
    io::{self, BufWriter, Seek, Write},
    sync::Arc,
};

use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;

use super::Sink;
use crate::{
    analysis::{
        Analysis, Summary,
        downtime::{Absence, Gap, Identity},
    },
    event::{Body, Event, Header, Origin, Pgid, Pid, Sid, Signal, Text, Time, Who, json},
    explain,
    findings::{Finding, Report},
    model::{Model, Owner, Process, State, Step},
    words::account::Note,
};

/// The output of `tracer export --format json`.
#[derive(JsonSchema)]
#[expect(
    dead_code,
    reason = "it gives the schema; the document is written piece by piece"
)]
pub struct Document {
    events: Vec<Event>,
    processes: Vec<Life>,
    findings: Vec<Counted>,
    /// The header of each run of the tracer in the recording.
    runs: Vec<Header>,
    /// The times between those runs.
    gaps: Vec<Gap>,
    /// The closing account, for a recording of `run`.
    account: Vec<Note>,
    summary: Summary,
}

#[derive(Serialize, JsonSchema)]
struct Counted {
    #[serde(flatten)]
    finding: Arc<Finding>,
    /// How often it happened.
    count: u64,
}

/// One process, from its start to its end or the trace's.
#[derive(Serialize, JsonSchema)]
struct Life {
    #[serde(flatten)]
    who: Who,
    args: Arc<[Text]>,
    truncated: bool,
    uid: u32,
    #[serde(flatten)]
    owner: Owner,
    /// The process that forked it; null if the trace does not show that.
    creator: Option<Who>,
    /// Its last parent, group and session.
    ppid: Pid,
    pgid: Pgid,
    sid: Sid,
    /// The groups that it was in lately, oldest first.
    groups: Vec<Pgid>,
    /// Null if it was there before the trace began.
    born: Option<Time>,
    ended: Option<Time>,
    fate: Fate,
    code: Option<u8>,
    signal: Option<Signal>,
    /// Where the signal came from that ended it, or that it caught just before it exited.
    origin: Option<Origin>,
    sender: Option<Who>,
    /// It was alive when the recorder went down, and was not seen alive again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    vanished: Option<Absence>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Fate {
    Exited,
    Killed,
    Running,
    Stopped,
    /// It ended before the trace began, while events were being lost, or out of sight (see
    /// `vanished`).
    Unknown,
}

impl Life {
    fn new(model: &Model, process: &Process) -> Self {
        let end = process.end.as_ref();
        let cause = explain::exit_cause(model, process)
            .map(Arc::as_ref)
            .map(|cause| cause.before_reraise());
        let earlier = process
            .history
            .excerpt()
            .filter_map(|(_, what)| match what {
                Step::Moved { from, .. } | Step::Detached { from, .. } => Some(*from),
                _ => None,
            });
        Self {
            who: process.who,
            args: process.program.args.clone(),
            truncated: process.program.truncated,
            uid: process.uid,
            owner: model.owner(process),
            creator: process.creator,
            ppid: process.ppid,
            pgid: process.pgid,
            sid: process.sid,
            groups: earlier.chain([process.pgid]).collect(),
            born: process.born.map(|born| born.time),
            ended: end.map(|end| end.at.time),
            fate: match (end, process.state) {
                (Some(end), _) if end.signal.is_some() => Fate::Killed,
                (Some(_), _) => Fate::Exited,
                (None, State::Running) => Fate::Running,
                (None, State::Stopped) => Fate::Stopped,
                (None, State::Zombie) => Fate::Unknown,
            },
            code: end.and_then(|end| end.code),
            signal: end.and_then(|end| end.signal),
            origin: cause.map(|cause| cause.origin),
            sender: cause.and_then(|cause| cause.sent_by()),
            vanished: None,
        }
    }

    /// Joins it to what a later run saw of the same process.
    fn followed_by(mut self, later: Self) -> Self {
        // The later run saw only its zombie.
        if self.ended.is_some() {
            return self;
        }
        self.groups.extend(&later.groups);
        self.groups.dedup();
        let mut life = Self {
            creator: self.creator,
            born: self.born,
            groups: self.groups,
            ..later
        };
        if life.args.is_empty() && life.who.comm == self.who.comm {
            life.args = self.args;
            life.truncated = self.truncated;
        }
        life
    }
}

/// The elements of a JSON array, one a line.
pub struct Array<W> {
    pub out: W,
    begun: bool,
}

impl<W: Write> Array<W> {
    pub fn new(out: W) -> Self {
        Self { out, begun: false }
    }

    pub fn push(&mut self, element: &impl Serialize) -> io::Result<()> {
        self.out
            .write_all(if std::mem::replace(&mut self.begun, true) {
                b",\n"
            } else {
                b"\n"
            })?;
        json::write(&mut self.out, element)
    }
}

pub struct Writer<W> {
    events: Array<W>,
    /// On disk, so that memory does not grow with the number of processes.
    processes: Array<BufWriter<File>>,
    findings: Vec<Arc<Finding>>,
    counts: FxHashMap<u64, u64>,
    runs: Vec<Header>,
    gaps: Vec<Gap>,
    /// The processes that were there at the end of a run, and may show again in the next.
    held: FxHashMap<Identity, Life>,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> io::Result<Self> {
        let processes = Array::new(BufWriter::new(tempfile::tempfile()?));
        Ok(Self {
            events: Array::new(out),
            processes,
            findings: Vec::new(),
            counts: FxHashMap::default(),
            runs: Vec::new(),
            gaps: Vec::new(),
            held: FxHashMap::default(),
        })
    }

    /// All that is known of a process so far. `None` if the filters leave it out.
    fn life(&mut self, analysis: &Analysis, process: &Process) -> Option<Life> {
        if let Some(earlier) = self.held.remove(&analysis.downtime.identify(process.who)) {
            return Some(earlier.followed_by(Life::new(&analysis.model, process)));
        }
        analysis
            .selects(process)
            .then(|| Life::new(&analysis.model, process))
    }

    fn write_life(
        &mut self,
        analysis: &Analysis,
        identity: Identity,
        mut life: Life,
    ) -> io::Result<()> {
        life.vanished = analysis.downtime.absence(identity);
        if life.vanished.is_some() {
            life.fate = Fate::Unknown;
        }
        self.processes.push(&life)
    }
}

impl<W: Write> Sink for Writer<W> {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        self.runs.push(header.clone());
        if self.runs.len() == 1 {
            self.events.out.write_all(b"{\"events\":[")
        } else {
            Ok(())
        }
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        self.hidden_event(analysis, event)?;
        if matches!(event.body, Body::Tick(_)) {
            return Ok(());
        }
        self.events.push(event)
    }

    /// A process from an earlier run is followed to its end, also through events that the filters
    /// hide.
    fn hidden_event(&mut self, analysis: &Analysis, _: &Event) -> io::Result<()> {
        for process in analysis.model.gone() {
            if let Some(life) = self.life(analysis, process) {
                self.write_life(analysis, analysis.downtime.identify(process.who), life)?;
            }
        }
        Ok(())
    }

    fn gap(&mut self, gap: Gap) -> io::Result<()> {
        self.gaps.push(gap);
        Ok(())
    }

    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
        match report {
            Report::Finding(finding) => self.findings.push(finding.clone()),
            Report::Repeat(_, repeat) => _ = self.counts.insert(repeat.finding, repeat.count),
        }
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        for process in analysis.model.processes() {
            if let Some(life) = self.life(analysis, process) {
                self.held
                    .insert(analysis.downtime.identify(process.who), life);
            }
        }
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let mut held: Vec<_> = self.held.drain().collect();
        held.sort_by_key(|(identity, _)| *identity);
        for (identity, life) in held {
            self.write_life(analysis, identity, life)?;
        }
        let out = &mut self.events.out;
        let spool = &mut self.processes.out;
        out.write_all(b"\n],\"processes\":[")?;
        spool.rewind()?;
        io::copy(spool.get_mut(), out)?;
        out.write_all(b"\n],\"findings\":[")?;
        let mut findings = Array::new(&mut *out);
        for finding in self.findings.drain(..) {
            findings.push(&Counted {
                count: self.counts.get(&finding.id).copied().unwrap_or(1),
                finding,
            })?;
        }
        out.write_all(b"\n],\"runs\":")?;
        json::write(out, &self.runs)?;
        out.write_all(b",\"gaps\":")?;
        json::write(out, &self.gaps)?;
        out.write_all(b",\"account\":")?;
        json::write(out, &analysis.closing_account())?;
        out.write_all(b",\"summary\":")?;
        json::write(out, &analysis.conclusion())?;
        out.write_all(b"}\n")
    }
}
