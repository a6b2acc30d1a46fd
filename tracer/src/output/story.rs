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
    has_told: bool,
}

impl<W: Write> StoryWriter<W> {
    pub fn new(out: W, painter: Painter, json: bool) -> Self {
        Self {
            out,
            painter,
            json,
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
        write(&mut self.out, self.painter, story, findings)
    }

    pub fn conclude(&mut self, text: &str) -> io::Result<()> {
        if self.json {
            return json::write_typed(
                &mut self.out,
                "note",
                &super::notices::Notice {
                    name: "survey",
                    message: text.into(),
                },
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

fn write(
    out: &mut impl Write,
    painter: Painter,
    story: &Story,
    findings: &[Arc<Finding>],
) -> io::Result<()> {
    writeln!(out, "{}", painter.paint(BOLD, wrap("", &story.headline)))?;
    if let Some(identity) = &story.identity {
        writeln!(out, "{}", painter.paint(DIM, wrap("  ", identity)))?;
    }
    let mut date = None;
    for Line { time, text: step } in &story.steps {
        if date.replace(style::date(*time)) != date {
            writeln!(out, "  {}", painter.paint(DIM, style::date(*time)))?;
        }
        writeln!(
            out,
            "{}",
            wrap(&format!("  {}  ", style::clock(*time)), step)
        )?;
    }
    for link in &story.waits {
        writeln!(out, "{}", wrap("  - ", link))?;
    }
    if let Some(hint) = &story.hint {
        writeln!(out, "{}", wrap("  hint: ", hint))?;
    }
    if !story.notes.is_empty() {
        writeln!(out, "{}", wrap("", &story.notes.join(" ")))?;
    }
    for finding in findings {
        writeln!(out, "\n{}", painter.paint(BOLD, finding.kind))?;
        writeln!(out, "{}", wrap("  ", &finding.message))?;
        writeln!(out, "{}", wrap("  hint: ", &finding.hint))?;
    }
    Ok(())
}
