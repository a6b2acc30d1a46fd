//! Applies a policy to the findings of a trace, and says whether it passes.

use std::{collections::BTreeSet, sync::Arc};

use rustc_hash::FxHashSet;

use super::{
    Policy,
    baseline::{Baseline, Entry},
    completeness::{Completeness, Hole, Reach},
};
use crate::{
    findings::{Finding, INSPECTING_RULES, Report, Severity},
    model::Model,
};

/// What `--fail-on` comes to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// Also where no gate was asked for.
    Passed,
    Failed,
    /// No finding meets it, but a hole in the trace could hide one.
    Incomplete,
}

/// The findings of one kind that met `--fail-on`.
pub struct Failure {
    pub first: Arc<Finding>,
    pub count: u64,
}

/// The holes that keep `--fail-on` from passing.
pub fn blocking_holes(policy: &Policy, completeness: &Completeness) -> Vec<Hole> {
    let Some(least) = policy.fail_on.filter(|_| !policy.allow_incomplete) else {
        return Vec::new();
    };
    // No rule that rests on inspections gives more than a warning by itself.
    let counts_inspections = INSPECTING_RULES.iter().any(|kind| {
        !policy.ignores(kind) && policy.severity_of(kind).unwrap_or(Severity::Warning) >= least
    });
    let mut holes = completeness.hiding_findings();
    holes.retain(|hole| counts_inspections || hole.reach() != Reach::Inspections);
    holes
}

/// Applies a policy to the findings of one trace.
#[derive(Default)]
pub struct Gate {
    pub policy: Policy,
    /// `--fail-on` has been met.
    failed: bool,
    failures: Vec<Failure>,
    /// The ids of the findings that the baseline has accepted.
    pub accepted: FxHashSet<u64>,
    /// The findings that fail the gate and that `--baseline` does not accept, as lines for it.
    pub unaccepted: BTreeSet<Entry>,
    /// For `--write-baseline`.
    pub seen: BTreeSet<Entry>,
}

impl Gate {
    pub fn new(policy: Policy) -> Self {
        Self {
            policy,
            ..Self::default()
        }
    }

    pub fn verdict(&self, completeness: &Completeness) -> Verdict {
        if self.failed {
            return Verdict::Failed;
        }
        if blocking_holes(&self.policy, completeness).is_empty() {
            return Verdict::Passed;
        }
        Verdict::Incomplete
    }

    /// The report as the output should have it, if at all.
    pub fn pass(&mut self, mut report: Report, model: &Model) -> Option<Report> {
        if self.policy.ignores(report.finding().kind) {
            return None;
        }
        let (Report::Finding(finding) | Report::Repeat(finding, _)) = &mut report;
        if !finding.routine
            && let Some(severity) = self.policy.severity_of(finding.kind)
        {
            Arc::make_mut(finding).severity = severity;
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
            match self
                .policy
                .baseline
                .as_mut()
                .map(|baseline| baseline.accepts(&entry))
            {
                Some(true) => _ = self.accepted.insert(finding.id),
                Some(false) if self.policy.is_failure(finding) => {
                    self.unaccepted.insert(entry.clone());
                }
                _ => {}
            }
            self.seen.insert(entry);
        }
        self.accepted.contains(&report.finding().id)
    }

    /// The entries of the baseline that no finding has matched.
    pub fn stale(&self) -> impl Iterator<Item = &Entry> {
        self.policy.baseline.iter().flat_map(Baseline::stale)
    }

    /// The findings that met `--fail-on` and are not in the output.
    pub fn unshown_failures(&self, routine_shown: bool) -> impl Iterator<Item = &Failure> {
        self.failures.iter().filter(move |failures| {
            let finding = &failures.first;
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
            .failures
            .iter_mut()
            .find(|failures| is_alike(&failures.first))
        {
            Some(failures) => failures.count += 1,
            None => self.failures.push(Failure {
                first: finding.clone(),
                count: 1,
            }),
        }
    }
}
