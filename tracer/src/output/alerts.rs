//! `watch --only`: a stream for a log pipeline, in which each line stands alone.

use std::{
    io::{self, Write},
    os::fd::AsFd,
};

use serde::Serialize;

use super::{dated, deaths::Death};
use crate::{
    analysis::Analysis,
    event::{Body, Event, Signal, Text, Time, json},
    findings::{Report, Severity},
    words,
};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Topic {
    Findings,
    /// Those by a signal. SIGPIPE counts only with --min-severity info
    Deaths,
}

/// As syslog numbers them.
#[derive(Clone, Copy)]
enum Priority {
    Error = 3,
    Warning = 4,
    Notice = 5,
    Info = 6,
}

pub struct Alerts {
    topics: Vec<Topic>,
    json: bool,
    shows_routine: bool,
    /// The journal takes `<N>` at the start of a line for its priority.
    has_priorities: bool,
}

/// A line that has no host of its own.
#[derive(Serialize)]
struct Located<'a, T> {
    #[serde(flatten)]
    fields: T,
    host: &'a Text,
    boot_id: &'a Text,
}

/// systemd names the stream that it has connected, since a child may have another stdout.
fn is_journal(stream: impl AsFd) -> bool {
    let identity =
        nix::sys::stat::fstat(stream).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    identity.is_ok_and(|identity| std::env::var("JOURNAL_STREAM") == Ok(identity))
}

impl Alerts {
    pub fn for_stdout(topics: Vec<Topic>, json: bool, shows_routine: bool) -> Self {
        Self {
            topics,
            json,
            shows_routine,
            has_priorities: is_journal(io::stdout()),
        }
    }

    /// `fields` makes the line in JSON, and else `time` and `text` do.
    fn write(
        &self,
        out: &mut impl Write,
        analysis: &Analysis,
        priority: Priority,
        (name, fields): (&str, &impl Serialize),
        (time, text): (Time, String),
    ) -> io::Result<()> {
        if self.has_priorities {
            write!(out, "<{}>", priority as u8)?;
        }
        if self.json {
            return json::write_typed(out, name, fields);
        }
        writeln!(out, "{}  {}  {text}", dated(time), analysis.header.host)
    }

    /// A loss is always told, since the reader would take silence for health.
    pub fn event(
        &self,
        out: &mut impl Write,
        analysis: &Analysis,
        event: &Event,
    ) -> io::Result<()> {
        if let Body::Lost(lost) = &event.body {
            let fields =
                serde_json::json!({"seq": event.seq, "time": event.time, "count": lost.count});
            let text = format!("gap: {} lost here", words::count(lost.count, "event"));
            return self.write(
                out,
                analysis,
                Priority::Warning,
                ("lost", &locate(analysis, fields)),
                (event.time, text),
            );
        }
        if !self.topics.contains(&Topic::Deaths) {
            return Ok(());
        }
        for (_, death) in Death::latest(analysis, true) {
            let priority = match death.signal {
                None => continue,
                Some(_) if death.is_routine() && !self.shows_routine => continue,
                Some(signal) if signal == Signal::SIGKILL || signal.is_crash() => Priority::Warning,
                Some(_) => Priority::Notice,
            };
            self.write(
                out,
                analysis,
                priority,
                ("death", &death),
                (death.time, format!("death: {}", death.line())),
            )?;
        }
        Ok(())
    }

    pub fn report(
        &self,
        out: &mut impl Write,
        analysis: &Analysis,
        report: &Report,
    ) -> io::Result<()> {
        let finding = report.finding();
        if !self.topics.contains(&Topic::Findings) || finding.routine && !self.shows_routine {
            return Ok(());
        }
        let priority = match finding.severity {
            Severity::Error => Priority::Error,
            Severity::Warning => Priority::Warning,
            Severity::Info => Priority::Info,
        };
        let owner = finding
            .owner
            .describe()
            .map(|owner| format!(" ({owner})"))
            .unwrap_or_default();
        let opening = format!(
            "{} {}{owner}: {}",
            finding.severity.name(),
            finding.kind,
            finding.message
        );
        match report {
            Report::Finding(_) => {
                let text = [
                    vec![opening],
                    finding.context(),
                    vec![format!("hint: {}", finding.hint)],
                ]
                .concat()
                .join(" ");
                self.write(
                    out,
                    analysis,
                    priority,
                    ("finding", finding),
                    (finding.time, text),
                )
            }
            Report::Repeat(_, repeat) => {
                let text = format!("again, {} times in all: {opening}", repeat.count);
                self.write(
                    out,
                    analysis,
                    priority,
                    ("repeat", &locate(analysis, repeat)),
                    (repeat.time, text),
                )
            }
        }
    }
}

fn locate<T>(analysis: &Analysis, fields: T) -> Located<'_, T> {
    Located {
        fields,
        host: &analysis.header.host,
        boot_id: &analysis.header.boot_id,
    }
}
