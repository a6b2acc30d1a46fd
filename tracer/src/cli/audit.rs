use std::{
    ffi::OsString,
    io::{self, Write},
    time::Duration,
};

use anyhow::Result;

use super::stdout::{self, WhenClosed};
use crate::{
    audit::{self, Checked, Outcome, Setup, Subject},
    capture::hooks::Hooks,
    event::json,
    findings::Severity,
    output::{
        describe,
        style::{self, DIM, GOOD, Painter, wrap},
    },
};

/// Test a shell's job control on a pty of its own
#[derive(clap::Args)]
#[command(after_help = "\
The exit status is 0 if every check passes, 1 if one fails, and 2 for an error.

Examples:
  sudo tracer audit -- bash
  sudo tracer audit --fg 'fg %1' --bg 'bg %1' -- ./myshell")]
pub struct Args {
    /// The shell and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "SHELL")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    shell: Vec<OsString>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    /// What to type to resume the only job in the foreground
    #[arg(long, value_name = "TEXT", default_value = "fg")]
    fg: String,
    /// The same for the background
    #[arg(long, value_name = "TEXT", default_value = "bg")]
    bg: String,
    /// What joins the stages of a pipeline
    #[arg(long, value_name = "TEXT", default_value = "|")]
    pipe: String,
    /// What ends the line of a background job
    #[arg(long, value_name = "TEXT", default_value = "&")]
    background: String,
    /// How long the shell may take over each step
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = seconds)]
    time_limit: Duration,
    /// Run only this check; repeat it or use commas
    #[arg(
        long,
        value_name = "NAME",
        value_delimiter = ',',
        hide_possible_values = true
    )]
    #[arg(value_parser = clap::builder::PossibleValuesParser::new(audit::names()))]
    only: Vec<String>,
    /// How often each race is tried
    #[arg(long, value_name = "COUNT", default_value_t = 12, value_parser = clap::value_parser!(u16).range(1..))]
    repeat: u16,
    /// How to attach to system calls
    #[arg(long, value_enum, default_value_t)]
    hooks: Hooks,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|duration| !duration.is_zero())
        .ok_or("expected a number of seconds above 0, such as 2 or 0.5")
}

fn show(out: &mut impl Write, painter: Painter, check: &Checked) -> io::Result<()> {
    let verdict = if check.passed {
        painter.paint(GOOD, "ok  ")
    } else {
        painter.paint(style::of_severity(Severity::Error), "FAIL")
    };
    writeln!(out, "{verdict}  {}: {}", check.name, check.claim)?;
    check
        .message
        .iter()
        .try_for_each(|message| writeln!(out, "{}", wrap("      ", message)))?;
    for event in &check.events {
        writeln!(
            out,
            "        {}",
            painter.paint(
                DIM,
                format_args!("{}  {}", style::clock(event.time), describe(&event.body))
            )
        )?;
    }
    check
        .hint
        .iter()
        .try_for_each(|hint| writeln!(out, "{}", wrap("      cure: ", hint)))
}

pub fn main(args: Args) -> Result<u8> {
    let Args {
        shell,
        json,
        fg,
        bg,
        pipe,
        background,
        time_limit,
        only,
        repeat,
        hooks,
    } = args;
    let subject = Subject {
        command: shell,
        fg,
        bg,
        pipe,
        background,
        patience: time_limit,
        repeats: repeat.into(),
        only,
    };
    let (mut setup, (mut out, painter)) = (Setup::new(hooks)?, stdout::open(WhenClosed::Finish));
    let (mut checks, mut failed) = (0, 0);
    let result = audit::run(&mut setup, &subject, |outcome| {
        match &outcome {
            Outcome::Check(check) if json => json::write_typed(&mut out, "check", check)?,
            Outcome::Check(check) => show(&mut out, painter, check)?,
            Outcome::Note(note) if json => json::write_typed(&mut out, "note", note)?,
            Outcome::Note(note) => writeln!(
                out,
                "{}",
                wrap("note  ", &format!("{}: {}", note.name, note.message))
            )?,
        }
        if let Outcome::Check(check) = outcome {
            checks += 1;
            failed += u64::from(!check.passed);
        }
        Ok(out.flush()?)
    });
    let events = setup.close();
    result?;
    if json {
        json::write_typed(
            &mut out,
            "summary",
            &serde_json::json!({"events": events, "findings": 0, "lost": 0, "checks": checks, "failed": failed}),
        )?;
    } else {
        writeln!(out, "{} of {checks} checks passed", checks - failed)?;
    }
    out.flush()?;
    Ok(super::status(failed > 0))
}
