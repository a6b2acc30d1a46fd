//! The story of a process or a terminal: a short chain of causes, and how things stand.

mod keys;
mod situation;
mod steps;
pub mod survey;
pub mod terminal;

use std::{os::unix::process::ExitStatusExt, process::ExitStatus, sync::Arc};

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    event::{Signal, Text, Time, Who, command_line, inspection::Inspection},
    explain::{
        self, Conclusion, Cure, Resumption,
        deaths::Death,
        leftovers,
        waits::{Chain, Obstacle},
    },
    model::{Model, Owner, Process, Sent, State},
    words,
};

#[derive(Clone, Serialize, JsonSchema, PartialEq)]
pub struct Line {
    pub time: Time,
    pub text: String,
}

#[derive(Clone, Default, Serialize, JsonSchema)]
pub struct Story {
    /// Null for a terminal.
    pub process: Option<Who>,
    pub started: Option<Time>,
    pub ended: Option<Time>,
    pub code: Option<u8>,
    pub signal: Option<Signal>,
    pub args: Arc<[Text]>,
    #[serde(flatten)]
    pub owner: Owner,
    /// Who it is, and how it ended or stands.
    pub headline: String,
    /// Its command line, owner and age.
    pub identity: Option<String>,
    pub steps: Vec<Line>,
    /// What it waits for, link by link.
    pub waits: Vec<String>,
    /// Its present place in job control, and what the evidence cannot tell.
    pub notes: Vec<String>,
    pub hint: Option<String>,
}

fn cause(sent: &Sent) -> String {
    format!("{} {}", sent.signal, words::source(sent.before_reraise()))
}

/// How it ended or stands, to follow its name.
pub fn state(model: &Model, process: &Process) -> String {
    let is_present = model
        .process(process.who.pid)
        .is_some_and(|now| now.who == process.who);
    match (&process.end, process.state) {
        (Some(end), _) => match (explain::exit_cause(model, process), end.signal) {
            (Some(sent), Some(_)) => format!("died of {}", cause(sent)),
            (Some(sent), None) => format!("{} after {}", words::ending(process), cause(sent)),
            (None, _) => words::ending(process),
        },
        (None, State::Zombie) if is_present => {
            "is a zombie: it has ended, and its parent has not collected its status".into()
        }
        (None, State::Zombie) => "ended while events were being lost".into(),
        (None, State::Running) => "is running".into(),
        (None, State::Stopped) => match process.stopped_by() {
            Some(sent) => format!("is stopped by {}", cause(sent)),
            None => "is stopped".into(),
        },
    }
}

/// What an inspection shows of a process that job control calls running.
fn standstill(process: &Process, chain: &Chain<'_>) -> Option<&'static str> {
    if chain.deadlock.contains(&process.who) {
        return Some("is deadlocked");
    }
    match chain.links.first()?.obstacles.first()? {
        Obstacle::Zombie | Obstacle::Stopped(_) | Obstacle::Busy => None,
        Obstacle::Frozen(_) => Some("is frozen"),
        Obstacle::Debugger(_) => Some("is held by a debugger"),
        Obstacle::Call(_) | Obstacle::Unknown => Some("is asleep"),
        _ => Some("is waiting"),
    }
}

fn identity(model: &Model, process: &Process) -> String {
    let until = process.end.as_ref().map_or(model.now(), |end| end.at).time;
    let start = model.start_of(process);
    let home = model
        .owner(process)
        .home()
        .map_or_else(String::new, |home| format!(" in {home}"));
    let owner = format!("{}{home}", words::user(model, process.uid));
    let command = match &*process.program.args {
        [] => process.who.comm.to_string(),
        args => command_line(args, process.program.truncated),
    };
    if process.end.is_none() && !process.is_alive() {
        return format!("{command}, run by {owner}");
    }
    format!("{command}, run by {owner} for {}", until.max(start) - start)
}

/// The latest inspection, if it is of this process and nothing has happened to that since.
fn inspection<'a>(model: &'a Model, process: &Process) -> Option<&'a Inspection> {
    let (at, inspection) = model.inspection.as_ref()?;
    let is_inspected = inspection
        .inspected(process.who.pid)
        .is_some_and(|inspected| inspected.process == process.who);
    let is_fresh =
        model.now().time - at.time < crate::limits::LONGEST_WAIT && process.end.is_none();
    (is_inspected && is_fresh && inspection.about.contains(&process.who.pid)).then_some(inspection)
}

impl Story {
    pub fn new(model: &Model, process: &Process) -> Self {
        let end = process.end.as_ref();
        let mut story = Self {
            headline: format!("{} {}.", process.who, state(model, process)),
            process: Some(process.who),
            started: Some(model.start_of(process)),
            ended: end.map(|end| end.at.time),
            code: end.and_then(|end| end.code),
            signal: end.and_then(|end| end.signal),
            args: process.program.args.clone(),
            owner: model.owner(process),
            identity: Some(identity(model, process)),
            steps: steps::steps(model, process),
            ..Self::default()
        };
        let inspection = inspection(model, process);
        if process.is_alive() {
            story.tell_life(model, process, inspection);
        } else {
            story.tell_death(model, process);
            story.tell_zombie(model, process, inspection);
        }
        if process.history.has_dropped_steps() {
            story.notes.push(
                "Only its latest steps are kept; `tracer replay --events --pid` has them all."
                    .into(),
            );
        }
        story
    }

    fn tell_life(&mut self, model: &Model, process: &Process, inspection: Option<&Inspection>) {
        self.notes = situation::situation(model, process, inspection);
        if let Some(inspection) = inspection {
            let chain = explain::chain(model, inspection, process.who.pid);
            if let Some(state) = standstill(process, &chain) {
                self.headline = format!("{} {state}.", process.who);
            }
            self.waits = words::waits::chain(model, &chain);
            self.waits.retain(|sentence| *sentence != self.headline);
            self.hint = chain.cure(model).map(|cure| words::cure(model, &cure));
        } else if process.state == State::Stopped {
            let needs_terminal = process
                .stopped_by()
                .is_some_and(|cause| cause.before_reraise().origin.is_background());
            self.hint = Some(words::cure(
                model,
                &Cure::Continue(Resumption::of(model, process, needs_terminal)),
            ));
        }
    }

    /// Why it ended, where the headline does not say it all, and what it left.
    fn tell_death(&mut self, model: &Model, process: &Process) {
        let has_cause = explain::exit_cause(model, process).is_some();
        match explain::death(model, process) {
            Some(Conclusion {
                what: Death::Signalled,
                ..
            }) if has_cause && explain::stop_behind(model, process).is_none() => {}
            Some(death) => {
                self.notes.push(words::death(model, process, &death.what));
                self.hint = death.cure.map(|cure| words::cure(model, &cure));
            }
            None => {}
        }
        let left = explain::survivors(model, &leftovers::left_by(model, process), |_| true);
        if !left.is_empty() {
            self.notes.push(format!(
                "It left {} running.",
                words::processes(&words::whos(left))
            ));
        }
    }

    fn tell_zombie(&mut self, model: &Model, zombie: &Process, inspection: Option<&Inspection>) {
        let Some(inspection) = inspection else { return };
        let status = inspection
            .inspected(zombie.who.pid)
            .and_then(|inspected| inspected.status);
        self.notes.extend(
            status
                .map(ExitStatus::from_raw)
                .map(|status| match status.signal() {
                    Some(signal) => format!("It died of {}.", Signal(signal.unsigned_abs())),
                    None => format!("It exited with status {}.", status.code().unwrap_or(0)),
                }),
        );
        let parent = words::named(model, zombie.ppid);
        self.notes.push(format!(
            "Its parent is {parent}. No signal removes a zombie, which holds nothing but its pid."
        ));
        let chain = explain::chain(model, inspection, zombie.ppid);
        self.waits = words::waits::chain(model, &chain);
        let cure = chain
            .cure(model)
            .map(|cure| format!("let its parent go on: {}", words::cure(model, &cure)));
        self.hint = cure.or_else(|| {
            Some(words::cure(
                model,
                &Cure::Reap {
                    parent: zombie.ppid,
                },
            ))
        });
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::model::tests::repeatable())]

    #[test]
    fn any_events_give_stories_that_agree_with_the_model(events in crate::model::tests::any_events()) {
        let mut analysis = super::Analysis::default();
        for event in events {
            analysis.feed(&event);
        }
        analysis.finish();
        check_against(&analysis.model);
    }
}

/// Panics if the story of some process contradicts the model. The fuzzer calls this too.
pub fn check_against(model: &Model) {
    for process in model.processes().chain(model.departed()) {
        let story = Story::new(model, process);
        assert_eq!(story.ended, process.end.as_ref().map(|end| end.at.time));
        assert!(story.steps.is_sorted_by_key(|step| step.time));
        let names_it =
            process.who.pid.0 == 0 || story.headline.contains(&process.who.pid.to_string());
        assert!(names_it, "{}", story.headline);
        let steps = story.steps.iter().map(|step| &step.text);
        let sentences = steps
            .chain(&story.waits)
            .chain(&story.notes)
            .chain(&story.hint);
        for sentence in sentences.chain([&story.headline]) {
            assert!(
                !sentence.contains(crate::event::safe::is_dangerous),
                "{sentence:?}"
            );
        }
    }
}
