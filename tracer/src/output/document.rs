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
    analysis::{Analysis, Summary},
    findings::{Finding, Report},
    model::{Change, Model, Process, State, What},
    trace::{Body, Event, Header, Pgid, Pid, Sid, Signal, Text, Time, Who, event::Origin, json},
};

/// The output of `tracer export --format json`.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it gives the schema; the document is written piece by piece")]
pub struct Document {
    events: Vec<Event>,
    processes: Vec<Life>,
    findings: Vec<Counted>,
    /// The header of each run of the tracer in the recording.
    runs: Vec<Header>,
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
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Fate {
    Exited,
    Killed,
    Running,
    Stopped,
    /// It ended before the trace began, or while events were being lost.
    Unknown,
}

impl Life {
    fn new(process: &Process) -> Self {
        let end = process.end.as_ref();
        let cause = end.and_then(|end| end.cause.as_deref()).map(|cause| cause.before_reraise());
        let earlier = process.steps.iter().filter_map(|(_, what)| match what {
            What::Moved { from, .. } | What::Detached { from, .. } => Some(*from),
            _ => None,
        });
        Self {
            who: process.who,
            args: process.args.clone(),
            truncated: process.truncated,
            uid: process.uid,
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
        }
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
        self.out.write_all(if std::mem::replace(&mut self.begun, true) { b",\n" } else { b"\n" })?;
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
        })
    }

    fn process(&mut self, analysis: &Analysis, process: &Process) -> io::Result<()> {
        if analysis.selects(process) { self.processes.push(&Life::new(process)) } else { Ok(()) }
    }
}

/// The processes that the last event took out of the tree.
pub fn gone(model: &Model) -> impl Iterator<Item = &Process> {
    model.changes().iter().filter_map(|change| if let Change::Gone(who) = change { model.find(*who) } else { None })
}

impl<W: Write> Sink for Writer<W> {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        self.runs.push(header.clone());
        if self.runs.len() == 1 { self.events.out.write_all(b"{\"events\":[") } else { Ok(()) }
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        gone(&analysis.model).try_for_each(|process| self.process(analysis, process))?;
        if matches!(event.body, Body::Tick(_)) { Ok(()) } else { self.events.push(event) }
    }

    fn report(&mut self, report: &Report) -> io::Result<()> {
        match report {
            Report::Finding(finding) => self.findings.push(finding.clone()),
            Report::Repeat(_, repeat) => _ = self.counts.insert(repeat.finding, repeat.count),
        }
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        analysis.model.oldest_first().into_iter().try_for_each(|process| self.process(analysis, process))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let (out, spool) = (&mut self.events.out, &mut self.processes.out);
        out.write_all(b"\n],\"processes\":[")?;
        spool.rewind()?;
        io::copy(spool.get_mut(), out)?;
        out.write_all(b"\n],\"findings\":[")?;
        let mut findings = Array::new(&mut *out);
        for finding in self.findings.drain(..) {
            findings.push(&Counted { count: self.counts.get(&finding.id).copied().unwrap_or(1), finding })?;
        }
        out.write_all(b"\n],\"runs\":")?;
        json::write(out, &self.runs)?;
        out.write_all(b",\"summary\":")?;
        json::write(out, &analysis.summary)?;
        out.write_all(b"}\n")
    }
}
