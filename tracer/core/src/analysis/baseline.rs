//! Findings that a project has accepted, by kind, cause and programs.

use std::{collections::BTreeSet, fmt, str::FromStr};

use anyhow::{Context, Result, bail};
use rustc_hash::FxHashMap;

use crate::{
    event::{Who, command::script, safe::Safe},
    findings::{Finding, RULES},
    model::Model,
};

const HEADING: &str = "\
# Findings that are accepted: KIND[/CAUSE] CULPRIT > SUBJECT...
# A program is its name, or NAME:SCRIPT for an interpreter; * stands for any, and - for none.
";
const NOBODY: &str = "-";
const ANY: &str = "*";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Entry {
    pub kind: String,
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
        .and_then(|process| script(&process.program.args))
        .map(|script| Safe(script.file_name()).to_string())
    {
        Some(script) if !script.starts_with(&name) => format!("{name}:{script}"),
        _ => name,
    }
}

/// The patterns that match a program: `*`, and `python3` and `python3:a.py` for `python3:a.py`.
fn patterns(program: &str) -> impl Iterator<Item = &str> {
    let prefixes = program.match_indices(':').map(|(end, _)| &program[..end]);
    [ANY, program].into_iter().chain(prefixes)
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
            && patterns(&found.culprit).any(|pattern| pattern == self.culprit)
            && found
                .subjects
                .iter()
                .all(|subject| patterns(subject).any(|pattern| self.subjects.contains(pattern)))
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

/// An entry's kind, its culprit, and one of its subjects or none.
type IndexKey = (String, String, Option<String>);

/// The entries of a file.
#[derive(Clone, Debug, Default)]
pub struct Baseline {
    entries: Vec<Entry>,
    is_matched: Vec<bool>,
    /// With these two, the cost of a finding does not grow with the size of the file.
    index: FxHashMap<IndexKey, Vec<usize>>,
    answers: FxHashMap<Entry, bool>,
}

impl Baseline {
    fn new(entries: BTreeSet<Entry>) -> Self {
        let mut index = FxHashMap::<_, Vec<_>>::default();
        for (number, entry) in entries.iter().enumerate() {
            for subject in entry.subjects.iter().cloned().map(Some).chain([None]) {
                let key = (entry.kind.clone(), entry.culprit.clone(), subject);
                index.entry(key).or_default().push(number);
            }
        }
        Self {
            is_matched: vec![false; entries.len()],
            entries: entries.into_iter().collect(),
            index,
            answers: FxHashMap::default(),
        }
    }

    /// The entries that fit the culprit of a finding, and this subject of it.
    fn listing(&self, found: &Entry, subject: Option<&str>) -> Vec<&[usize]> {
        let subjects: Vec<_> = match subject {
            Some(subject) => patterns(subject).map(|one| Some(one.to_owned())).collect(),
            None => vec![None],
        };
        let mut lists = Vec::new();
        for culprit in patterns(&found.culprit) {
            for subject in &subjects {
                let key = (found.kind.clone(), culprit.to_owned(), subject.clone());
                lists.extend(self.index.get(&key).map(Vec::as_slice));
            }
        }
        lists
    }

    pub fn accepts(&mut self, found: &Entry) -> bool {
        if let Some(answer) = self.answers.get(found) {
            return *answer;
        }
        // An entry must list every subject, so the rarest one narrows the search most.
        let candidates = found
            .subjects
            .iter()
            .map(|subject| self.listing(found, Some(subject)))
            .min_by_key(|lists| lists.iter().map(|list| list.len()).sum::<usize>())
            .unwrap_or_else(|| self.listing(found, None));
        let mut covering = candidates.concat();
        covering.retain(|number| self.entries[*number].covers(found));
        for number in &covering {
            self.is_matched[*number] = true;
        }
        self.answers.insert(found.clone(), !covering.is_empty());
        !covering.is_empty()
    }

    /// A text that parses to the same baseline.
    pub fn text(&self) -> String {
        file_text(&self.entries.iter().cloned().collect())
    }

    /// The entries that no finding has matched.
    pub fn stale(&self) -> impl Iterator<Item = &Entry> {
        let entries = self.entries.iter().zip(&self.is_matched);
        entries.filter_map(|(entry, is_matched)| (!is_matched).then_some(entry))
    }
}

impl FromStr for Baseline {
    type Err = anyhow::Error;
    fn from_str(text: &str) -> Result<Self> {
        let mut entries = BTreeSet::new();
        for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
            entries.extend(parse_line(line).with_context(|| format!("line {number}"))?);
        }
        Ok(Self::new(entries))
    }
}

/// The text of a baseline that accepts these.
pub fn file_text(entries: &BTreeSet<Entry>) -> String {
    let lines: String = entries.iter().map(|entry| format!("{entry}\n")).collect();
    format!("{HEADING}{lines}")
}

#[test]
fn an_entry_covers_only_its_own_programs() {
    let covers = |entry: &str, found| {
        let mut baseline: Baseline = entry.parse().unwrap();
        baseline.accepts(&parse_line(found).unwrap().unwrap())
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
