//! The processes that were killed or failed, each with its cause.

use std::{
    io::{self, Write},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Sink, dated, describe_gap, holes,
    style::{BOLD, DIM, Painter, wrap},
};
use crate::{
    analysis::{Analysis, completeness::Reach, downtime::Gap},
    event::{Body, Event, Signal, Text, Time, Who, command_line, json, safe::Safe, unset},
    explain::{self, Certainty},
    model::{Change, Owner, Process},
    words::{self, origin::Provenance},
};

/// A process was killed, exited after a signal, or failed.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Death {
    pub time: Time,
    #[serde(flatten)]
    pub who: Who,
    #[serde(default, skip_serializing_if = "unset")]
    pub signal: Option<Signal>,
    #[serde(default, skip_serializing_if = "unset")]
    pub code: Option<u8>,
    /// The kind of cause, such as `out-of-memory`, `crash`, `after-grace` or `signalled`. Null if it
    /// failed by itself.
    pub cause: Option<String>,
    /// Who sent the signal that ended it, or that it caught just before it exited.
    sender: Option<Who>,
    pub args: Arc<[Text]>,
    #[serde(default, skip_serializing_if = "unset")]
    truncated: bool,
    /// Its script, who started it, and in which test.
    pub program: Provenance,
    uid: u32,
    #[serde(flatten)]
    pub owner: Owner,
    pub message: String,
    /// Whether the cause in the message was seen, is inferred, or is unknown.
    pub certainty: Certainty,
    pub hint: Option<String>,
    host: Text,
    boot_id: Text,
}

impl Death {
    /// The deaths that the latest event has brought, as far as they pass the filters.
    pub fn latest(
        analysis: &Analysis,
        killed_only: bool,
    ) -> impl Iterator<Item = (&Process, Self)> {
        let ended = |change: &Change| match change {
            Change::Ended { who, .. } => analysis.model.find(*who),
            _ => None,
        };
        let processes = analysis
            .model
            .changes()
            .iter()
            .filter_map(ended)
            .filter(|process| analysis.selects(process));
        processes
            .filter_map(move |process| Some((process, Self::of(analysis, process, killed_only)?)))
    }

    /// The end of a pipeline is part of ordinary use.
    pub fn is_routine(&self) -> bool {
        self.signal == Some(Signal::SIGPIPE) && self.sender.is_none_or(|sender| sender == self.who)
    }

    /// One line that stands alone.
    pub fn line(&self) -> String {
        let owner = self
            .owner
            .describe()
            .map(|owner| format!(" It ran as {owner}."));
        format!(
            "{} {}{}",
            self.message,
            self.program.sentence(),
            owner.unwrap_or_default()
        )
    }

    /// For one that was read from a file, where anybody may have written it.
    pub fn made_safe(mut self) -> Self {
        let program = &mut self.program;
        let texts = [&mut self.message, &mut program.command]
            .into_iter()
            .chain(&mut self.hint)
            .chain(&mut program.started_by);
        texts.for_each(|text| *text = Safe::text(text).to_string());
        self
    }

    fn of(analysis: &Analysis, process: &Process, killed_only: bool) -> Option<Self> {
        let model = &analysis.model;
        let end = process.end.as_ref()?;
        let death = explain::death(model, process);
        if killed_only && !death.as_ref()?.what.is_by_signal() {
            return None;
        }
        let message = match &death {
            Some(death) => words::death(model, process, &death.what),
            // Without probes, most statuses are unknown.
            None if end.code.is_none_or(|code| code == 0) => return None,
            None => format!("{} {}.", process.who, words::ending(process)),
        };
        Some(Self {
            time: end.at.time,
            who: process.who,
            signal: end.signal,
            code: end.code,
            cause: death
                .as_ref()
                .map(|death| <&str>::from(&death.what).to_owned()),
            host: analysis.header.host.clone(),
            boot_id: analysis.header.boot_id.clone(),
            sender: explain::exit_cause(model, process)
                .and_then(|cause| cause.before_reraise().sent_by()),
            program: Provenance::of(model, process),
            args: process.program.args.clone(),
            truncated: process.program.truncated,
            uid: process.uid,
            owner: model.owner(process),
            message,
            certainty: death
                .as_ref()
                .map_or(Certainty::Seen, |death| death.certainty),
            hint: death.and_then(|death| Some(words::cure(model, &death.cure?))),
        })
    }
}

pub struct Deaths<W> {
    pub out: W,
    pub painter: Painter,
    pub json: bool,
    pub killed_only: bool,
    pub count: u64,
}

impl<W: Write> Deaths<W> {
    pub fn write(&mut self, death: &Death) -> io::Result<()> {
        self.count += 1;
        if self.json {
            return json::write_typed(&mut self.out, "death", death);
        }
        let command = match &*death.args {
            [] => death.who.comm.to_string(),
            args => super::tree::shorten(command_line(args, death.truncated)),
        };
        let owner = death.owner.describe().map_or_else(String::new, |owner| {
            format!("  {}", self.painter.paint(DIM, owner))
        });
        writeln!(
            self.out,
            "{}  {}{owner}",
            self.painter.paint(DIM, dated(death.time)),
            self.painter.paint(BOLD, command)
        )?;
        writeln!(self.out, "{}", wrap("  ", &death.message))?;
        death.program.origin().iter().try_for_each(|origin| {
            writeln!(self.out, "{}", self.painter.paint(DIM, wrap("  ", origin)))
        })
    }
}

impl<W: Write> Sink for Deaths<W> {
    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        match &event.body {
            Body::Lost(_) if self.json => json::write_line(&mut self.out, event)?,
            Body::Lost(lost) => writeln!(
                self.out,
                "{}  gap  {} lost here; deaths may be missing",
                dated(event.time),
                words::count(lost.count, "event")
            )?,
            _ => {}
        }
        Death::latest(analysis, self.killed_only).try_for_each(|(_, death)| self.write(&death))
    }

    fn gap(&mut self, gap: Gap) -> io::Result<()> {
        if self.json {
            return json::write_typed(&mut self.out, "gap", &gap);
        }
        writeln!(self.out, "{}  gap  {}", dated(gap.from), describe_gap(gap))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let holes = analysis.completeness.holes();
        if self.json {
            for hole in holes
                .iter()
                .filter(|hole| hole.reach() != Reach::Inspections)
            {
                let notice = words::account::Note::new("incomplete", holes::fact(hole));
                json::write_typed(&mut self.out, "note", &notice)?;
            }
            return Ok(());
        }
        let mut total = words::count(self.count, "death");
        if holes.iter().any(|hole| hole.reach() == Reach::Events) {
            total.push_str(" in what was recorded. The trace is incomplete, so there may be more.");
        }
        writeln!(self.out, "{}", self.painter.paint(DIM, total))
    }
}
