//! `export --format junit`: each finding as a test case.

use std::{
    io::{self, Write},
    sync::Arc,
};

use quick_xml::events::{BytesDecl, BytesText, Event};

use super::{Sink, dated, describe_gap};
use crate::{
    analysis::{Analysis, downtime::Gap},
    findings::{Finding, Report, Severity, words},
};

pub struct Writer<W> {
    xml: quick_xml::Writer<W>,
    findings: Vec<Arc<Finding>>,
    gaps: Vec<String>,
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
    Skipped,
}

/// Names have no control characters left, but XML forbids these two as well.
fn legal(text: &str) -> String {
    text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

fn case(finding: &Finding, least: Severity) -> Case {
    let cause = finding
        .cause
        .map_or_else(String::new, |cause| format!(" ({cause})"));
    let culprit = finding
        .culprit
        .map_or_else(String::new, |culprit| format!(" by {}", culprit.comm));
    Case {
        class: format!("tracer.{}", finding.kind),
        name: format!("{}{cause}{culprit} #{}", finding.kind, finding.id),
        outcome: if finding.severity >= least {
            Outcome::Failed
        } else {
            Outcome::Passed
        },
        message: finding.message.clone(),
        details: format!(
            "{} {}\n{}\nhint: {}",
            dated(finding.time),
            finding.severity.name(),
            finding.message,
            finding.hint
        ),
    }
}

fn write_case(xml: &mut quick_xml::Writer<impl Write>, case: &Case) -> io::Result<()> {
    let element = xml
        .create_element("testcase")
        .with_attributes([("classname", &*case.class), ("name", &legal(&case.name))]);
    let message = legal(&case.message);
    element.write_inner_content(|xml| {
        let inner = match case.outcome {
            Outcome::Passed => xml.create_element("system-out"),
            Outcome::Failed => xml
                .create_element("failure")
                .with_attribute(("message", &*message)),
            Outcome::Skipped => xml
                .create_element("skipped")
                .with_attribute(("message", &*message)),
        };
        inner
            .write_text_content(BytesText::new(&legal(&case.details)))
            .map(drop)
    })?;
    Ok(())
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Self {
        Self {
            xml: quick_xml::Writer::new_with_indent(out, ' ', 2),
            findings: Vec::new(),
            gaps: Vec::new(),
        }
    }

    /// It also keeps a clean report from being empty, which some systems take for an error.
    fn completeness(&self, analysis: &Analysis) -> Case {
        let summary = &analysis.summary;
        let counts = format!(
            "{}, {} lost",
            words::count(summary.events, "event"),
            summary.lost
        );
        let message = words::clauses([counts].into_iter().chain(self.gaps.iter().cloned()));
        let outcome = if summary.lost == 0 && self.gaps.is_empty() {
            Outcome::Passed
        } else {
            Outcome::Skipped
        };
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
    fn report(&mut self, report: &Report) -> io::Result<()> {
        if let Report::Finding(finding) = report {
            self.findings.push(finding.clone());
        }
        Ok(())
    }

    fn gap(&mut self, gap: Gap) -> io::Result<()> {
        self.gaps.push(describe_gap(gap));
        Ok(())
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let policy = &analysis.gate.policy;
        let least = policy.fail_on.unwrap_or(Severity::Warning);
        let shown = self.findings.iter().filter(|finding| {
            !finding.routine || policy.shows_routine() || policy.is_failure(finding)
        });
        let cases: Vec<_> = shown
            .map(|finding| case(finding, least))
            .chain([self.completeness(analysis)])
            .collect();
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
            ("skipped", count(Outcome::Skipped)),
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
                        cases.iter().try_for_each(|case| write_case(xml, case))
                    })
                    .map(drop)
            })?;
        writeln!(self.xml.get_mut())
    }
}
