//! The page's text. Findings are plain HTML, so they can be read with scripts off.

use std::io::{self, Write};

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{
    Plan,
    card::{Prose, card},
    data::Data,
    plan::MOST_EVENTS,
};
use crate::{
    analysis::{Analysis, story::Story},
    event::{Who, json},
    output::{dated, holes, style},
    words,
};

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const SCRIPTS: [&str; 6] = [
    include_str!("script/trace.js"),
    include_str!("script/timeline.js"),
    include_str!("script/arrows.js"),
    include_str!("script/panels.js"),
    include_str!("script/places.js"),
    include_str!("script/controls.js"),
];

fn closing_account(analysis: &Analysis, prose: Prose) -> Markup {
    let notes = analysis.closing_account();
    html! {
        @if !notes.is_empty() {
            section #account {
                h2 { "At the end of the command" }
                @for note in &notes {
                    p { (prose.render(&note.message)) }
                    @for program in &note.programs { p.dim { (program.sentence()) } }
                    @if let Some(hint) = &note.hint { (prose.cure(hint)) }
                }
            }
        }
    }
}

fn heading(analysis: &Analysis, plan: &Plan, data: &Data, is_redacted: bool) -> Markup {
    let header = &analysis.header;
    let events = words::count(plan.events, "event");
    let missing = analysis.completeness.hiding_findings();
    html! {
        h1 { (words::count((plan.findings.len() + plan.left_out) as u64, "finding")) }
        p.dim {
            "Traced on " (header.host) ", Linux " (header.kernel) ", from " (dated(header.started))
            " (UTC" (style::utc_offset(header.started)) "). "
            (events) ", " (analysis.summary.lost) " lost."
        }
        @if plan.findings.is_empty() {
            p {
                "No rule of the tracer found a problem with signals, jobs or terminals in these events. "
                "A program can still have failed for another reason. Search below to see what a process did."
            }
        }
        @if is_redacted {
            p.notice {
                "This page is redacted. Arguments, paths, addresses and the names of the host, users, "
                "tests and containers are left out or replaced."
            }
        }
        @if !header.has_probes() {
            p.notice { "This run had no probes, so signals and their senders were not seen." }
        }
        @if !missing.is_empty() {
            p.notice {
                "The trace is incomplete, so findings may be missing. " (holes::explain(&missing))
            }
        }
        @if plan.events > MOST_EVENTS {
            p.notice {
                "That is over this page's limit of " (MOST_EVENTS) " events, so it has only the "
                (data.event_count())
                @if plan.findings.is_empty() { " last." } @else { " around the findings." }
            }
        }
        @if plan.left_out > 0 {
            p.notice {
                "This page shows only " (plan.findings.len()) " findings. It leaves out "
                (plan.left_out) ", the mildest and latest."
            }
        }
    }
}

pub fn write<'a>(
    out: &mut impl Write,
    analysis: &Analysis,
    plan: &Plan,
    data: &Data,
    is_redacted: bool,
    story_of: impl Fn(Who) -> Option<&'a Story>,
) -> io::Result<()> {
    let mut bytes = Vec::new();
    json::write(&mut bytes, data)?;
    // With no `<`, nothing in it can end the element.
    let inert = String::from_utf8_lossy(&bytes).replace('<', "\\u003c");
    let prose = Prose {
        marks_code: !data.has_backtick,
    };
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "tracer report" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header { (heading(analysis, plan, data, is_redacted)) }
                section #findings aria-label="Findings" {
                    @for (finding, mark) in plan.findings.iter().zip(&data.marks) {
                        @let count = plan.counts.get(&finding.id).copied().unwrap_or(1);
                        (card(finding, count, &mark.evidence, prose, &story_of))
                    }
                }
                (closing_account(analysis, prose))
                (PreEscaped(include_str!("explorer.html")))
                script #data type="application/json" { (PreEscaped(inert)) }
                script type="module" { @for part in SCRIPTS { (PreEscaped(part)) } }
            }
        }
    };
    writeln!(out, "{}", page.into_string())
}
