//! The first pass of a page: its findings, and which events there is room for.

use std::{collections::BTreeSet, io, sync::Arc};

use rustc_hash::FxHashMap;

use crate::{
    analysis::Analysis,
    event::{Event, Seq},
    findings::{Finding, Report},
    output::Sink,
};

pub const MOST_EVENTS: u64 = 150_000;
const MOST_FINDINGS: usize = 500;

#[derive(Default)]
pub struct Plan {
    pub findings: Vec<Arc<Finding>>,
    pub counts: FxHashMap<u64, u64>,
    /// Findings for which there is no room.
    pub left_out: usize,
    pub events: u64,
    last: Seq,
    /// The events whose surroundings are kept, and how far. Empty if all is kept.
    centres: BTreeSet<Seq>,
    reach: u64,
}

impl Sink for Plan {
    fn event(&mut self, _: &Analysis, event: &Event) -> io::Result<()> {
        self.events += 1;
        self.last = event.seq;
        Ok(())
    }

    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
        match report {
            Report::Finding(finding) => self.findings.push(finding.clone()),
            Report::Repeat(_, repeat) => _ = self.counts.insert(repeat.finding, repeat.count),
        }
        Ok(())
    }
}

impl Plan {
    /// Puts the gravest findings first, and shares out the room among them.
    pub fn settle(&mut self, routine_too: bool) {
        self.findings
            .retain(|finding| routine_too || !finding.routine);
        self.findings
            .sort_by_key(|finding| (std::cmp::Reverse(finding.severity), finding.time));
        self.left_out = self.findings.len().saturating_sub(MOST_FINDINGS);
        self.findings.truncate(MOST_FINDINGS);
        if self.events <= MOST_EVENTS {
            return;
        }
        self.centres = self
            .findings
            .iter()
            .flat_map(|finding| finding.evidence.iter().copied())
            .collect();
        if self.centres.is_empty() {
            self.centres.insert(self.last);
        }
        self.reach = MOST_EVENTS / 2 / self.centres.len() as u64;
    }

    pub fn keeps(&self, seq: Seq) -> bool {
        let near = Seq(seq.0.saturating_sub(self.reach))..=Seq(seq.0.saturating_add(self.reach));
        self.centres.is_empty() || self.centres.range(near).next().is_some()
    }
}
