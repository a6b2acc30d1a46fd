//! Annotations, which GitHub Actions shows on the page of a run.

use super::notices;
use crate::{
    analysis::Analysis,
    event::{Body, Event},
    findings::{Report, Severity},
    words::waits::Link,
};

pub fn is_running() -> bool {
    std::env::var_os("GITHUB_ACTIONS").is_some_and(|value| value == "true")
}

/// `title` must be the tracer's own text. With its line breaks escaped, a message cannot end the
/// command or begin another.
fn annotation(level: &str, title: &str, lines: &[String]) -> String {
    let message = lines
        .join("\n")
        .replace('%', "%25")
        .replace('\r', "%0D")
        .replace('\n', "%0A");
    format!("::{level} title=tracer {title}::{message}\n")
}

pub fn of_report(analysis: &Analysis, report: &Report) -> Option<String> {
    let Report::Finding(finding) = report else {
        return None;
    };
    let level = match finding.severity {
        _ if analysis.gate.policy.is_failure(finding) => "error",
        _ if finding.routine => return None,
        Severity::Error => "error",
        Severity::Warning => "warning",
        Severity::Info => "notice",
    };
    let lines = [
        vec![finding.message.clone()],
        finding.context(),
        vec![format!("hint: {}", finding.hint)],
    ];
    Some(annotation(level, finding.kind, &lines.concat()))
}

/// For a look at the waits that the log has too.
pub fn of_event(analysis: &Analysis, event: &Event) -> Option<String> {
    let Body::Inspection(inspection) = &event.body else {
        return None;
    };
    let told = notices::still_running(analysis, inspection)?;
    let links = told.links.iter().map(Link::sentences);
    let hint = told.hint.iter().map(|hint| format!("hint: {hint}"));
    let lines: Vec<_> = [told.headline.clone()]
        .into_iter()
        .chain(links)
        .chain(hint)
        .collect();
    Some(annotation("warning", "waits", &lines))
}
