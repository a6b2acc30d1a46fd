//! Applies a policy to the findings of a trace, and says whether it passes.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{
    Policy,
    baseline::{Baseline, Entry},
};
use crate::{
    findings::{Finding, Report},
    model::Model,
};

/// The findings of one kind that met `--fail-on`.
pub struct Culpable {
    pub first: Arc<Finding>,
    pub count: u64,
}

/// Applies a policy to the findings of one trace.
#[derive(Default)]
pub struct Gate {
    pub policy: Policy,
    /// `--fail-on` has been met.
    pub failed: bool,
    culpable: Vec<Culpable>,
    /// The ids of the findings that the baseline has accepted.
    pub accepted: FxHashSet<u64>,
    /// For `--write-baseline`.
    pub seen: Baseline,
}

impl Gate {
    pub fn new(policy: Policy) -> Self {
        Self {
            policy,
            ..Self::default()
        }
    }

    /// The report as the output should have it, if at all.
    pub fn pass(&mut self, mut report: Report, model: &Model) -> Option<Report> {
        if self
            .policy
            .ignore
            .iter()
            .any(|kind| kind == report.finding().kind)
        {
            return None;
        }
        let (Report::Finding(finding) | Report::Repeat(finding, _)) = &mut report;
        if !finding.routine
            && let Some(regrading) = self
                .policy
                .severity
                .iter()
                .rfind(|regrading| regrading.kind == finding.kind)
        {
            Arc::make_mut(finding).severity = regrading.severity;
        }
        if self.is_accepted(&report, model) {
            return None;
        }
        self.fail_on(&report);
        let is_shown = self
            .policy
            .min_severity
            .is_none_or(|least| report.finding().severity >= least);
        is_shown.then_some(report)
    }

    fn is_accepted(&mut self, report: &Report, model: &Model) -> bool {
        if let Report::Finding(finding) = report
            && self.policy.uses_baseline()
            && (!finding.routine || self.policy.is_failure(finding))
        {
            let entry = Entry::of(finding, model);
            if self
                .policy
                .baseline
                .as_mut()
                .is_some_and(|baseline| baseline.accepts(&entry))
            {
                self.accepted.insert(finding.id);
            }
            self.seen.add(entry);
        }
        self.accepted.contains(&report.finding().id)
    }

    /// The entries of the baseline that no finding has matched.
    pub fn stale(&self) -> impl Iterator<Item = &Entry> {
        self.policy.baseline.iter().flat_map(Baseline::stale)
    }

    /// The findings that met `--fail-on` and are not in the output.
    pub fn unshown_failures(&self, routine_shown: bool) -> impl Iterator<Item = &Culpable> {
        self.culpable.iter().filter(move |culpable| {
            let finding = &culpable.first;
            let too_mild = self
                .policy
                .min_severity
                .is_some_and(|least| finding.severity < least);
            too_mild || finding.routine && !routine_shown
        })
    }

    fn fail_on(&mut self, report: &Report) {
        if !self.policy.is_failure(report.finding()) {
            return;
        }
        self.failed = true;
        let Report::Finding(finding) = report else {
            return;
        };
        let is_alike = |first: &Finding| {
            first.kind == finding.kind
                && first.severity == finding.severity
                && first.routine == finding.routine
        };
        match self
            .culpable
            .iter_mut()
            .find(|culpable| is_alike(&culpable.first))
        {
            Some(culpable) => culpable.count += 1,
            None => self.culpable.push(Culpable {
                first: finding.clone(),
                count: 1,
            }),
        }
    }
}
