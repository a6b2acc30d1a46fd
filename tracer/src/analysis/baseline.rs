//! Findings that a project has accepted, by kind, cause and programs.

use std::{collections::BTreeSet, fmt, str::FromStr};

use anyhow::{Context, Result, bail};

use super::wanted::script;
use crate::{
    findings::{Finding, RULES},
    model::Model,
    text::safe::Safe,
    trace::Who,
};

const HEADING: &str = "\
# Findings that are accepted: KIND[/CAUSE] CULPRIT > SUBJECT...
# A program is its name, or NAME:SCRIPT for an interpreter; * stands for any, and - for none.
";
const NOBODY: &str = "-";
const ANY: &str = "*";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Entry {
    kind: String,
    cause: Option<String>,
    culprit: String,
    subjects: BTreeSet<String>,
}

fn program(model: &Model, who: Who) -> String {
    let name = match who.comm.to_string() {
        // A process must not be able to pass for a wildcard.
        name if [ANY, NOBODY, ">", ""].contains(&name.as_str()) => format!("[{name}]"),
        name => name,
    };
    let process = model
        .find(who)
        .filter(|process| process.who.comm == who.comm);
    match process
        .and_then(|process| script(&process.args))
        .map(|script| Safe(script.file_name()).to_string())
    {
        Some(script) if !script.starts_with(&name) => format!("{name}:{script}"),
        _ => name,
    }
}

fn fits(pattern: &str, program: &str) -> bool {
    pattern == ANY
        || program
            .strip_prefix(pattern)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
}

impl Entry {
    pub fn of(finding: &Finding, model: &Model) -> Self {
        Self {
            kind: finding.kind.into(),
            cause: finding.cause.map(String::from),
            culprit: finding
                .culprit
                .map_or(NOBODY.into(), |who| program(model, who)),
            subjects: finding
                .subjects
                .iter()
                .map(|who| program(model, *who))
                .collect(),
        }
    }

    /// Which of its subjects a finding has may vary from run to run, so fewer will do.
    fn covers(&self, found: &Self) -> bool {
        self.kind == found.kind
            && (self.cause.is_none() || self.cause == found.cause)
            && fits(&self.culprit, &found.culprit)
            && found
                .subjects
                .iter()
                .all(|subject| self.subjects.iter().any(|pattern| fits(pattern, subject)))
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = |word: &str| {
            if word == ANY {
                ANY.into()
            } else {
                shlex::try_quote(word).unwrap_or_default().into_owned()
            }
        };
        out.write_str(&self.kind)?;
        self.cause
            .iter()
            .try_for_each(|cause| write!(out, "/{cause}"))?;
        write!(out, " {} >", quote(&self.culprit))?;
        self.subjects
            .iter()
            .try_for_each(|subject| write!(out, " {}", quote(subject)))
    }
}

fn nearest(typed: &str, names: impl Iterator<Item = &'static str>) -> Option<&'static str> {
    names.min_by_key(|name| strsim::damerau_levenshtein(typed, name))
}

/// A misspelt name would match nothing, and nobody would know why.
fn check_class(kind: &str, cause: Option<&str>) -> Result<()> {
    let Some(rule) = RULES.iter().find(|rule| rule.kind == kind) else {
        bail!(
            "there is no kind {}; the nearest is {}, and `tracer explain` lists them all",
            Safe::text(kind),
            nearest(kind, RULES.iter().map(|rule| rule.kind)).unwrap_or_default()
        )
    };
    let Some(cause) = cause.filter(|cause| !rule.causes.contains(cause)) else {
        return Ok(());
    };
    let typed = Safe::text(cause);
    match nearest(cause, rule.causes.iter().copied()) {
        Some(nearest) => bail!("{kind} has no cause {typed}; the nearest is {nearest}"),
        None => bail!("{kind} has no causes; remove /{typed}"),
    }
}

fn parse_line(line: &str) -> Result<Option<Entry>> {
    let words = shlex::split(line).context("a quote is not closed")?;
    let (class, culprit, subjects) = match &words[..] {
        [] => return Ok(None),
        [class, culprit, arrow, subjects @ ..] if arrow == ">" => {
            (class.to_lowercase(), culprit, subjects)
        }
        _ => bail!("expected KIND[/CAUSE] CULPRIT > SUBJECT..."),
    };
    let (kind, cause) = class
        .split_once('/')
        .map_or((&*class, None), |(kind, cause)| {
            (kind, Some(cause.to_owned()))
        });
    check_class(kind, cause.as_deref())?;
    Ok(Some(Entry {
        kind: kind.into(),
        cause,
        culprit: culprit.clone(),
        subjects: subjects.iter().cloned().collect(),
    }))
}

#[derive(Clone, Debug, Default)]
pub struct Baseline {
    entries: BTreeSet<Entry>,
    matched: BTreeSet<Entry>,
}

impl Baseline {
    pub fn add(&mut self, entry: Entry) {
        self.entries.insert(entry);
    }

    pub fn accepts(&mut self, found: &Entry) -> bool {
        let covering: Vec<_> = self
            .entries
            .iter()
            .filter(|entry| entry.covers(found))
            .cloned()
            .collect();
        let is_accepted = !covering.is_empty();
        self.matched.extend(covering);
        is_accepted
    }

    pub fn stale(&self) -> impl Iterator<Item = &Entry> {
        self.entries.difference(&self.matched)
    }
}

impl FromStr for Baseline {
    type Err = anyhow::Error;
    fn from_str(text: &str) -> Result<Self> {
        let mut baseline = Self::default();
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
            baseline
                .entries
                .extend(parse_line(line).with_context(|| format!("line {number}"))?);
        }
        Ok(baseline)
    }
}

impl fmt::Display for Baseline {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(HEADING)?;
        self.entries
            .iter()
            .try_for_each(|entry| writeln!(out, "{entry}"))
    }
}

#[test]
fn an_entry_covers_only_its_own_programs() {
    let covers = |entry, found| {
        parse_line(entry)
            .unwrap()
            .unwrap()
            .covers(&parse_line(found).unwrap().unwrap())
    };
    assert!(covers(
        "hangup sh > a 'b c' # why",
        "hangup/vhangup sh:x.sh > 'b c'"
    ));
    assert!(covers("hangup * > *", "hangup sh > a"));
    assert!(!covers("hangup sh > a", "hangup sh > a b"));
    assert!(!covers("hangup sh:y.sh > a", "hangup sh:x.sh > a"));
    assert!(!covers("hangup sh > a", "hangup shell > a"));
    assert!(!covers("hangup/tiocnotty sh > a", "hangup/vhangup sh > a"));
}
