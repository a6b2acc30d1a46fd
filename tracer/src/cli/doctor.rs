use std::io::{self, Write};

use anyhow::Result;

use super::stdout::{Stdout, WhenClosed};
use crate::{
    capture::{hooks::Hooks, requirements},
    doctor::{self, Check, Diagnosis, Verdict},
    findings::Severity,
    output::style::{self, DIM, GOOD, Painter, wrap},
};

/// Check that tracing works here and gives right answers, and say how to fix what is lacking
#[derive(clap::Args)]
#[command(
    after_help = "The exit status is 0 if tracing works, and 2 if it does not or an answer is wrong."
)]
pub struct Args {
    /// The kind of hook that must work
    #[arg(long, value_enum, default_value_t)]
    hooks: Hooks,
}

fn print(check: &Check, painter: Painter) -> io::Result<()> {
    let (mark, detail) = match &check.verdict {
        Verdict::Passed => (painter.paint(GOOD, "ok  "), ""),
        Verdict::Failed(why) => (
            painter.paint(style::of_severity(Severity::Error), "FAIL"),
            why.as_str(),
        ),
        Verdict::PermissionDenied(why) => (painter.paint(DIM, "no  "), why.as_str()),
    };
    let mut out = Stdout::new(WhenClosed::Finish);
    writeln!(out, "{mark}  {}", check.name)?;
    detail
        .lines()
        .try_for_each(|line| writeln!(out, "{}", wrap("      ", line)))
}

fn conclusion(diagnosis: &Diagnosis) -> String {
    match diagnosis {
        Diagnosis::Sound { hooks } => format!("Tracing works here, with --hooks {hooks}."),
        Diagnosis::CannotTrace if requirements::own_proc().is_err() => {
            "Tracing does not work here yet. Recordings can still be read.".into()
        }
        Diagnosis::CannotTrace => wrap(
            "",
            "The probes do not work here yet, so watch and audit do not. `tracer run` works without \
             them: it finds leftovers, held pipes, stops and hangs, but sees no signals. why, tree, replay and export need no probes.",
        ),
        Diagnosis::WrongAnswers { kernel } => {
            let remedy = format!(
                "Tracing runs, but do not trust it on Linux {kernel} in the cases marked FAIL. \
                 Try a newer tracer, or the other kind of --hooks; if they still fail, please \
                 report this output."
            );
            wrap("", &remedy)
        }
    }
}

pub fn main(args: Args) -> Result<u8> {
    let painter = Painter::for_stream(&io::stdout());
    let diagnosis = doctor::examine(args.hooks, |check| print(check, painter))?;
    writeln!(
        Stdout::new(WhenClosed::Finish),
        "{}",
        conclusion(&diagnosis)
    )?;
    Ok(if matches!(diagnosis, Diagnosis::Sound { .. }) {
        0
    } else {
        super::ERROR
    })
}
