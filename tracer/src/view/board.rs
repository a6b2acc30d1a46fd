//! The findings that the view lists.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    event::{Event, Seq},
    findings::{Finding, Report},
    output::{describe, style},
};

/// A live view keeps the latest of these.
const KEPT: usize = 2000;

#[derive(Clone)]
pub struct Entry {
    pub finding: Arc<Finding>,
    pub count: u64,
    pub evidence: Arc<[String]>,
}

#[derive(Clone, Default)]
pub struct Board {
    entries: VecDeque<Entry>,
}

impl Board {
    /// `event` looks up the evidence, which may be too old to be at hand.
    pub fn add<'a>(&mut self, report: &Report, event: impl Fn(Seq) -> Option<&'a Event>) {
        match report {
            Report::Finding(finding) => {
                let line = |seq: &Seq| match event(*seq) {
                    Some(event) => format!(
                        "{} #{seq} {}",
                        style::clock(event.time),
                        describe(&event.body)
                    ),
                    None => format!("#{seq} is no longer in memory"),
                };
                self.entries.push_back(Entry {
                    finding: finding.clone(),
                    count: 1,
                    evidence: finding.evidence.iter().map(line).collect(),
                });
                // Routine findings go first, so that they cannot push out a warning.
                if self.entries.len() > KEPT {
                    self.entries.remove(
                        self.entries
                            .iter()
                            .position(|entry| entry.finding.routine)
                            .unwrap_or(0),
                    );
                }
            }
            Report::Repeat(_, repeat) => {
                self.entries
                    .iter_mut()
                    .rev()
                    .find(|entry| entry.finding.id == repeat.finding)
                    .into_iter()
                    .for_each(|entry| entry.count = repeat.count);
            }
        }
    }

    /// Oldest first.
    pub fn shown(&self, routine_too: bool) -> Vec<Entry> {
        self.entries
            .iter()
            .filter(|entry| routine_too || !entry.finding.routine)
            .cloned()
            .collect()
    }
}
