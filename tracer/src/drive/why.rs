//! Finds the process that `why` asks about, and tells its story.

use std::{
    collections::VecDeque,
    ffi::OsString,
    io::{self, Write},
    os::unix::ffi::OsStrExt,
    path::Path,
    sync::Arc,
};

use anyhow::{Result, bail};

use crate::{
    analysis::{
        Analysis, Policy,
        downtime::{Absence, Identity},
        story::Story,
    },
    drive::{proc, replay},
    findings::{Finding, Report, words},
    model::{Model, Process, State},
    output::{
        self, Sink, dated, describe_gap,
        style::{Painter, wrap},
    },
    text::safe::Safe,
    trace::{Comm, Event, Filter, Pid, Who},
};

/// The latest of these are kept, so that a common name costs bounded memory.
const MOST_CANDIDATES: usize = 200;
const MOST_FINDINGS: usize = 2000;

enum Wanted {
    Pid(Pid, Option<u64>),
    Name(Comm),
}

impl Wanted {
    fn parse(text: &OsString) -> Self {
        let pid = text.to_str().and_then(|text| match text.split_once('@') {
            Some((pid, start)) => Some(Self::Pid(pid.parse().ok()?, Some(start.parse().ok()?))),
            None => Some(Self::Pid(text.parse().ok()?, None)),
        });
        pid.unwrap_or_else(|| Self::Name(Comm::new(text.as_bytes())))
    }

    fn matches(&self, who: Who) -> bool {
        match *self {
            Self::Pid(pid, start) => who.pid == pid && start.is_none_or(|start| start == who.start),
            Self::Name(name) => who.comm == name,
        }
    }
}

struct Candidate {
    identity: Identity,
    who: Who,
    story: Story,
    /// The trace shows its exit, so a later run can add nothing.
    ended: bool,
}

impl Candidate {
    /// Goes on with what a later run saw of the same process.
    fn resume(&mut self, analysis: &Analysis, process: &Process) {
        if self.ended {
            return;
        }
        let mut story = Story::new(&analysis.model, process);
        let mut steps = std::mem::take(&mut self.story.steps);
        steps.extend(
            analysis
                .downtime
                .gap
                .map(|gap| (gap.from, describe_gap(gap))),
        );
        steps.append(&mut story.steps);
        steps.sort_by_key(|(time, _)| *time);
        steps.dedup();
        self.story = Story { steps, ..story };
        self.who = process.who;
        self.ended = process.end.is_some();
    }

    /// What was true of it when the recorder went down is not its present state.
    fn lose(&mut self, absence: Absence) {
        let last_seen = dated(absence.last_seen);
        let (state, note) = match absence.gone_by {
            Some(gone_by) => (
                "ended in a gap in the recording",
                format!(
                    "It was alive at {last_seen} and gone by {}; how it ended was not recorded.",
                    dated(gone_by)
                ),
            ),
            None => (
                "was last seen before a gap in the recording",
                format!(
                    "It was alive at {last_seen}. What was recorded later does not show whether \
                     it has ended."
                ),
            ),
        };
        self.story.headline = format!("{} {state}.", self.who);
        self.story.notes = vec![note];
    }
}

struct Search {
    wanted: Wanted,
    candidates: VecDeque<Candidate>,
    matched: usize,
    findings: VecDeque<Arc<Finding>>,
}

impl Search {
    fn consider(&mut self, analysis: &Analysis, process: &Process) {
        let identity = analysis.downtime.identify(process.who);
        // One that outlives a run of the tracer shows again in the next, perhaps under another
        // name.
        if let Some(earlier) = self
            .candidates
            .iter_mut()
            .find(|candidate| candidate.identity == identity)
        {
            earlier.resume(analysis, process);
            return;
        }
        if !self.wanted.matches(process.who) {
            return;
        }
        let story = Story::new(&analysis.model, process);
        self.matched += 1;
        self.candidates.push_back(Candidate {
            identity,
            who: process.who,
            story,
            ended: process.end.is_some(),
        });
        self.candidates
            .drain(..self.candidates.len().saturating_sub(MOST_CANDIDATES));
    }

    /// The first column of the list could not tell them apart: they had one pid and start, in
    /// different boots.
    fn are_namesakes(&self) -> bool {
        self.candidates
            .iter()
            .all(|candidate| candidate.who == self.candidates[0].who)
    }
}

fn concerns(finding: &Finding, wanted: impl Fn(Who) -> bool) -> bool {
    finding
        .culprit
        .iter()
        .chain(&finding.subjects)
        .any(|who| wanted(*who))
}

impl Sink for Search {
    fn event(&mut self, analysis: &Analysis, _: &Event) -> io::Result<()> {
        analysis
            .model
            .gone()
            .for_each(|process| self.consider(analysis, process));
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        analysis
            .model
            .oldest_first()
            .into_iter()
            .for_each(|process| self.consider(analysis, process));
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        for candidate in &mut self.candidates {
            if let Some(absence) = analysis.downtime.absence(candidate.identity) {
                candidate.lose(absence);
            }
        }
        Ok(())
    }

    fn report(&mut self, report: &Report) -> io::Result<()> {
        if let Report::Finding(finding) = report
            && !finding.routine
            && concerns(finding, |who| self.wanted.matches(who))
        {
            self.findings.push_back(finding.clone());
            self.findings
                .drain(..self.findings.len().saturating_sub(MOST_FINDINGS));
        }
        Ok(())
    }
}

fn list_candidates(out: &mut impl Write, search: &Search) -> io::Result<()> {
    for Candidate { who, story, .. } in &search.candidates {
        let reused = search
            .candidates
            .iter()
            .filter(|other| other.who.pid == who.pid)
            .count()
            > 1;
        let name = if reused {
            format!("{}@{}", who.pid, who.start)
        } else {
            who.pid.to_string()
        };
        let last = story
            .steps
            .last()
            .map_or_else(String::new, |(time, _)| dated(*time));
        writeln!(out, "{name:>14}  {last:<23}  {}", story.headline)?;
    }
    Ok(())
}

fn unknowable(model: &Model, who: Who) -> &'static str {
    match model.find(who).map(|process| process.state) {
        Some(State::Stopped) => {
            "/proc does not say which signal stopped it, who sent that, or when."
        }
        _ => {
            "/proc shows only the present: not who signalled it, nor how it came to be where it \
             is."
        }
    }
}

pub fn answer(
    out: &mut impl Write,
    painter: Painter,
    process: &OsString,
    file: Option<&Path>,
) -> Result<()> {
    let mut search = Search {
        wanted: Wanted::parse(process),
        candidates: VecDeque::new(),
        matched: 0,
        findings: VecDeque::new(),
    };
    let mut analysis = Analysis::new(Filter::default(), Policy::default());
    analysis.engine.keep_alike_apart();
    match file {
        Some(file) => replay::analyse(file, true, &mut analysis, &mut search)?,
        None => {
            proc::analyse(&mut analysis, None)?;
            search.end_of_run(&analysis)?;
        }
    }
    let name = Safe(process.as_bytes());
    match (search.candidates.front(), search.matched) {
        (None, _) if file.is_some() => bail!("the recording has no process {name}"),
        (None, _) => {
            bail!("there is no process {name} now; for one that has ended, give a recording")
        }
        (Some(Candidate { who, .. }), _) if search.are_namesakes() => {
            for candidate in &search.candidates {
                let is_its_own =
                    |finding: &&Arc<Finding>| concerns(finding, |who| who == candidate.who);
                let findings: Vec<_> = search.findings.iter().filter(is_its_own).cloned().collect();
                output::story::write(out, painter, &candidate.story, &findings)?;
            }
            if file.is_none() {
                let remedy = "To learn that, record with `sudo tracer watch --record FILE` \
                              while it happens.";
                writeln!(
                    out,
                    "{}",
                    wrap(
                        "",
                        &format!("{} {remedy}", unknowable(&analysis.model, *who))
                    )
                )?;
            } else if analysis.summary.lost > 0 {
                writeln!(
                    out,
                    "The recording lost {}, so steps may be missing.",
                    words::count(analysis.summary.lost, "event")
                )?;
            }
        }
        (_, matched) => {
            list_candidates(out, &search)?;
            out.flush()?;
            let shown = if matched > MOST_CANDIDATES {
                format!(" (the latest {MOST_CANDIDATES} are listed)")
            } else {
                String::new()
            };
            bail!("{matched} processes match {name}{shown}; choose one by the first column");
        }
    }
    out.flush()?;
    Ok(())
}
