//! Checks that tracing works here, and that its answers are right.
//!
//! Some conclusions rest on how the kernel works inside, which any release may change. So a
//! *director* process stages `situations` under the tracer, and states the `Fact`s that it brought
//! about. The `judge` compares those with what the tracer made of the events.

mod actors;
mod attachments;
mod director;
mod fact;
mod judge;
mod situations;
#[cfg(test)]
mod tests;

use std::io;

use anyhow::{Context, Result};

use self::director::{Director, Scene};
use crate::{
    capture::{Capture, Options, Source, Tuning, hooks::Hooks},
    event::{Event, Header, Pid},
    os::sys,
};

const NO_EVENT: &str =
    "the probes are attached, but report nothing; please report this with the kernel's version";

/// One line of the report.
pub struct Check {
    pub name: String,
    pub verdict: Verdict,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Passed,
    Failed(String),
    /// It is missing or could not be tried, and tracing can do without it.
    PermissionDenied(String),
}

impl Check {
    fn needed<T>(name: &str, result: &Result<T>) -> Self {
        Self::new(name, result, Verdict::Failed)
    }

    fn optional<T>(name: &str, result: &Result<T>) -> Self {
        Self::new(name, result, Verdict::PermissionDenied)
    }

    fn new<T>(name: &str, result: &Result<T>, otherwise: fn(String) -> Verdict) -> Self {
        let verdict = match result {
            Ok(_) => Verdict::Passed,
            Err(error) => otherwise(format!("{error:#}")),
        };
        Self {
            name: name.to_owned(),
            verdict,
        }
    }

    fn has_failed(&self) -> bool {
        matches!(self.verdict, Verdict::Failed(_))
    }
}

pub enum Diagnosis {
    Sound { hooks: String },
    CannotTrace,
    WrongAnswers { kernel: String },
}

/// What was staged, and what the tracer saw of it.
struct Performance {
    header: Header,
    events: Vec<Event>,
    scenes: Vec<Scene>,
}

/// Traces the director and its descendants, so that no other process is seen.
fn options(director: Pid, hooks: Hooks) -> Options {
    Options {
        command: Some(director),
        tuning: Tuning {
            hooks,
            ..Tuning::default()
        },
        ..Options::default()
    }
}

fn perform(mut director: Director, hooks: Hooks) -> Result<Performance> {
    let (mut capture, header) = Capture::start(options(director.pid, hooks))?;
    // The few hundred events wait in the ring meanwhile.
    let scenes = director.stage_all()?;
    while !capture.drain(&mut |_| true)? {}
    capture.finish()?;
    let events = capture.queue().take();
    capture.detach();
    Ok(Performance {
        header,
        events,
        scenes,
    })
}

/// Runs the checks, and hands each to `show`.
pub fn examine(hooks: Hooks, mut show: impl FnMut(&Check) -> io::Result<()>) -> Result<Diagnosis> {
    // First, since loading the probes starts threads.
    let director = Director::start(sys::fork).context("cannot start a process to trace")?;
    let checks = attachments::check(&options(director.pid, hooks));
    checks.iter().try_for_each(&mut show)?;
    if checks.iter().any(Check::has_failed) {
        return Ok(Diagnosis::CannotTrace);
    }

    let performance = perform(director, hooks).and_then(|performance| {
        anyhow::ensure!(
            performance.events.iter().any(judge::is_from_the_probes),
            NO_EVENT
        );
        Ok(performance)
    });
    show(&Check::needed("a real event", &performance))?;
    let Ok(performance) = performance else {
        return Ok(Diagnosis::CannotTrace);
    };

    let answers = judge::answers(&performance);
    answers.iter().try_for_each(&mut show)?;
    if answers.iter().any(Check::has_failed) {
        return Ok(Diagnosis::WrongAnswers {
            kernel: performance.header.kernel.to_string(),
        });
    }
    Ok(Diagnosis::Sound {
        hooks: performance.header.hooks.to_string(),
    })
}
