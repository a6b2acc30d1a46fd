//! `export --format junit`: each finding as a test case.

use std::{
    io::{self, Write},
    sync::Arc,
};

use quick_xml::events::{BytesDecl, BytesText, Event};
use rustc_hash::FxHashSet;

use super::{Sink, dated, holes};
use crate::{
    analysis::{Analysis, Policy, gate},
    event::{Event as TraceEvent, Span, Time},
    findings::{Finding, Report, Severity},
    words::{self, account::Note},
};

/// The report fails exactly when the gate does. With no `--fail-on`, it is that of `--fail-on
/// warning`.
pub struct Writer<W> {
    xml: quick_xml::Writer<W>,
    policy: Policy,
    findings: Vec<Arc<Finding>>,
    ids: FxHashSet<u64>,
    /// The times of the first and the last event.
    traced: Option<(Time, Time)>,
}

struct Case {
    class: String,
    name: String,
    outcome: Outcome,
    message: String,
    details: String,
}

#[derive(PartialEq)]
enum Outcome {
    Passed,
    Failed,
    /// The gate cannot tell.
    Error,
    Skipped,
}

/// Names have no control characters left, but XML forbids these two as well.
fn legal(text: &str) -> String {
    text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

fn case(finding: &Finding, policy: &Policy) -> Case {
    let cause = finding
        .cause
        .map_or_else(String::new, |cause| format!(" ({cause})"));
    let culprit = finding
        .culprit
        .map_or_else(String::new, |culprit| format!(" by {}", culprit.comm));
    let text = [vec![finding.message.clone()], finding.context()].concat();
    Case {
        class: format!("tracer.{}", finding.kind),
        name: format!("{}{cause}{culprit} #{}", finding.kind, finding.id),
        outcome: if policy.is_failure(finding) {
            Outcome::Failed
        } else {
            Outcome::Passed
        },
        message: text.join(" "),
        details: format!(
            "{} {}\n{}\nhint: {}",
            dated(finding.time),
            finding.severity.name(),
            text.join("\n"),
            finding.hint
        ),
    }
}

/// The closing account never fails a gate, so its cases pass.
fn case_of_note((index, note): (usize, &Note)) -> Case {
    let hint = note.hint.iter().map(|hint| format!("hint: {hint}"));
    Case {
        class: "tracer.account".into(),
        name: format!("{} #{}", note.name, index + 1),
        outcome: Outcome::Passed,
        message: note.message.clone(),
        details: note
            .sentences()
            .into_iter()
            .chain(hint)
            .collect::<Vec<_>>()
            .join("\n"),
    }
}

fn write_case(xml: &mut quick_xml::Writer<impl Write>, case: &Case) -> io::Result<()> {
    let element = xml.create_element("testcase").with_attributes([
        ("classname", &*case.class),
        ("name", &legal(&case.name)),
        ("time", "0"),
    ]);
    let message = legal(&case.message);
    element.write_inner_content(|xml| {
        let tag = match case.outcome {
            Outcome::Passed => "system-out",
            Outcome::Failed => "failure",
            Outcome::Error => "error",
            Outcome::Skipped => "skipped",
        };
        let mut inner = xml.create_element(tag);
        if case.outcome != Outcome::Passed {
            inner = inner.with_attribute(("message", &*message));
        }
        inner
            .write_text_content(BytesText::new(&legal(&case.details)))
            .map(drop)
    })?;
    Ok(())
}

impl<W: Write> Writer<W> {
    /// The analysis must pass on the findings below `--min-severity` too, as they may fail the gate.
    pub fn new(out: W, mut policy: Policy) -> Self {
        policy.fail_on.get_or_insert(Severity::Warning);
        Self {
            xml: quick_xml::Writer::new_with_indent(out, ' ', 2),
            policy,
            findings: Vec::new(),
            ids: FxHashSet::default(),
            traced: None,
        }
    }

    fn is_listed(&self, finding: &Finding) -> bool {
        let policy = &self.policy;
        let is_shown = policy
            .min_severity
            .is_none_or(|least| finding.severity >= least)
            && (!finding.routine || policy.shows_routine());
        is_shown || policy.is_failure(finding)
    }

    /// It also keeps a clean report from being empty, which some systems take for an error.
    fn completeness(&self, analysis: &Analysis) -> Case {
        let missing = analysis.completeness.hiding_findings();
        let outcome = if missing.is_empty() {
            Outcome::Passed
        } else if gate::blocking_holes(&self.policy, &analysis.completeness).is_empty() {
            Outcome::Skipped
        } else {
            Outcome::Error
        };
        let summary = &analysis.summary;
        let events = words::count(summary.events, "event");
        let counts = format!(
            "{events}, {} lost. {}",
            summary.lost,
            holes::explain(&missing)
        );
        let message = counts.trim_end().to_owned();
        Case {
            class: "tracer".into(),
            name: "the trace is complete".into(),
            outcome,
            details: message.clone(),
            message,
        }
    }
}

impl<W: Write> Sink for Writer<W> {
    fn event(&mut self, _: &Analysis, event: &TraceEvent) -> io::Result<()> {
        let (first, _) = self.traced.unwrap_or((event.time, event.time));
        self.traced = Some((first, event.time));
        Ok(())
    }

    /// A filter may have left out the finding itself, and let only a repeat through.
    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
        let finding = report.finding();
        if self.is_listed(finding) && self.ids.insert(finding.id) {
            self.findings.push(finding.clone());
        }
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        // In a live run, `--min-severity` may have hidden a finding that fails the gate.
        let hidden = analysis
            .gate
            .unshown_failures(true)
            .map(|failure| failure.first.clone());
        self.findings
            .extend(hidden.filter(|finding| self.ids.insert(finding.id)));
        let cases: Vec<_> = self
            .findings
            .iter()
            .map(|finding| case(finding, &self.policy))
            .chain(
                analysis
                    .closing_account()
                    .iter()
                    .enumerate()
                    .map(case_of_note),
            )
            .chain([self.completeness(analysis)])
            .collect();
        let length = self.traced.map_or(Span(0), |(first, last)| last - first);
        let count = |outcome| {
            cases
                .iter()
                .filter(|case| case.outcome == outcome)
                .count()
                .to_string()
        };
        let counts = [
            ("tests", cases.len().to_string()),
            ("failures", count(Outcome::Failed)),
            ("errors", count(Outcome::Error)),
            ("skipped", count(Outcome::Skipped)),
            ("time", format!("{:.3}", length.duration().as_secs_f64())),
        ];
        self.xml
            .write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
        self.xml
            .create_element("testsuites")
            .write_inner_content(|xml| {
                let suite = xml
                    .create_element("testsuite")
                    .with_attribute(("name", "tracer"));
                let suite = suite
                    .with_attributes(counts.iter().map(|(name, count)| (*name, count.as_str())));
                suite
                    .write_inner_content(|xml| {
                        xml.create_element("properties")
                            .write_inner_content(|xml| {
                                let hooks = legal(&analysis.header.hooks.to_string());
                                let property = xml.create_element("property");
                                property
                                    .with_attributes([("name", "hooks"), ("value", &hooks)])
                                    .write_empty()
                                    .map(drop)
                            })?;
                        cases.iter().try_for_each(|case| write_case(xml, case))
                    })
                    .map(drop)
            })?;
        writeln!(self.xml.get_mut())?;
        self.xml.get_mut().flush()
    }
}
