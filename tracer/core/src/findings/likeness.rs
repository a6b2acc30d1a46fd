//! Which findings are one incident, and which are only alike.

use super::{Draft, Finding, Severity, schedule::Kind};
use crate::{
    event::{Comm, Key, Who},
    model::{Model, Process},
};

#[derive(Clone, PartialEq, Eq, Hash)]
struct Class {
    kind: Kind,
    cause: Option<&'static str>,
    severity: Severity,
    routine: bool,
}

impl Class {
    fn of(finding: &Finding) -> Self {
        Self {
            kind: finding.kind,
            cause: finding.cause,
            severity: finding.severity,
            routine: finding.routine,
        }
    }
}

/// The same trouble among the same processes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Incident {
    class: Class,
    culprit: Option<Key>,
    subjects: Vec<Key>,
    /// In place of the subjects themselves, where any of one name count as the same.
    names: Vec<Comm>,
}

fn names(subjects: &[Who]) -> Vec<Comm> {
    let mut names: Vec<_> = subjects.iter().map(|who| who.comm).collect();
    names.sort_unstable();
    names.dedup();
    names
}

impl Incident {
    /// A baseline goes by names, so it needs them `told_apart`: an accepted subject must not hide
    /// another.
    pub fn of(draft: &Draft, told_apart: bool) -> Self {
        let finding = &draft.finding;
        let subjects = if draft.per_culprit {
            &[]
        } else {
            finding.subjects.as_slice()
        };
        Self {
            class: Class::of(finding),
            culprit: finding.culprit.map(Who::key),
            subjects: subjects.iter().map(|who| who.key()).collect(),
            names: if draft.per_culprit && told_apart {
                names(&finding.subjects)
            } else {
                Vec::new()
            },
        }
    }
}

/// The same trouble among processes of the same names, under one program such as a test suite.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Likeness {
    class: Class,
    program: Key,
    culprit: Comm,
    subjects: Vec<Comm>,
}

impl Likeness {
    pub fn of(finding: &Finding, model: &Model) -> Option<Self> {
        let culprit = model.find(finding.culprit?)?;
        let is_program = |process: &&Process| process.execed.is_some() || process.born.is_none();
        let program = match model.alive(culprit.who).filter(is_program) {
            Some(program) => program,
            None => model.ancestors(culprit).find(is_program)?,
        };
        Some(Self {
            class: Class::of(finding),
            program: program.who.key(),
            culprit: culprit.who.comm,
            subjects: names(&finding.subjects),
        })
    }
}
