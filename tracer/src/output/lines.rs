//! The stream of findings and events, as text or as JSON Lines.

use std::io::{self, Write};

use serde::Deserialize;
use serde_json::Value;

use super::{
    Sink, describe, describe_gap, notices, story,
    style::{self, BOLD, DIM, Painter},
};
use crate::{
    analysis::{Analysis, Policy, downtime::Gap, gate::Verdict},
    event::{Body, Device, Event, Header, Time, json, safe::Safe},
    findings::{Finding, Report, Severity},
    words::{
        self,
        account::Note,
        waits::{Link, Told},
    },
};

#[derive(Clone, Copy, Debug, Default, clap::Args)]
#[command(next_help_heading = "Output", about = None, long_about = None)]
pub struct Format {
    /// Print one JSON object a line: events, findings and a summary
    #[arg(long)]
    pub json: bool,
    /// Add the raw events to the text
    #[arg(long)]
    pub events: bool,
}

#[derive(Deserialize)]
struct KeptFinding {
    time: Time,
    kind: String,
    severity: Severity,
    message: String,
    hint: String,
}

pub struct Lines<W> {
    pub out: W,
    format: Format,
    painter: Painter,
    show_routine: bool,
    /// Print the summary only if there is something to sum up.
    pub terse: bool,
    /// Each line goes out at once, as the input may be a live pipe.
    pub eager: bool,
    /// This is stderr, so notices go here, and in JSON if the rest is.
    pub has_notices: bool,
    date: Option<String>,
    /// The finding just above, which the next may continue.
    above: Option<u64>,
    hidden: u64,
}

impl<W: Write> Lines<W> {
    pub fn new(out: W, format: Format, painter: Painter, show_routine: bool) -> Self {
        Self {
            out,
            format,
            painter,
            show_routine,
            terse: false,
            eager: false,
            has_notices: false,
            date: None,
            above: None,
            hidden: 0,
        }
    }

    /// The time of day, after a line with the date if that has changed.
    fn stamp(&mut self, time: Time) -> io::Result<String> {
        let date = style::date(time);
        if self
            .date
            .replace(date.clone())
            .is_some_and(|before| before != date)
        {
            writeln!(
                self.out,
                "{}",
                self.painter.paint(DIM, format_args!("-- {date} --"))
            )?;
        }
        self.above = None;
        Ok(self.painter.paint(DIM, style::clock(time)))
    }

    fn finding(&mut self, finding: &Finding) -> io::Result<()> {
        let continues = finding.follows.is_some() && finding.follows == self.above;
        let (time, painter) = (self.stamp(finding.time)?, self.painter);
        let severity = painter.paint(
            style::of_severity(finding.severity),
            finding.severity.name(),
        );
        let cause = finding
            .cause
            .map_or_else(String::new, |cause| format!(" ({cause})"));
        let tty = finding.tty.map_or_else(String::new, |tty| {
            format!(
                "  {}",
                Device {
                    tty,
                    mount: finding.mount
                }
            )
        });
        let owner = finding.owner.describe().map_or_else(String::new, |owner| {
            format!("  {}", painter.paint(DIM, owner))
        });
        let kind = painter.paint(BOLD, finding.kind);
        if continues {
            writeln!(self.out, "  as a result, {severity}  {kind}{cause}")?;
        } else {
            writeln!(self.out, "{time}  {severity}  {kind}{cause}{tty}{owner}")?;
        }
        writeln!(
            self.out,
            "{}",
            style::wrap(if continues { "    " } else { "  " }, &finding.message)
        )?;
        let programs = finding
            .programs
            .iter()
            .filter(|_| !continues)
            .map(|program| painter.paint(DIM, story::program_line(program)));
        for line in story::chain_lines(&finding.chain, painter, false)
            .into_iter()
            .chain(programs)
        {
            writeln!(self.out, "{line}")?;
        }
        if finding.incomplete {
            writeln!(
                self.out,
                "  Events were lost around this, so its details may be wrong."
            )?;
        }
        if !continues {
            writeln!(self.out, "{}", style::wrap("  hint: ", &finding.hint))?;
        }
        self.above = if continues {
            finding.follows
        } else {
            Some(finding.id)
        };
        Ok(())
    }

    /// A finding of which only the summary of a directory is left. False if the policy hides it.
    pub fn kept_finding(
        &mut self,
        policy: &Policy,
        mut fields: Value,
        context: &[String],
    ) -> io::Result<bool> {
        let (Ok(kept), true) = (KeptFinding::deserialize(&fields), fields.is_object()) else {
            return Ok(false);
        };
        if policy.ignores(&kept.kind) || policy.min_severity > Some(kept.severity) {
            return Ok(false);
        }
        if self.format.json {
            fields["from_summary"] = true.into();
            return json::write_typed(&mut self.out, "finding", &fields).map(|()| true);
        }
        let (time, kind) = (super::dated(kept.time), Safe::text(&kept.kind));
        writeln!(
            self.out,
            "{time}  {}  {kind}  (from the summary)",
            kept.severity.name()
        )?;
        for sentence in [&kept.message].into_iter().chain(context) {
            writeln!(
                self.out,
                "{}",
                style::wrap("  ", &Safe::text(sentence).to_string())
            )?;
        }
        writeln!(
            self.out,
            "{}",
            style::wrap("  hint: ", &Safe::text(&kept.hint).to_string())
        )?;
        Ok(true)
    }

    fn waits(&mut self, time: Time, told: &Told) -> io::Result<()> {
        let hint = told.hint.iter().map(|hint| format!("hint: {hint}"));
        if self.format.json {
            let links = told.links.iter().map(Link::sentences);
            let sentences: Vec<_> = [told.headline.clone()]
                .into_iter()
                .chain(links)
                .chain(told.notes.clone())
                .chain(hint)
                .collect();
            let notice = Note::new("waits", sentences.join(" "));
            return json::write_typed(&mut self.out, "note", &notice);
        }
        let time = self.stamp(time)?;
        let mut lines = vec![
            format!("{time}  {}", self.painter.paint(BOLD, "waits")),
            style::wrap("  ", &told.headline),
        ];
        lines.extend(story::chain_lines(&told.links, self.painter, false));
        lines.extend(told.notes.iter().map(|note| style::wrap("  ", note)));
        lines.extend(told.hint.iter().map(|hint| style::wrap("  hint: ", hint)));
        writeln!(self.out, "{}", lines.join("\n"))
    }

    pub fn shows_routine(&self) -> bool {
        self.show_routine || self.format.json
    }

    pub fn note(&mut self, note: &Note) -> io::Result<()> {
        if self.format.json {
            return json::write_typed(&mut self.out, "note", note);
        }
        writeln!(self.out, "tracer: {}", note.message)?;
        for program in &note.programs {
            writeln!(
                self.out,
                "{}",
                self.painter.paint(DIM, story::program_line(program))
            )?;
        }
        note.hint
            .iter()
            .try_for_each(|hint| writeln!(self.out, "{}", style::wrap("  hint: ", hint)))
    }

    fn written(&mut self) -> io::Result<()> {
        if self.eager { self.out.flush() } else { Ok(()) }
    }
}

impl<W: Write> Sink for Lines<W> {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        if self.format.json {
            return json::write_typed(&mut self.out, "header", header);
        }
        self.date.get_or_insert_with(|| style::date(header.started));
        Ok(())
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        if self.format.json {
            json::write_line(&mut self.out, event)?;
        } else if let Body::Lost(lost) = &event.body {
            let (time, gap) = (
                self.stamp(event.time)?,
                self.painter
                    .paint(style::of_severity(Severity::Warning), "gap"),
            );
            writeln!(
                self.out,
                "{time}  {gap}  {} lost here; findings may be missing",
                words::count(lost.count, "event")
            )?;
        } else if self.format.events && !matches!(event.body, Body::Tick(_)) {
            let time = self.stamp(event.time)?;
            writeln!(
                self.out,
                "{time}  {:>5}  {}",
                event.seq,
                describe(&event.body)
            )?;
        }
        if let Body::Inspection(inspection) = &event.body
            && let Some(lines) = notices::still_running(analysis, inspection)
        {
            self.waits(event.time, &lines)?;
        }
        // Most events print nothing.
        if self.format.json
            || self.format.events
            || matches!(event.body, Body::Lost(_) | Body::Inspection(_))
        {
            self.written()?;
        }
        Ok(())
    }

    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
        match report {
            Report::Finding(finding) if self.format.json => {
                json::write_typed(&mut self.out, "finding", finding)?
            }
            Report::Repeat(_, repeat) if self.format.json => {
                json::write_typed(&mut self.out, "repeat", repeat)?
            }
            _ if report.finding().routine && !self.show_routine => {
                self.hidden += u64::from(matches!(report, Report::Finding(_)))
            }
            Report::Finding(finding) => self.finding(finding)?,
            Report::Repeat(finding, repeat) => {
                let time = self.stamp(repeat.time)?;
                let culprit = match finding.culprit {
                    Some(culprit) if repeat.alike => {
                        format!(" by {} and others like it", culprit.comm)
                    }
                    Some(culprit) => format!(" by {culprit}"),
                    None => String::new(),
                };
                writeln!(
                    self.out,
                    "{time}  again  {}{culprit}: {} times in all",
                    finding.kind, repeat.count
                )?;
            }
        }
        self.written()
    }

    fn gap(&mut self, gap: Gap) -> io::Result<()> {
        if self.format.json {
            return json::write_typed(&mut self.out, "gap", &gap);
        }
        let time = self.stamp(gap.from)?;
        let label = self
            .painter
            .paint(style::of_severity(Severity::Warning), "gap");
        writeln!(self.out, "{time}  {label}  {}", describe_gap(gap))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        let mut notes = analysis.closing_account();
        if self.has_notices {
            notes.extend(notices::list(analysis, self.shows_routine()));
        }
        notes.iter().try_for_each(|note| self.note(note))?;
        let summary = analysis.conclusion();
        if self.format.json {
            return json::write_typed(&mut self.out, "summary", &summary);
        }
        let shown = summary.findings - self.hidden;
        if self.terse
            && shown == 0
            && summary.holes.is_empty()
            && analysis.verdict() == Verdict::Passed
        {
            return Ok(());
        }
        let skipped = match summary.skipped {
            0 => String::new(),
            count => format!(", {count} reads or opens unseen"),
        };
        let accepted = match summary.accepted {
            0 => String::new(),
            count => format!(", {count} accepted by the baseline"),
        };
        let hidden = if self.hidden == 0 {
            String::new()
        } else {
            format!(" ({} routine not shown: --min-severity info)", self.hidden)
        };
        let incomplete = if summary.holes.is_empty() {
            ""
        } else {
            "; the trace is incomplete"
        };
        let (findings, events) = (
            words::count(shown, "finding"),
            words::count(summary.events, "event"),
        );
        writeln!(
            self.out,
            "{}",
            self.painter.paint(
                DIM,
                format_args!(
                    "{findings}{hidden}{accepted}, {events}, {} lost{skipped}{incomplete}",
                    summary.lost
                )
            )
        )
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
