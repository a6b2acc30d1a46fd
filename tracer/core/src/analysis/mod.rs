//! Events in, findings out. It reads no clock and no kernel, so a replay equals the live run.

pub mod baseline;
pub mod compare;
pub mod completeness;
pub mod downtime;
pub mod gate;
pub mod policy;
mod selection;
pub mod story;
pub mod wanted;

use rustc_hash::FxHashSet;
use schemars::JsonSchema;
use serde::Serialize;

use self::{
    completeness::{Completeness, Hole},
    downtime::Downtime,
    gate::{Gate, Verdict},
    selection::Selection,
};
use crate::{
    event::{Body, Event, Filter, Header, Time, period::Period},
    explain::account::Account,
    findings::{self, Engine, Finding, Report},
    model::Model,
    words::{self, account::Note},
};

pub use self::policy::Policy;

#[derive(Clone, Default, Serialize, JsonSchema)]
pub struct Summary {
    pub events: u64,
    pub findings: u64,
    /// Events that could not be captured, or are missing from the file.
    pub lost: u64,
    /// Reads and opens on which the kernel skipped the probe.
    #[serde(default, skip_serializing_if = "crate::event::unset")]
    pub skipped: u64,
    /// Findings that the baseline accepted.
    #[serde(default, skip_serializing_if = "crate::event::unset")]
    pub accepted: u64,
    /// The kinds of hole in the trace that could hide a finding.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub holes: Vec<&'static str>,
}

#[derive(Default)]
pub struct Analysis {
    pub model: Model,
    pub header: Header,
    pub summary: Summary,
    pub gate: Gate,
    pub completeness: Completeness,
    /// What was asked for, and what the present run has of that.
    pub asked: Period,
    pub period: Period,
    /// The ids of earlier findings that were repeated in the period.
    recalled: FxHashSet<u64>,
    pub engine: Engine,
    pub downtime: Downtime,
    account: Account,
    /// Some process has passed the filters.
    matched: bool,
    filter: Filter,
    selections: [Selection; 2],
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
        let picks_findings = !filter.is_empty() || policy.uses_baseline();
        let mut analysis = Self {
            filter,
            gate: Gate::new(policy),
            ..Self::default()
        };
        if picks_findings {
            analysis.engine.keep_alike_apart();
        }
        analysis
    }

    /// Starts afresh for a run of the tracer. Returns its header as the output should show it.
    pub fn begin(&mut self, header: &Header) -> Header {
        self.downtime.change_run(&self.model, &self.header, header);
        self.model = Model::new(header);
        self.header = header.clone();
        self.account = Account::default();
        self.period = self.asked.shared_with(header.period);
        if !header.filters.is_empty() && header.command.is_some() {
            self.engine.keep_alike_apart();
        }
        self.engine.begin(header);
        self.selections = [&header.filters, &self.filter]
            .map(|filter| Selection::new(filter.seen_from(header.mount)));
        let narrowed = !self.filter.is_empty();
        Header {
            filters: if narrowed {
                self.filter.clone()
            } else {
                header.filters.clone()
            },
            partial: header.partial || narrowed,
            period: self.period,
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
            == [true; 2]
            && self.period.contains(event.time);
        self.model.apply(event);
        self.engine.observe(&self.model, event);
        self.downtime.observe(&self.model, &self.header, event);
        if self.header.command.is_some() {
            self.account.observe(&self.model, event);
        }
        self.completeness
            .observe(&self.model, &self.header, self.period, event);
        self.matched |= selected && event.body.process().is_some();
        self.summary.events += u64::from(selected);
        let summary = &mut self.summary;
        match &event.body {
            _ if !self.period.contains(event.time) => {}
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

    /// The counts so far, with the holes.
    pub fn conclusion(&self) -> Summary {
        let hiding = self.completeness.hiding_findings();
        let mut holes: Vec<_> = hiding.iter().map(Hole::kind).collect();
        holes.sort_unstable();
        holes.dedup();
        Summary {
            holes,
            ..self.summary.clone()
        }
    }

    /// What there is to tell at the end of `run`, unless a part of the trace was asked for.
    pub fn closing_account(&self) -> Vec<Note> {
        if !self.filter.is_empty() || self.period != Period::default() {
            return Vec::new();
        }
        words::account::tell(&self.model, &self.account.items(&self.model))
    }

    /// True if the command of `run` ended before it ran any program.
    pub fn command_never_started(&self) -> bool {
        let command = self.header.command.and_then(|pid| self.model.latest(pid));
        command.is_some_and(|command| command.execed.is_none()) && self.period == Period::default()
    }

    pub fn verdict(&self) -> Verdict {
        self.gate.verdict(&self.completeness)
    }

    pub fn selects(&self, process: &crate::model::Process) -> bool {
        let life = Period {
            from: process.born.map_or(Time(i64::MIN), |born| born.time),
            until: process
                .end
                .as_ref()
                .map_or(Time(i64::MAX), |end| end.at.time),
        };
        self.period.overlaps(life)
            && self
                .selections
                .iter()
                .all(|selection| selection.process(process))
    }

    /// The filters, if no process has passed them so far.
    pub fn unmatched_filter(&self) -> Option<&Filter> {
        let filter = if self.filter.is_empty() {
            &self.header.filters
        } else {
            &self.filter
        };
        if self.matched || filter.is_empty() {
            return None;
        }
        Some(filter)
    }

    fn is_selected(&self, finding: &Finding) -> bool {
        self.selections
            .iter()
            .all(|selection| selection.finding(&self.model, finding))
    }

    /// A finding from before the period comes with its first repeat within it.
    fn in_period(&mut self, report: Report) -> Vec<Report> {
        match &report {
            Report::Finding(finding) if self.period.contains(finding.time) => vec![report],
            Report::Repeat(finding, repeat) if self.period.contains(repeat.time) => {
                let is_new =
                    !self.period.contains(finding.time) && self.recalled.insert(finding.id);
                is_new
                    .then(|| Report::Finding(finding.clone()))
                    .into_iter()
                    .chain([report])
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    fn take_reports(&mut self) -> Vec<Report> {
        let mut reports = Vec::new();
        if self.engine.reports().is_empty() {
            return reports;
        }
        for report in std::mem::take(self.engine.reports()) {
            let finding = report.finding();
            if !finding.routine {
                self.account
                    .leave_out(findings::theme(finding.kind), &finding.subjects);
            }
            if !self.is_selected(report.finding()) {
                continue;
            }
            for report in self.in_period(report) {
                reports.extend(self.gate.pass(report, &self.model));
            }
        }
        self.summary.findings += reports
            .iter()
            .filter(|report| matches!(report, Report::Finding(_)))
            .count() as u64;
        self.summary.accepted = self.gate.accepted.len() as u64;
        reports
    }
}
