//! Tests a shell's job control: types exercises on a pty, and judges them by the kernel's events.

mod harness;
mod jobs;
mod notes;
pub mod programs;
mod referee;
mod resume;
mod setup;
mod startup;

use std::{ffi::OsString, time::Duration};

use anyhow::Result;
use schemars::JsonSchema;
use serde::Serialize;

use self::{
    harness::{Halt, Harness},
    programs::Start,
};
use crate::{event::Event, words::account::Note};

pub use self::setup::Setup;

/// The shell under test, and how it spells things.
pub struct Subject {
    pub command: Vec<OsString>,
    pub fg: String,
    pub bg: String,
    pub pipe: String,
    pub background: String,
    /// For each thing that the shell is expected to do.
    pub patience: Duration,
    pub repeats: usize,
    /// The names of the checks to run; empty for all.
    pub only: Vec<String>,
}

struct Check {
    name: &'static str,
    claim: &'static str,
    cure: &'static str,
    start: Start,
    exercise: fn(&mut Harness<'_>) -> Result<(), Halt>,
}

/// One check of `tracer audit`.
#[derive(Serialize, JsonSchema)]
pub struct Checked {
    pub name: &'static str,
    pub passed: bool,
    /// What the shell should do.
    pub claim: &'static str,
    /// What it did instead.
    pub message: Option<String>,
    pub hint: Option<&'static str>,
    /// The last events before the failure.
    pub events: Vec<Event>,
}

pub enum Outcome {
    Check(Checked),
    /// What the shell does where POSIX leaves it the choice.
    Note(Note),
}

fn checks() -> impl Iterator<Item = &'static Check> {
    [startup::CHECKS, jobs::CHECKS, resume::CHECKS]
        .into_iter()
        .flatten()
}

pub fn names() -> impl Iterator<Item = &'static str> {
    checks().map(|check| check.name)
}

/// Each exercise gets a fresh shell, so that one failure cannot cause the next.
pub fn run(
    setup: &mut Setup,
    subject: &Subject,
    mut report: impl FnMut(Outcome) -> Result<()>,
) -> Result<()> {
    let wanted =
        |name: &str| subject.only.is_empty() || subject.only.iter().any(|only| only == name);
    for check in checks().filter(|check| wanted(check.name)) {
        let mut harness = Harness::start(setup, subject, check.start)?;
        let message = harness.exercise(check.exercise)?.err();
        let events = message
            .as_ref()
            .map_or_else(Vec::new, |_| harness.evidence());
        harness.clear_up()?;
        let (name, claim, hint) = (
            check.name,
            check.claim,
            message.as_ref().map(|_| check.cure),
        );
        report(Outcome::Check(Checked {
            name,
            passed: message.is_none(),
            claim,
            message,
            hint,
            events,
        }))?;
    }
    for (name, exercise) in notes::NOTES.iter().filter(|(name, _)| wanted(name)) {
        let mut harness = Harness::start(setup, subject, Start::Foreground)?;
        let message = harness
            .exercise(*exercise)?
            .unwrap_or_else(|obstacle| format!("could not be tried: {obstacle}"));
        harness.clear_up()?;
        report(Outcome::Note(Note::new(name, message)))?;
    }
    Ok(())
}
