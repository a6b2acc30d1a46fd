//! The closing account of `run`, in words.

use schemars::JsonSchema;
use serde::Serialize;

use super::origin::Provenance;
use crate::{
    event::{Observable, Signal, Who, unset},
    explain::account::{Item, Suspect, was_never_sent},
    model::{Model, Process},
};

const MOST_DEATHS: usize = 3;
const MOST_PROGRAMS: usize = 3;

/// Something that is said beside the findings.
#[derive(Clone, Serialize, JsonSchema)]
pub struct Note {
    /// What kind of note it is.
    pub name: &'static str,
    pub message: String,
    /// The scripts, starters and tests of the processes that it is about.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<Provenance>,
    #[serde(default, skip_serializing_if = "unset")]
    pub hint: Option<String>,
}

impl Note {
    pub fn new(name: &'static str, message: String) -> Self {
        Self {
            name,
            message,
            programs: Vec::new(),
            hint: None,
        }
    }

    fn about(mut self, programs: impl IntoIterator<Item = Provenance>) -> Self {
        self.programs = Provenance::distinct(programs, MOST_PROGRAMS);
        self
    }

    fn hint(self, hint: Option<String>) -> Self {
        Self { hint, ..self }
    }

    /// Its message, and then one sentence for each of its programs.
    pub fn sentences(&self) -> Vec<String> {
        let programs = self.programs.iter().map(Provenance::sentence);
        [self.message.clone()].into_iter().chain(programs).collect()
    }
}

fn unexplained_status(model: &Model, command: &Process) -> String {
    let ended = format!("{} {}.", command.who, super::ending(command));
    let code = command.end.as_ref().and_then(|end| end.code);
    match code.and_then(Signal::of_status) {
        Some(signal) if was_never_sent(model, command, signal) => {
            format!("{ended} It was sent no {signal}.")
        }
        Some(signal) if !model.can_observe(Observable::Signals) => format!(
            "{ended} That usually means that {signal} ended one of its children. Only the probes \
             can show which, and who sent it."
        ),
        Some(signal) => {
            format!("{ended} That usually stands for {signal}, but the trace shows no death by it.")
        }
        None => ended,
    }
}

fn deaths(model: &Model, suspects: &[&Suspect]) -> Vec<Note> {
    let note = |suspect: &&Suspect| {
        let Suspect { process, death, .. } = suspect;
        let message = match death {
            Some(death) => super::death(model, process, &death.what),
            None => format!(
                "{} {}, after its parent had ended.",
                process.who,
                super::ending(process)
            ),
        };
        let cure = death.as_ref().and_then(|death| death.cure.as_ref());
        Note::new(
            "death-below",
            format!("{message} Its end may be why the command failed."),
        )
        .about([Provenance::of(model, process)])
        .hint(cure.map(|cure| super::cure(model, cure)))
    };
    let mut notes: Vec<_> = suspects.iter().take(MOST_DEATHS).map(note).collect();
    if suspects.len() > MOST_DEATHS {
        let others: Vec<_> = suspects[MOST_DEATHS..]
            .iter()
            .map(|one| one.process.who)
            .collect();
        notes.push(Note::new(
            "death-below",
            format!(
                "These also died or failed: {}. `tracer deaths` lists them from a recording.",
                super::processes(&others)
            ),
        ));
    }
    notes
}

fn survivors(model: &Model, all: &[Who], name: &'static str) -> Note {
    let verb = if all.len() == 1 { "is" } else { "are" };
    let possessions = model
        .inspection
        .as_ref()
        .and_then(|(_, closing)| super::possessions(closing, all));
    let mut message = format!(
        "{} {verb} still running after the command.",
        super::processes(all)
    );
    message.extend(possessions.map(|sentence| format!(" {sentence}")));
    Note::new(name, message)
}

fn notes(model: &Model, item: &Item<'_>) -> Vec<Note> {
    let of = |who: &Who| Provenance::of_who(model, *who);
    let note = match item {
        Item::Deaths(suspects) => return deaths(model, suspects),
        Item::CommandDied(command, None) => Note::new("death", unexplained_status(model, command)),
        Item::CommandDied(command, Some(death)) => {
            let first = death.what.follows();
            Note::new("death", super::death(model, command, &death.what))
                .about(first.iter().map(of))
                .hint(death.cure.as_ref().map(|cure| super::cure(model, cure)))
        }
        Item::ModesLost(lost, by) => Note::new(
            "terminal",
            format!("The command has left the terminal's {} off. {by} changed that.", super::list(lost)),
        )
        .about([of(by)])
        .hint(Some(super::restore_modes(&super::program(model, *by)))),
        Item::ForegroundChanged(by, to) => Note::new(
            "terminal",
            format!("{by} gave the terminal to {}. The command ended, and had not taken it back.", super::group(model, *to)),
        )
        .about([of(by)])
        .hint(Some(format!("have {} give the terminal back with tcsetpgrp before it exits.", super::program(model, *by)))),
        Item::Survivors(all) => survivors(model, all, "survivors").about(all.iter().map(of)),
        Item::LeftoversEnded => Note::new("ended", "--kill-leftovers has ended all that the command left running.".into()),
        Item::NotEnded(all) => Note::new("not-ended", format!("SIGKILL has not ended {}. Such a process may be another user's, or be waiting for a disk.", super::processes(all))).about(all.iter().map(of)),
        Item::Possessions(all) => survivors(model, all, "possessions"),
    };
    vec![note]
}

pub fn tell(model: &Model, items: &[Item<'_>]) -> Vec<Note> {
    items.iter().flat_map(|item| notes(model, item)).collect()
}
