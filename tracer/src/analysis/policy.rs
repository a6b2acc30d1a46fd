//! Which findings count, and whether they fail the gate.

use std::{
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, ensure};
use clap::{
    ValueEnum,
    builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser},
};
use rustc_hash::FxHashSet;

use super::baseline::{Baseline, Entry};
use crate::{
    findings::{Finding, RULES, Report, Severity},
    model::Model,
    users,
};

const LARGEST_BASELINE: u64 = 1 << 20;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Findings", about = None, long_about = None)]
pub struct Policy {
    /// Leave out findings of this kind; repeat it or use commas
    #[arg(
        long,
        value_name = "KIND",
        value_delimiter = ',',
        hide_possible_values = true
    )]
    #[arg(value_parser = PossibleValuesParser::new(RULES.iter().map(|rule| rule.kind)).map(|kind| kind.to_lowercase()))]
    pub ignore: Vec<String>,
    /// Leave out findings below this; `info` also shows the routine ones, which text hides
    #[arg(long, value_name = "SEVERITY")]
    pub min_severity: Option<Severity>,
    /// Exit with 1 after a finding of this severity or above
    #[arg(long, value_name = "SEVERITY")]
    pub fail_on: Option<Severity>,
    /// Give a kind another severity, such as left-running=warning; repeat it or use commas
    #[arg(long, value_name = "KIND=LEVEL", value_delimiter = ',', value_parser = regrading)]
    severity: Vec<Regrading>,
    /// Accept the findings that are listed in FILE
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(|path| read_baseline(&path).map_err(|error| format!("{error:#}"))))]
    baseline: Option<Baseline>,
    /// List this trace's findings in FILE, for --baseline
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(replaceable))]
    pub write_baseline: Option<PathBuf>,
}

#[derive(Clone, Debug)]
struct Regrading {
    kind: &'static str,
    severity: Severity,
}

fn regrading(text: &str) -> Result<Regrading, &'static str> {
    let (kind, level) = text
        .split_once('=')
        .ok_or("expected KIND=LEVEL, such as left-running=warning")?;
    let rule = RULES
        .iter()
        .find(|rule| rule.kind.eq_ignore_ascii_case(kind));
    Ok(Regrading {
        kind: rule
            .ok_or("there is no such kind; `tracer explain` lists them")?
            .kind,
        severity: Severity::from_str(level, true)
            .map_err(|_| "the level is info, warning or error")?,
    })
}

fn read_baseline(path: &Path) -> Result<Baseline> {
    let file = users::as_caller(|| std::fs::File::open(path)).context("cannot open it")?;
    let mut text = String::new();
    let mut decoded = crate::recording::source::decode(Box::new(file))?.take(LARGEST_BASELINE + 1);
    decoded
        .read_to_string(&mut text)
        .context("cannot read it")?;
    ensure!(
        text.len() as u64 <= LARGEST_BASELINE,
        "it is larger than the limit of 1 MiB"
    );
    text.parse()
}

/// A baseline is there to be renewed, but no other file may be lost to a slip.
fn replaceable(path: PathBuf) -> Result<PathBuf, &'static str> {
    if path
        .symlink_metadata()
        .is_ok_and(|found| !found.is_file() || read_baseline(&path).is_err())
    {
        return Err("it exists, and is no baseline; choose another name");
    }
    Ok(path)
}

impl Policy {
    pub fn shows_routine(&self) -> bool {
        self.min_severity == Some(Severity::Info)
    }

    pub fn uses_baseline(&self) -> bool {
        self.baseline.is_some() || self.write_baseline.is_some()
    }

    pub fn is_failure(&self, finding: &Finding) -> bool {
        self.fail_on.is_some_and(|least| finding.severity >= least)
    }
}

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
