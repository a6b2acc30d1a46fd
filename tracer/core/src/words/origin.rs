//! Names a process as its author knows it: by its script, by who started it, and by its test.

use rustc_hash::FxHashSet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    event::{Text, Who, command, command_line, unset},
    model::{Model, Process, Program, Sent},
};

/// Of the programs that led to a process, the nearest ones are named.
const MOST_STARTERS: usize = 3;
const LONGEST_COMMAND: usize = 72;

/// What a process ran, and where that came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Provenance {
    pub process: Who,
    /// Its command line, which may be cut short.
    #[serde(default, skip_serializing_if = "unset")]
    pub command: String,
    /// The file or the module that an interpreter runs.
    #[serde(default, skip_serializing_if = "unset")]
    pub script: Option<Text>,
    /// The scripts and programs that led to it, outermost first, without helpers such as `sh -c`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub started_by: Vec<String>,
    /// The test that was running when it started.
    #[serde(default, skip_serializing_if = "unset")]
    pub test: Option<Text>,
}

/// "build.sh" for `sh build.sh`, and else the name of the program.
pub fn label(program: &Program) -> String {
    match command::script(&program.args) {
        Some(script) => Text::new(script.file_name()).to_string(),
        None => program.who.comm.to_string(),
    }
}

/// The name under which a person would look for the code of a process: its script, or else its name.
pub fn program(model: &Model, who: Who) -> String {
    let script = model
        .find(who)
        .filter(|process| process.who.comm == who.comm)
        .and_then(|process| command::script(&process.program.args));
    script.map_or(who.comm.to_string(), |script| {
        Text::new(script.file_name()).to_string()
    })
}

/// Who sent a signal, with the script behind that: "kill (9) [run by stop.sh (7)]".
pub fn sender(sent: &Sent, sender: Who) -> String {
    if let (Some(parent), Some(view)) = (sent.sender_parent, sent.sender) {
        return format!("{sender} [child of {parent} ({})]", view.ppid);
    }
    let Some(program) = &sent.program else {
        return sender.to_string();
    };
    let author = program.author();
    match command::script(&author.args) {
        _ if author.who != program.who => {
            format!("{sender} [run by {} ({})]", label(author), author.who.pid)
        }
        Some(_) if label(author) != sender.comm.to_string() => {
            format!("{sender} [{}]", label(author))
        }
        _ => sender.to_string(),
    }
}

fn starters<'a>(model: &'a Model, process: &'a Process) -> Vec<&'a Program> {
    let mut found: Vec<_> = process.program.lineage().collect();
    // The trace did not see the oldest of them start, so its parents stand in. A parent in another
    // session may only have adopted it.
    if let Some(oldest) = found.last().and_then(|program| model.find(program.who)) {
        let parents = model
            .ancestors(oldest)
            .take_while(|parent| parent.sid == oldest.sid);
        found.extend(parents.map(|parent| &*parent.program));
    }
    found.split_off(1)
}

/// The directory of a program says little, and would crowd out its arguments.
fn short_command(program: &Program) -> String {
    let is_program = |index: usize, word: &Text| {
        index == 0
            || index == 1
                && word.file_name() == program.who.comm.bytes()
                && word.bytes().starts_with(b"/")
    };
    let shorten = |(index, word): (usize, &Text)| {
        if is_program(index, word) {
            Text::new(word.file_name())
        } else {
            word.clone()
        }
    };
    let words: Vec<_> = program.args.iter().enumerate().map(shorten).collect();
    let mut line = command_line(&words, program.truncated);
    if let Some((end, _)) = line.char_indices().nth(LONGEST_COMMAND) {
        line.replace_range(end.., "…");
    }
    line
}

impl Provenance {
    pub fn of(model: &Model, process: &Process) -> Self {
        let program = &process.program;
        let mut starters = starters(model, process);
        starters.retain(|starter| !starter.args.is_empty() && !command::is_helper(&starter.args));
        // A process may go through several wrappers with exec. Its first and last names are the known ones.
        let ends = |run: &[&Program]| match run {
            [.., first] if first.who == program.who => vec![label(first)]
                .into_iter()
                .filter(|name| *name != label(program))
                .collect(),
            [last, .., first] => vec![label(last), label(first)],
            _ => run.iter().map(|only| label(only)).collect(),
        };
        let mut started_by: Vec<_> = starters
            .chunk_by(|one, other| one.who == other.who)
            .flat_map(ends)
            .collect();
        started_by.dedup();
        started_by.truncate(MOST_STARTERS);
        started_by.reverse();
        Self {
            process: process.who,
            command: short_command(program),
            script: command::script(&program.args).cloned(),
            started_by,
            test: program.lineage().find_map(|program| program.test.clone()),
        }
    }

    pub fn of_who(model: &Model, who: Who) -> Self {
        match model.find(who) {
            Some(process) => Self::of(model, process),
            None => Self {
                process: who,
                command: String::new(),
                script: None,
                started_by: Vec::new(),
                test: None,
            },
        }
    }

    /// The first few of which something is known. Those that differ only in their pids count once.
    pub fn distinct(all: impl IntoIterator<Item = Self>, most: usize) -> Vec<Self> {
        let mut seen = FxHashSet::from_iter([String::new()]);
        all.into_iter()
            .filter(|program| seen.insert(program.describe()))
            .take(most)
            .collect()
    }

    pub fn sentence(&self) -> String {
        format!("{}: {}.", self.process, self.describe())
    }

    /// "started by ci.sh > make, in the test test_login".
    pub fn origin(&self) -> Option<String> {
        let starters = (!self.started_by.is_empty())
            .then(|| format!("started by {}", self.started_by.join(" > ")));
        let test = self.test.as_ref().map(|test| format!("in the test {test}"));
        starters
            .into_iter()
            .chain(test)
            .reduce(|starters, test| format!("{starters}, {test}"))
    }

    /// Its command line and its origin. It is empty if nothing is known.
    pub fn describe(&self) -> String {
        let command = Some(self.command.clone()).filter(|command| !command.is_empty());
        command
            .into_iter()
            .chain(self.origin())
            .collect::<Vec<_>>()
            .join(", ")
    }
}
