//! `export --format recording`: a smaller recording that gives the same findings.
//!
//! A finding can rest on any process. So each cut is replayed as it is written, and if its findings
//! differ, a wider one is tried.

use std::{
    collections::BTreeSet,
    fs::File,
    io::{self, BufWriter, Seek, Write},
    str::FromStr,
};

use anyhow::{Result, ensure};
use rustc_hash::FxHashSet;

use super::replay::Excerpt;
use crate::{
    analysis::{Analysis, Policy},
    event::{Body, Event, Filter, Header, Key, Sid, Time, Who, json},
    findings::{Finding, Report, Severity},
    model::{Model, Process},
    output::Sink,
    recording::filter::{Choice, EventFilter},
    text,
};

/// The findings to keep.
#[derive(Clone)]
pub enum Pick {
    Id(u64),
    Kind(String),
}

impl FromStr for Pick {
    type Err = std::convert::Infallible;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(text
            .parse()
            .map_or_else(|_| Self::Kind(text.to_lowercase()), Self::Id))
    }
}

/// What two findings must share to be the same. Their numbers differ from cut to cut.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct FindingKey {
    time: Time,
    kind: &'static str,
    cause: Option<&'static str>,
    severity: Severity,
    culprit: Option<Key>,
    subjects: Vec<Key>,
    /// A cut that loses an event behind a finding may change its details.
    evidence: usize,
}

impl FindingKey {
    fn of(finding: &Finding) -> Self {
        Self {
            time: finding.time,
            kind: finding.kind,
            cause: finding.cause,
            severity: finding.severity,
            culprit: finding.culprit.map(Who::key),
            subjects: finding.subjects.iter().map(|who| who.key()).collect(),
            evidence: finding.evidence.len(),
        }
    }
}

/// The first pass: who is wanted, and what must be found again.
#[derive(Default)]
struct Survey {
    pick: Option<Pick>,
    choice: Choice,
    sessions: FxHashSet<Sid>,
    wanted: BTreeSet<FindingKey>,
    allowed: BTreeSet<FindingKey>,
}

impl Survey {
    fn want(&mut self, model: &Model, process: &Process) {
        if !self.choice.wanted.insert(process.who.key()) {
            return;
        }
        self.sessions.insert(process.sid);
        self.choice.keep(process.who.key());
        let leader = model.latest(process.sid.leader());
        model
            .ancestors(process)
            .chain(leader)
            .chain(model.children(process.who.pid))
            .for_each(|kin| self.choice.keep(kin.who.key()));
    }

    fn want_selected<'a>(
        &mut self,
        analysis: &Analysis,
        processes: impl Iterator<Item = &'a Process>,
    ) {
        if self.pick.is_none() {
            processes
                .filter(|process| analysis.selects(process))
                .for_each(|process| self.want(&analysis.model, process));
        }
    }
}

impl Sink for Survey {
    fn report(&mut self, analysis: &Analysis, report: &Report) -> io::Result<()> {
        let Report::Finding(finding) = report else {
            return Ok(());
        };
        self.allowed.insert(FindingKey::of(finding));
        let is_picked = match &self.pick {
            None => true,
            Some(Pick::Id(id)) => finding.id == *id,
            Some(Pick::Kind(kind)) => finding.kind == kind,
        };
        if is_picked {
            let model = &analysis.model;
            self.wanted.insert(FindingKey::of(finding));
            self.choice.evidence.extend(&finding.evidence);
            let parties = finding.culprit.iter().chain(&finding.subjects);
            parties
                .filter_map(|who| model.find(*who))
                .for_each(|process| self.want(model, process));
        }
        Ok(())
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        self.hidden_event(analysis, event)?;
        let process = event
            .body
            .process()
            .and_then(|view| analysis.model.find(view.who()));
        self.want_selected(analysis, process.into_iter());
        if self.pick.is_none()
            && let Body::Signal(signal) = &event.body
            && let Some(sender) = signal.sender
        {
            self.choice.keep(sender.who().key());
        }
        Ok(())
    }

    fn hidden_event(&mut self, analysis: &Analysis, _: &Event) -> io::Result<()> {
        self.want_selected(analysis, analysis.model.gone());
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        self.want_selected(analysis, analysis.model.processes());
        Ok(())
    }
}

/// A later pass: writes one cut, and replays it.
struct Trial<'a> {
    filter: EventFilter<'a>,
    /// The cut is numbered afresh and gets an end, so only its header can show what was lacking.
    is_incomplete: bool,
    out: BufWriter<File>,
    replay: Analysis,
    found: BTreeSet<FindingKey>,
}

impl Trial<'_> {
    fn note(&mut self, reports: &[Report]) {
        let findings = reports
            .iter()
            .filter(|report| matches!(report, Report::Finding(_)));
        self.found
            .extend(findings.map(|report| FindingKey::of(report.finding())));
    }

    fn write(&mut self) -> io::Result<()> {
        for event in std::mem::take(&mut self.filter.passed) {
            json::write_line(&mut self.out, &event)?;
            let step = self.replay.feed(&event);
            self.note(&step.due);
            self.note(&step.caused);
        }
        Ok(())
    }
}

impl Sink for Trial<'_> {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        let header = Header {
            partial: header.partial || self.filter.is_narrow(),
            incomplete: header.incomplete || self.is_incomplete,
            ..header.clone()
        };
        self.replay.begin(&header);
        json::write_typed(&mut self.out, "header", &header)
    }

    fn before_event(&mut self, _: &Analysis, event: &Event) -> io::Result<()> {
        self.filter.offer(event);
        self.write()
    }

    fn end_of_run(&mut self, _: &Analysis) -> io::Result<()> {
        self.filter.end_run();
        self.write()
    }
}

/// Returns the analysis of the first pass.
pub fn write(
    excerpt: &mut Excerpt,
    filter: &Filter,
    policy: &Policy,
    pick: Option<Pick>,
    progress: bool,
    out: &mut impl Write,
) -> Result<Analysis> {
    let is_whole = pick.is_none() && filter.is_empty() && excerpt.period == Default::default();
    let mut analysis = Analysis::new(filter.clone(), policy.clone());
    let mut survey = Survey {
        pick,
        ..Survey::default()
    };
    excerpt.analyse(progress, &mut analysis, &mut survey)?;
    ensure!(
        survey.pick.is_none() || !survey.wanted.is_empty(),
        "the recording has no such finding; `tracer replay --json` gives each one's id and kind"
    );
    let Survey {
        mut choice,
        sessions,
        wanted,
        allowed,
        ..
    } = survey;
    let widths = [Some(FxHashSet::default()), Some(sessions), None];
    for sessions in widths.into_iter().skip(if is_whole { 2 } else { 0 }) {
        choice.sessions = sessions;
        choice.has_all_arguments = is_whole;
        let mut trial = Trial {
            filter: EventFilter::new(&choice),
            is_incomplete: excerpt.is_incomplete,
            out: BufWriter::new(tempfile::tempfile()?),
            replay: Analysis::new(Filter::default(), policy.clone()),
            found: BTreeSet::new(),
        };
        excerpt.analyse(
            progress,
            &mut Analysis::new(filter.clone(), Policy::default()),
            &mut trial,
        )?;
        let is_same = wanted.is_subset(&trial.found) && trial.found.is_subset(&allowed);
        if !is_same && choice.sessions.is_some() {
            continue;
        }
        if !is_same {
            text::warn(
                "the findings of the new recording differ from the old one's; replay both to \
                 compare them",
            );
        }
        trial.out.rewind()?;
        io::copy(trial.out.get_mut(), out)?;
        break;
    }
    Ok(analysis)
}
