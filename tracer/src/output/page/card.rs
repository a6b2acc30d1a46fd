//! The card of one finding.

use maud::{Markup, html};

use super::{blame, evidence::Act, parties};
use crate::{
    analysis::story::Story,
    event::{Time, Who},
    findings::{Finding, RULES},
    output::style,
};

const MOST_STORIES: usize = 6;

/// Shows the tracer's sentences, in which backticks mark commands.
#[derive(Clone, Copy)]
pub struct Prose {
    /// False if a name has a backtick, which would look like the start of a command.
    pub marks_code: bool,
}

impl Prose {
    /// The backticks stay, because one of them may be a part of a path.
    pub fn render(self, text: &str) -> Markup {
        let has_pairs = text.matches('`').count().is_multiple_of(2);
        html! {
            @if self.marks_code && has_pairs {
                @for (index, part) in text.split('`').enumerate() {
                    @if index > 0 { "`" }
                    @if index % 2 == 1 { code { (part) } } @else { (part) }
                }
            } @else { (text) }
        }
    }

    pub fn cure(self, hint: &str) -> Markup {
        html! { p.cure { b { "Cure: " } (self.render(hint)) } }
    }
}

/// The story's own steps, and those acts of the evidence that it lacks. Evidence is bold.
fn steps(story: &Story, who: Who, acts: &[Act]) -> Markup {
    let is_evidence = |time: Time| acts.iter().any(|act| act.time == time.0);
    let own = story
        .steps
        .iter()
        .map(|step| (step.time, step.text.as_str()));
    let lacking = acts
        .iter()
        .filter_map(|act| Some((Time(act.time), act.by(who)?)))
        .filter(|(time, _)| story.steps.iter().all(|step| step.time != *time));
    let mut steps: Vec<_> = own.chain(lacking).collect();
    steps.sort_by_key(|(time, _)| *time);
    steps.dedup_by_key(|(_, text)| *text);
    html! {
        @if let Some(identity) = &story.identity { p.dim { (identity) } }
        ol {
            @for (time, text) in steps {
                li.evidence[is_evidence(time)] { time { (style::clock(time)) } " " (text) }
            }
        }
    }
}

fn party(finding: &Finding, who: Who, story: &Story, acts: &[Act]) -> Markup {
    let is_culprit = finding.culprit == Some(who);
    html! {
        details.culprit[is_culprit] open[is_culprit] {
            summary {
                @if is_culprit {
                    b { "Culprit: " } (blame::fault(finding, who, acts))
                } @else {
                    b { "Affected: " }
                    @match blame::part(who, acts) {
                        Some(part) => (part),
                        None if story.ended.is_none() => (story.headline),
                        None => (who),
                    }
                }
            }
            (steps(story, who, acts))
        }
    }
}

pub fn card<'a>(
    finding: &Finding,
    count: u64,
    acts: &[Act],
    prose: Prose,
    story_of: impl Fn(Who) -> Option<&'a Story>,
) -> Markup {
    let rule = RULES.iter().find(|rule| rule.kind == finding.kind);
    let context = finding.context();
    let (chain, programs) = context.split_at(finding.chain.len());
    let untold = parties(finding).skip(MOST_STORIES).count();
    html! {
        article id={ "card-" (finding.id) } class={ "finding " (finding.severity.name()) } {
            div {
                h3 {
                    span.severity { (finding.severity.name()) } " "
                    span.title { (rule.map_or(finding.kind, |rule| rule.summary)) }
                }
                p.dim {
                    (finding.kind)
                    @if let Some(cause) = finding.cause { " (" (cause) ")" }
                    " at " (style::clock(finding.time))
                    @if count > 1 { ", " (count) " times" }
                    @if let Some(owner) = finding.owner.describe() { ", " (owner) }
                }
                p { (prose.render(&finding.message)) }
                @if !chain.is_empty() {
                    p { b { "Who waits for whom:" } }
                    ol.chain { @for link in chain { li { (link) } } }
                }
                @for sentence in programs { p.dim { (sentence) } }
                @if finding.incomplete {
                    p { "Events were lost around this, so its details may be wrong." }
                }
                (prose.cure(&finding.hint))
                @if let Some(other) = blame::cured_instead(finding) {
                    p.cured { "This cure changes " (other) ", not the culprit." }
                }
                p { a.choose href={ "#finding=" (finding.id) } { "Show in the timeline" } }
            }
            div {
                @for who in parties(finding).take(MOST_STORIES) {
                    @if let Some(story) = story_of(who) { (party(finding, who, story, acts)) }
                }
                @if untold > 0 { p.dim { "The timeline shows " (untold) " more." } }
            }
        }
    }
}
