//! The page's text. Findings are plain HTML, so they can be read with scripts off.

use std::io::{self, Write};

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{Plan, data::Data, parties, plan::MOST_EVENTS};
use crate::{
    analysis::{Analysis, story::Story},
    event::{Who, json},
    findings::{Finding, RULES},
    output::{dated, holes, style},
    words,
};

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const SCRIPTS: [&str; 4] = [
    include_str!("script/trace.js"),
    include_str!("script/timeline.js"),
    include_str!("script/panels.js"),
    include_str!("script/controls.js"),
];
const MOST_STORIES: usize = 6;

/// Backticks mark commands, in the tracer's sentences as in a terminal.
fn prose(text: &str) -> Markup {
    html! {
        @for (index, part) in text.split('`').enumerate() {
            @if index % 2 == 1 { code { (part) } } @else { (part) }
        }
    }
}

fn story(story: &Story, is_culprit: bool) -> Markup {
    html! {
        details open[is_culprit] {
            summary {
                b { @if is_culprit { "Culprit: " } @else { "Affected: " } }
                (story.headline)
            }
            @if let Some(identity) = &story.identity { p.dim { (identity) } }
            ol {
                @for step in &story.steps {
                    li { time { (style::clock(step.time)) } " " (step.text) }
                }
            }
        }
    }
}

fn card(finding: &Finding, count: u64, stories: Markup) -> Markup {
    let rule = RULES.iter().find(|rule| rule.kind == finding.kind);
    html! {
        article class={ "finding " (finding.severity.name()) } {
            div {
                h3 {
                    span.severity { (finding.severity.name()) } " "
                    (rule.map_or(finding.kind, |rule| rule.summary))
                }
                p.dim {
                    (finding.kind)
                    @if let Some(cause) = finding.cause { " (" (cause) ")" }
                    " at " (style::clock(finding.time))
                    @if count > 1 { ", " (count) " times" }
                    @if let Some(owner) = finding.owner.describe() { ", " (owner) }
                }
                p { (prose(&finding.message)) }
                @for sentence in finding.context() { p.dim { (sentence) } }
                @if finding.incomplete {
                    p { "Events were lost around this, so its details may be wrong." }
                }
                p.cure { b { "Cure: " } (prose(&finding.hint)) }
                button.choose type="button" aria-pressed="false" { "Show in the timeline" }
            }
            div { (stories) }
        }
    }
}

fn heading(analysis: &Analysis, plan: &Plan, data: &Data) -> Markup {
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
            p.notice { "The " (plan.left_out) " mildest and latest findings are left out." }
        }
    }
}

pub fn write<'a>(
    out: &mut impl Write,
    analysis: &Analysis,
    plan: &Plan,
    data: &Data,
    story_of: impl Fn(Who) -> Option<&'a Story>,
) -> io::Result<()> {
    let mut bytes = Vec::new();
    json::write(&mut bytes, data)?;
    // With no `<`, nothing in it can end the element.
    let inert = String::from_utf8_lossy(&bytes).replace('<', "\\u003c");
    let stories = |finding: &Finding| {
        html! {
            @for who in parties(finding).take(MOST_STORIES) {
                @if let Some(found) = story_of(who) { (story(found, finding.culprit == Some(who))) }
            }
        }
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
                header { (heading(analysis, plan, data)) }
                section #findings aria-label="Findings" {
                    @for finding in &plan.findings {
                        (card(finding, plan.counts.get(&finding.id).copied().unwrap_or(1), stories(finding)))
                    }
                }
                (PreEscaped(include_str!("explorer.html")))
                script #data type="application/json" { (PreEscaped(inert)) }
                script type="module" { @for part in SCRIPTS { (PreEscaped(part)) } }
            }
        }
    };
    writeln!(out, "{}", page.into_string())
}
