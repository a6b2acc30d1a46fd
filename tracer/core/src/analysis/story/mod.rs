//! The story of a process or a terminal: a short chain of causes, and how things stand.

pub mod holders;
mod keys;
mod situation;
mod steps;
pub mod survey;
pub mod terminal;
#[cfg(test)]
mod tests;

use std::{os::unix::process::ExitStatusExt, process::ExitStatus, sync::Arc};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    event::{Signal, Text, Time, Who, command_line, inspection::Inspection},
    explain::{
        self, Certainty, Cure, Resumption, leftovers,
        waits::{Chain, Graph, Verdict, WaitState},
    },
    model::{Model, Owner, Process, State},
    words::{self, origin::Provenance, waits::Link},
};

pub use self::steps::{command, sending};

#[derive(Clone, Serialize, Deserialize, JsonSchema, PartialEq)]
pub struct Line {
    pub time: Time,
    pub text: String,
}

/// What is said beside the conclusion.
#[derive(Clone, Default)]
pub struct Notes {
    /// What bears on the conclusion, and what the evidence cannot tell.
    pub bearing: Vec<String>,
    /// What only `--verbose` shows.
    pub details: Vec<String>,
}

impl Notes {
    fn add(&mut self, bears: bool, note: String) {
        if bears {
            &mut self.bearing
        } else {
            &mut self.details
        }
        .push(note);
    }

    pub fn all(&self) -> impl Iterator<Item = &String> {
        self.bearing.iter().chain(&self.details)
    }
}

impl Serialize for Notes {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(self.all())
    }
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
    /// The conclusion: who it is, and how it ended or stands.
    pub headline: String,
    /// Whether the headline was seen, is inferred, or lacks facts.
    pub certainty: Certainty,
    /// Null for a live process that was not inspected.
    pub verdict: Option<Verdict>,
    /// Its command line, owner and age.
    pub identity: Option<String>,
    /// Its script, who started it, and in which test.
    pub program: Option<Provenance>,
    pub steps: Vec<Line>,
    /// The processes from this one to the end of its wait.
    pub chain: Vec<Link>,
    /// The same in sentences.
    pub waits: Vec<String>,
    /// What else bears on it, its place in job control, and what the evidence cannot tell.
    #[schemars(with = "Vec<String>")]
    pub notes: Notes,
    pub hint: Option<String>,
    /// The kind of cure that the hint describes, such as `release` or `continue`.
    pub cure: Option<&'static str>,
}

/// How it ended or stands, to follow its name.
pub fn state(model: &Model, process: &Process) -> String {
    let is_present = model
        .process(process.who.pid)
        .is_some_and(|now| now.who == process.who);
    match (&process.end, process.state) {
        (Some(_), _) => words::ending_with_source(model, process),
        (None, State::Zombie) if is_present => {
            "is a zombie: it has ended, and its parent has not collected its status".into()
        }
        (None, State::Zombie) => "ended while events were being lost".into(),
        (None, State::Running) => "is running".into(),
        (None, State::Stopped) => match process.stopped_by() {
            Some(sent) => format!(
                "is stopped by {} {}",
                sent.signal,
                words::source(sent.before_reraise())
            ),
            None => "is stopped".into(),
        },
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
        let graph = inspection(model, process).map(|inspection| Graph::new(model, inspection));
        Self::with_graph(model, process, graph.as_ref())
    }

    fn with_graph(model: &Model, process: &Process, graph: Option<&Graph<'_>>) -> Self {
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
            program: Some(Provenance::of(model, process)),
            steps: steps::steps(model, process),
            ..Self::default()
        };
        if process.is_alive() {
            story.tell_life(model, process, graph);
        } else {
            story.tell_death(model, process);
            graph.inspect(|graph| story.tell_zombie(graph, process));
        }
        if process.history.has_dropped_steps() {
            story.notes.details.push(
                "Only its latest steps are kept. `tracer replay --events --pid` has them all."
                    .into(),
            );
        }
        story
    }

    fn prescribe(&mut self, model: &Model, cure: Option<Cure>) {
        self.hint = cure.as_ref().map(|cure| words::cure(model, cure));
        self.cure = cure.map(Into::into);
    }

    /// Returns the headline of the chain.
    fn tell_chain(&mut self, graph: &Graph<'_>, chain: &Chain<'_>) -> String {
        let told = words::waits::tell(graph, chain);
        self.waits = told.links.iter().map(Link::sentences).collect();
        self.chain = told.links;
        self.notes.bearing.extend(told.notes);
        self.prescribe(graph.model, chain.cure.clone());
        told.headline
    }

    fn tell_life(&mut self, model: &Model, process: &Process, graph: Option<&Graph<'_>>) {
        if let Some((graph, chain)) =
            graph.and_then(|graph| Some((graph, graph.chain(process.who.pid)?)))
        {
            let headline = self.tell_chain(graph, &chain);
            // The trace knows who stopped it, and an inspection does not.
            if process.stopped_by().is_none() {
                self.headline = headline;
            }
            let is_unexplained = process.stopped_by().is_none()
                && matches!(chain.cure, Some(Cure::Continue(Resumption::Foreground)));
            self.notes.bearing.extend(is_unexplained.then(|| {
                "If it stopped by itself while in the foreground, a child had taken its terminal, \
                 as `bash -i` does. `tracer run` shows that."
                    .into()
            }));
            self.verdict = Some(chain.verdict);
            self.certainty = chain.verdict.certainty;
        } else if process.state == State::Stopped {
            let needs_terminal = process
                .stopped_by()
                .is_some_and(|cause| cause.before_reraise().origin.is_background());
            self.prescribe(
                model,
                Some(Cure::Continue(Resumption::of(
                    model,
                    process,
                    needs_terminal,
                ))),
            );
        }
        situation::tell(
            &mut self.notes,
            model,
            process,
            graph.map(|graph| graph.inspection),
            self.cure.is_some(),
        );
    }

    /// Why it ended, and what it left.
    fn tell_death(&mut self, model: &Model, process: &Process) {
        self.verdict = Some(Verdict {
            state: WaitState::Ended,
            certainty: Certainty::Seen,
            process: process.who,
        });
        if let Some(death) = explain::death(model, process) {
            let mut accounts = words::death_chain(model, process, &death.what).into_iter();
            self.headline = accounts.next().unwrap_or_default();
            self.notes.bearing.extend(accounts);
            self.certainty = death.certainty;
            self.prescribe(model, death.cure);
        }
        let left = explain::survivors(model, &leftovers::left_by(model, process), |_| true);
        if !left.is_empty() {
            self.notes.bearing.push(format!(
                "It left {} running.",
                words::processes(&words::whos(left))
            ));
        }
    }

    fn tell_zombie(&mut self, graph: &Graph<'_>, zombie: &Process) {
        let model = graph.model;
        let status = graph
            .node(zombie.who.pid)
            .and_then(|node| node.inspected.status);
        self.notes
            .bearing
            .extend(
                status
                    .map(ExitStatus::from_raw)
                    .map(|status| match status.signal() {
                        Some(signal) => format!("It died of {}.", Signal(signal.unsigned_abs())),
                        None => format!("It exited with status {}.", status.code().unwrap_or(0)),
                    }),
            );
        let parent = words::named(model, zombie.ppid);
        self.notes.bearing.push(format!(
            "Its parent is {parent}. No signal removes a zombie. It holds nothing but its pid."
        ));
        if let Some(chain) = graph
            .chain(zombie.ppid)
            .filter(|chain| chain.verdict.state.is_stall() && chain.cure.is_some())
        {
            self.tell_chain(graph, &chain);
            return;
        }
        self.prescribe(
            model,
            Some(Cure::Reap {
                parent: zombie.ppid,
            }),
        );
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
            .chain(story.notes.all())
            .chain(&story.hint);
        for sentence in sentences.chain([&story.headline]) {
            assert!(
                !sentence.contains(crate::event::safe::is_dangerous),
                "{sentence:?}"
            );
        }
    }
}
