//! Stories, as text or as JSON.

use std::{
    io::{self, Write},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::Serialize;

use super::style::{self, BOLD, DIM, Painter, wrap};
use crate::{
    analysis::story::{Line, Story},
    event::json,
    findings::Finding,
    words::{
        self,
        origin::Provenance,
        waits::{Link, WaitKind},
    },
};

/// The answer of `why --json`.
#[derive(Serialize, JsonSchema)]
pub struct Answer<'a> {
    #[serde(flatten)]
    story: &'a Story,
    findings: &'a [Arc<Finding>],
}

pub struct StoryWriter<W> {
    pub out: W,
    painter: Painter,
    json: bool,
    /// Also what does not bear on the conclusion.
    verbose: bool,
    has_told: bool,
}

impl<W: Write> StoryWriter<W> {
    pub fn new(out: W, painter: Painter, json: bool, verbose: bool) -> Self {
        Self {
            out,
            painter,
            json,
            verbose,
            has_told: false,
        }
    }

    fn set_apart(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.has_told, true) {
            writeln!(self.out)?;
        }
        Ok(())
    }

    pub fn tell(&mut self, story: &Story, findings: &[Arc<Finding>]) -> io::Result<()> {
        if self.json {
            return json::write_typed(&mut self.out, "story", &Answer { story, findings });
        }
        self.set_apart()?;
        let mut lines = lines(story, self.painter, self.verbose);
        lines.extend(
            findings
                .iter()
                .flat_map(|finding| finding_lines(finding, self.painter)),
        );
        writeln!(self.out, "{}", lines.join("\n"))
    }

    pub fn conclude(&mut self, text: &str) -> io::Result<()> {
        if self.json {
            return json::write_typed(
                &mut self.out,
                "note",
                &words::account::Note::new("survey", text.into()),
            );
        }
        self.set_apart()?;
        writeln!(self.out, "{}", wrap("", text))
    }

    /// One line for each process, beginning with what picks it.
    pub fn list(&mut self, stories: &[&Story]) -> io::Result<()> {
        for story in stories {
            let (Some(who), Some(started)) = (story.process, story.started) else {
                continue;
            };
            if self.json {
                json::write_typed(&mut self.out, "candidate", story)?;
                continue;
            }
            let users = stories
                .iter()
                .filter(|other| other.process.is_some_and(|other| other.pid == who.pid))
                .count();
            let name = if users > 1 {
                format!("{}@{}", who.pid, who.start)
            } else {
                who.pid.to_string()
            };
            let identity = self
                .painter
                .paint(DIM, story.identity.as_deref().unwrap_or_default());
            writeln!(
                self.out,
                "{name:>14}  {}  {}  {identity}",
                super::dated(started),
                story.headline
            )?;
        }
        Ok(())
    }
}

/// A long chain shows this many processes at each of its ends, and a long history its last steps.
const LINKS_AT_EACH_END: usize = 2;
const LAST_STEPS: usize = 8;

/// The processes of a chain of waits, each with what it runs and what it waits for.
pub fn chain_lines(chain: &[Link], painter: Painter, verbose: bool) -> Vec<String> {
    let middle = LINKS_AT_EACH_END..chain.len().saturating_sub(LINKS_AT_EACH_END);
    let is_plain = |index: &usize| middle.contains(index) && chain[*index].wait == WaitKind::Child;
    let folded: Vec<_> = (0..chain.len()).filter(is_plain).collect();
    let mut lines = Vec::new();
    for (index, link) in chain.iter().enumerate() {
        if !verbose && folded.len() > 1 && folded.contains(&index) {
            let count = folded.len();
            lines.extend((index == folded[0]).then(|| {
                painter.paint(
                    DIM,
                    format_args!("  {count} more processes, each waiting for its child"),
                )
            }));
            continue;
        }
        lines.push(program_line(&link.program));
        lines.push(wrap("    ", &link.text));
        lines.extend(
            link.stacks
                .iter()
                .map(|line| painter.paint(DIM, format_args!("      | {line}"))),
        );
    }
    lines
}

/// "  sleep (7)  sleep 5, started by ci.sh".
pub fn program_line(program: &Provenance) -> String {
    match program.describe() {
        about if about.is_empty() => wrap("  ", &program.process.to_string()),
        about => wrap(&format!("  {}  ", program.process), &about),
    }
}

fn step_lines(steps: &[Line], painter: Painter, verbose: bool) -> Vec<String> {
    let skipped = if verbose {
        0
    } else {
        steps.len().saturating_sub(LAST_STEPS)
    };
    let mut lines = Vec::new();
    if skipped > 0 {
        let steps = words::count(skipped as u64, "earlier step");
        lines.push(painter.paint(DIM, format_args!("  {steps}: see --verbose")));
    }
    let mut date = None;
    for Line { time, text } in &steps[skipped..] {
        if date.replace(style::date(*time)) != date {
            lines.push(format!("  {}", painter.paint(DIM, style::date(*time))));
        }
        lines.push(wrap(&format!("  {}  ", style::clock(*time)), text));
    }
    lines
}

/// The conclusion, then the chain, then the hint.
pub fn lines(story: &Story, painter: Painter, verbose: bool) -> Vec<String> {
    let mut body = Vec::new();
    let is_in_chain = story
        .chain
        .first()
        .is_some_and(|first| Some(first.program.process) == story.process);
    body.extend(
        story
            .program
            .iter()
            .filter(|_| !is_in_chain)
            .map(program_line),
    );
    body.extend(
        story
            .identity
            .iter()
            .filter(|_| verbose)
            .map(|identity| painter.paint(DIM, wrap("  ", identity))),
    );
    body.extend(chain_lines(&story.chain, painter, verbose));
    body.extend(step_lines(&story.steps, painter, verbose));
    let details = story.notes.details.iter().filter(|_| verbose);
    let notes = story
        .notes
        .bearing
        .iter()
        .chain(details)
        .map(|note| wrap("  ", note));
    let closing: Vec<_> = notes
        .chain(story.hint.iter().map(|hint| wrap("  hint: ", hint)))
        .collect();
    let mut lines = vec![painter.paint(BOLD, wrap("", &story.headline))];
    for part in [body, closing].into_iter().filter(|part| !part.is_empty()) {
        lines.push(String::new());
        lines.extend(part);
    }
    lines
}

fn finding_lines(finding: &Finding, painter: Painter) -> [String; 4] {
    [
        String::new(),
        painter.paint(BOLD, finding.kind),
        wrap("  ", &finding.message),
        wrap("  hint: ", &finding.hint),
    ]
}
