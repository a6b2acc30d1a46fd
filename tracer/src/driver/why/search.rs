//! Finds a process in a recording.

use std::{collections::VecDeque, io, sync::Arc};

use crate::{
    analysis::{
        Analysis,
        downtime::{Absence, Identity},
        story::{Line, Notes, Story},
        wanted::{Fit, Wanted},
    },
    event::{Event, Who, safe::Safe},
    explain::{
        Certainty,
        waits::{Verdict, WaitState},
    },
    findings::{Finding, Report},
    model::Process,
    output::{Sink, dated, deaths::Death, describe_gap, summary::Entry},
};

/// The latest of these are kept, so that a common name costs bounded memory.
const MOST_CANDIDATES: usize = 200;
const MOST_FINDINGS: usize = 2000;

pub struct Candidate {
    /// `None` for one of which only the summary of a directory is left.
    identity: Option<Identity>,
    pub who: Who,
    pub story: Story,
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
        steps.extend(analysis.downtime.gap.map(|gap| Line {
            time: gap.from,
            text: describe_gap(gap),
        }));
        steps.append(&mut story.steps);
        steps.sort_by_key(|step| step.time);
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
        self.story.notes = Notes {
            bearing: vec![note],
            ..Notes::default()
        };
        self.story.cure = None;
        self.story.certainty = Certainty::Unknown;
        self.story.hint = None;
    }
}

pub struct Search {
    pub wanted: Wanted,
    /// Those that fit best.
    pub candidates: VecDeque<Candidate>,
    best: Option<Fit>,
    pub matched: usize,
    findings: VecDeque<Arc<Finding>>,
}

fn kept_story(death: &Death, steps: &[Line]) -> Story {
    let safe = |step: &Line| Line {
        time: step.time,
        text: Safe::text(&step.text).to_string(),
    };
    Story {
        process: Some(death.who),
        started: Some(steps.first().map_or(death.time, |step| step.time)),
        ended: Some(death.time),
        code: death.code,
        signal: death.signal,
        args: death.args.clone(),
        owner: death.owner.clone(),
        headline: death.message.clone(),
        certainty: death.certainty,
        verdict: Some(Verdict {
            state: WaitState::Ended,
            certainty: Certainty::Seen,
            process: death.who,
        }),
        program: Some(death.program.clone()),
        steps: steps.iter().map(safe).collect(),
        notes: Notes {
            bearing: vec![
                "Its events have rotated away. This is the summary that the recorder kept.".into(),
            ],
            ..Notes::default()
        },
        hint: death.hint.clone(),
        ..Story::default()
    }
}

fn parties(finding: &Finding) -> impl Iterator<Item = &Who> {
    finding.culprit.iter().chain(&finding.subjects)
}

impl Search {
    pub fn new(wanted: Wanted) -> Self {
        Self {
            wanted,
            candidates: VecDeque::new(),
            best: None,
            matched: 0,
            findings: VecDeque::new(),
        }
    }

    pub fn consider(&mut self, analysis: &Analysis, process: &Process) {
        let identity = Some(analysis.downtime.identify(process.who));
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
        let fit = self
            .wanted
            .fit(process)
            .filter(|_| analysis.selects(process));
        self.add(fit, || Candidate {
            identity,
            who: process.who,
            story: Story::new(&analysis.model, process),
            ended: process.end.is_some(),
        });
    }

    /// False if others fit better.
    fn add(&mut self, fit: Option<Fit>, candidate: impl FnOnce() -> Candidate) -> bool {
        if fit.is_none() || fit < self.best {
            return false;
        }
        if fit > self.best {
            self.best = fit;
            self.matched = 0;
            self.candidates.clear();
        }
        self.matched += 1;
        self.candidates.push_back(candidate());
        self.candidates
            .drain(..self.candidates.len().saturating_sub(MOST_CANDIDATES));
        true
    }

    /// There is one, or the list could not tell them apart: they had one pid and start, in
    /// different boots.
    pub fn is_decided(&self) -> bool {
        self.candidates
            .iter()
            .all(|candidate| candidate.who == self.candidates[0].who)
    }

    pub fn findings_of(&self, who: Who) -> Vec<Arc<Finding>> {
        self.findings
            .iter()
            .filter(|finding| parties(finding).any(|party| *party == who))
            .cloned()
            .collect()
    }

    fn take_in(&mut self, analysis: &Analysis, report: &Report) {
        let fits = |who: &Who| {
            self.wanted.names(*who)
                || analysis
                    .model
                    .find(*who)
                    .is_some_and(|process| self.wanted.fit(process).is_some())
        };
        if let Report::Finding(finding) = report
            && !finding.routine
            && parties(finding).any(fits)
        {
            self.findings.push_back(finding.clone());
        }
        self.findings
            .drain(..self.findings.len().saturating_sub(MOST_FINDINGS));
    }
}

/// Several searches in one pass.
pub struct Searches {
    pub all: Vec<Search>,
}

impl Searches {
    pub fn new(wanted: impl IntoIterator<Item = Wanted>) -> Self {
        Self {
            all: wanted.into_iter().map(Search::new).collect(),
        }
    }

    /// For an entry of a directory's summary. True if it is a death that somebody asks about.
    pub fn consider_kept(&mut self, entry: Entry) -> bool {
        let Entry::Death(_, death, steps) = entry else {
            return false;
        };
        let candidate = || Candidate {
            identity: None,
            who: death.who,
            story: kept_story(&death, &steps),
            ended: true,
        };
        let mut is_wanted = false;
        for search in &mut self.all {
            is_wanted |= search.add(search.wanted.fit_of(death.who, &death.args), candidate);
        }
        is_wanted
    }

    fn consider<'a>(
        &mut self,
        analysis: &Analysis,
        processes: impl IntoIterator<Item = &'a Process>,
    ) {
        for process in processes {
            self.all
                .iter_mut()
                .for_each(|search| search.consider(analysis, process));
        }
    }
}

impl Sink for Searches {
    fn event(&mut self, analysis: &Analysis, _: &Event) -> io::Result<()> {
        self.consider(analysis, analysis.model.gone());
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        self.consider(analysis, analysis.model.oldest_first());
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        for finding in self.all.iter_mut().flat_map(|search| &mut search.findings) {
            Arc::make_mut(finding).drop_stale_hint(&analysis.model);
        }
        for candidate in self
            .all
            .iter_mut()
            .flat_map(|search| &mut search.candidates)
        {
            if let Some(absence) = candidate
                .identity
                .and_then(|identity| analysis.downtime.absence(identity))
            {
                candidate.lose(absence);
            }
        }
        Ok(())
    }

    fn report(&mut self, analysis: &Analysis, report: &Report) -> io::Result<()> {
        for search in &mut self.all {
            search.take_in(analysis, report);
        }
        Ok(())
    }
}
