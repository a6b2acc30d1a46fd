//! Events in, findings out. It reads no clock and no kernel, so a replay equals the live run.

pub mod compare;
pub mod downtime;
mod selection;
pub mod story;
pub mod wanted;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Serialize;

use self::{downtime::Downtime, selection::Selection};
use crate::{
    findings::{Engine, Finding, RULES, Report, Severity},
    model::Model,
    trace::{Body, Event, Filter, Header},
};

/// Which findings count.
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
    #[arg(value_parser = clap::builder::PossibleValuesParser::new(RULES.iter().map(|rule| rule.kind)))]
    pub ignore: Vec<String>,
    /// Leave out findings below this; `info` also shows the routine ones, which text hides
    #[arg(long, value_name = "SEVERITY")]
    pub min_severity: Option<Severity>,
    /// Exit with 1 after a finding of this severity or above
    #[arg(long, value_name = "SEVERITY")]
    pub fail_on: Option<Severity>,
}

impl Policy {
    pub fn shows_routine(&self) -> bool {
        self.min_severity == Some(Severity::Info)
    }
}

#[derive(Clone, Copy, Default, Serialize, JsonSchema)]
pub struct Summary {
    pub events: u64,
    pub findings: u64,
    /// Events that could not be captured, or are missing from the file.
    pub lost: u64,
    /// Reads and opens on which the kernel skipped the probe.
    #[serde(default, skip_serializing_if = "crate::trace::unset")]
    pub skipped: u64,
}

/// The findings of one kind that met `--fail-on`.
pub struct Culpable {
    pub first: Arc<Finding>,
    pub count: u64,
}

#[derive(Default)]
pub struct Analysis {
    pub model: Model,
    pub header: Header,
    pub summary: Summary,
    /// `--fail-on` has been met.
    pub failed: bool,
    pub engine: Engine,
    pub downtime: Downtime,
    culpable: Vec<Culpable>,
    /// Some process has passed the filters.
    matched: bool,
    filter: Filter,
    selections: [Selection; 2],
    policy: Policy,
}

/// What one event led to.
pub struct Fed {
    /// Findings whose deadlines passed before it.
    pub due: Vec<Report>,
    /// The event passes the filters.
    pub selected: bool,
    pub caused: Vec<Report>,
}

impl Analysis {
    pub fn new(filter: Filter, policy: Policy) -> Self {
        let mut analysis = Self {
            filter,
            policy,
            ..Self::default()
        };
        if !filter.is_empty() {
            analysis.engine.keep_alike_apart();
        }
        analysis
    }

    /// Starts afresh for a run of the tracer. Returns its header as the output should show it.
    pub fn begin(&mut self, header: &Header) -> Header {
        self.downtime.change_run(&self.model, &self.header, header);
        self.model = Model::new(header);
        self.header = header.clone();
        self.engine.begin(header);
        self.selections = [header.filters, self.filter]
            .map(|filter| Selection::new(filter.seen_from(header.mount)));
        let narrowed = !self.filter.is_empty();
        Header {
            filters: if narrowed {
                self.filter
            } else {
                header.filters
            },
            partial: header.partial || narrowed,
            ..header.clone()
        }
    }

    pub fn feed(&mut self, event: &Event) -> Fed {
        self.engine.advance(&self.model, event.time);
        if let Body::End(_) = event.body {
            self.engine.finish(&self.model);
        }
        let due = self.take_reports();
        let selected = self
            .selections
            .each_mut()
            .map(|selection| selection.event(&self.model, event))
            == [true; 2];
        self.model.apply(event);
        self.engine.observe(&self.model, event);
        self.downtime.observe(&self.model, &self.header, event);
        self.matched |= selected && event.body.process().is_some();
        self.summary.events += u64::from(selected);
        let summary = &mut self.summary;
        match &event.body {
            Body::Lost(lost) => summary.lost = summary.lost.saturating_add(lost.count),
            Body::Skipped(skipped) => {
                summary.skipped = summary.skipped.saturating_add(skipped.count)
            }
            _ => {}
        }
        Fed {
            due,
            selected,
            caused: self.take_reports(),
        }
    }

    /// For a trace that stops without an `end`.
    pub fn finish(&mut self) -> Vec<Report> {
        self.engine.finish(&self.model);
        self.take_reports()
    }

    pub fn selects(&self, process: &crate::model::Process) -> bool {
        self.selections
            .iter()
            .all(|selection| selection.process(process))
    }

    /// The filters, if no process has passed them so far.
    pub fn unmatched_filter(&self) -> Option<Filter> {
        let filter = if self.filter.is_empty() {
            self.header.filters
        } else {
            self.filter
        };
        if self.matched || filter.is_empty() {
            return None;
        }
        Some(filter)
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
        if self
            .policy
            .fail_on
            .is_none_or(|least| report.finding().severity < least)
        {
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

    fn counts(&self, finding: &Finding) -> bool {
        !self.policy.ignore.iter().any(|kind| kind == finding.kind)
            && self
                .selections
                .iter()
                .all(|selection| selection.finding(&self.model, finding))
    }

    fn take_reports(&mut self) -> Vec<Report> {
        if self.engine.reports().is_empty() {
            return Vec::new();
        }
        let mut reports = std::mem::take(self.engine.reports());
        reports.retain(|report| self.counts(report.finding()));
        for report in &reports {
            self.fail_on(report);
        }
        reports.retain(|report| {
            self.policy
                .min_severity
                .is_none_or(|least| report.finding().severity >= least)
        });
        self.summary.findings += reports
            .iter()
            .filter(|report| matches!(report, Report::Finding(_)))
            .count() as u64;
        reports
    }
}
