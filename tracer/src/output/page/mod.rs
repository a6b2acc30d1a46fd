//! `export --format html`: one page that needs no network.

mod blame;
mod card;
mod data;
mod evidence;
mod markup;
mod plan;

use std::io::{self, Write};

use rustc_hash::FxHashMap;

use self::{
    data::{Data, Hole, Mark},
    evidence::Evidence,
};
use super::{Sink, describe_gap, style};
use crate::{
    analysis::{Analysis, downtime::Gap, story::Story},
    event::{Body, Event, Key, Time, Who},
    findings::Finding,
    model::{Change, Process},
    words,
};

pub use self::plan::Plan;

/// What the page has of a process that a finding names.
#[derive(Default)]
struct Party {
    lane: Option<usize>,
    story: Option<Story>,
}

pub struct Writer<W> {
    out: W,
    plan: Plan,
    data: Data,
    evidence: Evidence,
    is_redacted: bool,
    parties: FxHashMap<Key, Party>,
    /// Since when events have been left out.
    skipping: Option<Time>,
}

fn parties(finding: &Finding) -> impl Iterator<Item = Who> {
    let others = finding
        .subjects
        .iter()
        .filter(|subject| Some(**subject) != finding.culprit);
    finding.culprit.iter().chain(others).copied()
}

fn waiters(finding: &Finding) -> impl Iterator<Item = Who> {
    finding.chain.iter().map(|link| link.program.process)
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, mut plan: Plan, routine_too: bool, is_redacted: bool) -> Self {
        plan.settle(routine_too);
        let named = plan
            .findings
            .iter()
            .flat_map(|finding| parties(finding).chain(waiters(finding)));
        let parties = named.map(|who| (who.key(), Party::default())).collect();
        Self {
            out,
            evidence: Evidence::new(&plan.findings),
            is_redacted,
            plan,
            data: Data::default(),
            parties,
            skipping: None,
        }
    }

    fn close(&mut self, analysis: &Analysis, process: &Process) {
        self.data.close(analysis, process);
        if let Some(party) = self.parties.get_mut(&process.who.key()) {
            party.story = Some(Story::new(&analysis.model, process));
        }
    }

    fn stop_skipping(&mut self, now: Time) {
        if let Some(from) = self.skipping.take() {
            self.data.holes.push(Hole {
                from: from.0,
                until: now.0,
                label: "events were left out of this page".into(),
            });
        }
    }

    fn add(&mut self, analysis: &Analysis, event: &Event) {
        if let Body::Lost(lost) = &event.body {
            let label = format!("{} lost", words::count(lost.count, "event"));
            self.data.holes.push(Hole {
                from: event.time.0,
                until: event.time.0,
                label,
            });
        }
        if !self.plan.keeps(event.seq) {
            self.skipping.get_or_insert(event.time);
            return;
        }
        self.stop_skipping(event.time);
        if !matches!(event.body, Body::Tick(_)) {
            self.data.add_event(analysis, event);
        }
        for change in analysis.model.changes() {
            if let Change::Sent(sent) = change {
                self.data.add_signal(analysis, sent);
            }
        }
    }
}

impl<W: Write> Sink for Writer<W> {
    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        self.add(analysis, event);
        self.hidden_event(analysis, event)
    }

    /// Lanes are followed also through the events that the page leaves out.
    fn hidden_event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        let model = &analysis.model;
        self.evidence.add(model, event);
        let own = event.body.process().map(|view| view.who());
        let mut touched: Vec<_> = own.into_iter().collect();
        if let Body::Setpgid(call) = &event.body {
            touched.extend(
                call.target
                    .and_then(|pid| model.process(pid))
                    .map(|target| target.who),
            );
        }
        for change in model.changes() {
            if let Change::Ended { children, .. } = change {
                touched.extend(children);
            }
        }
        for process in touched.into_iter().filter_map(|who| model.find(who)) {
            if let Some(party) = self.parties.get_mut(&process.who.key()) {
                party.lane = self.data.lane(analysis, process.who);
            }
            self.data.follow(analysis, process);
        }
        model
            .gone()
            .for_each(|process| self.close(analysis, process));
        Ok(())
    }

    fn gap(&mut self, gap: Gap) -> io::Result<()> {
        self.data.holes.push(Hole {
            from: gap.from.0,
            until: gap.until.0,
            label: describe_gap(gap),
        });
        Ok(())
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        analysis
            .model
            .processes()
            .for_each(|process| self.close(analysis, process));
        self.stop_skipping(analysis.model.now().time);
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let lane = |who: &Who| self.parties.get(&who.key())?.lane;
        let mark = |finding: &std::sync::Arc<Finding>| Mark {
            id: finding.id,
            time: finding.time.0,
            culprit: finding.culprit.as_ref().and_then(lane),
            subjects: finding.subjects.iter().filter_map(lane).collect(),
            chain: waiters(finding).filter_map(|who| lane(&who)).collect(),
            evidence: self.evidence.of(finding).to_vec(),
        };
        self.data.marks = self.plan.findings.iter().map(mark).collect();
        self.data.offset = style::utc_offset(analysis.header.started).seconds();
        let story = |who: Who| self.parties.get(&who.key())?.story.as_ref();
        markup::write(
            &mut self.out,
            analysis,
            &self.plan,
            &self.data,
            self.is_redacted,
            story,
        )
    }
}
