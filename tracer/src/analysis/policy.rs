//! Which findings count, as the options say.

use std::{
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use clap::{
    ValueEnum,
    builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser},
};

use super::baseline::Baseline;
use crate::{
    findings::{Finding, RULES, Severity},
    os::{callers_file, private_file::Draft},
    users,
};

const LARGEST_BASELINE: u64 = 64 << 20;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Findings", about = None, long_about = None)]
pub struct Policy {
    /// Leave out findings of this kind; repeat it or use commas
    #[arg(
        long,
        value_name = "KIND",
        value_delimiter = ',',
        hide_possible_values = true
    )]
    #[arg(value_parser = PossibleValuesParser::new(RULES.iter().map(|rule| rule.kind)).map(|kind| kind.to_lowercase()))]
    pub ignore: Vec<String>,
    /// Leave out findings below this; `info` also shows the routine ones, which text hides
    #[arg(long, value_name = "SEVERITY")]
    pub min_severity: Option<Severity>,
    /// Exit with 1 after a finding of this severity or above
    #[arg(long, value_name = "SEVERITY")]
    pub fail_on: Option<Severity>,
    /// Let --fail-on pass although a part of the trace is missing
    #[arg(long)]
    pub allow_incomplete: bool,
    /// Give a kind another severity, such as left-running=warning; repeat it or use commas
    #[arg(long, value_name = "KIND=LEVEL", value_delimiter = ',', value_parser = regrading)]
    pub severity: Vec<Regrading>,
    /// Accept the findings that are listed in FILE
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(|path| read_baseline(&path).map_err(|error| format!("{error:#}"))))]
    pub baseline: Option<Baseline>,
    /// List this trace's findings in FILE, for --baseline
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(replaceable))]
    pub write_baseline: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Regrading {
    pub kind: &'static str,
    pub severity: Severity,
}

fn regrading(text: &str) -> Result<Regrading, &'static str> {
    let (kind, level) = text
        .split_once('=')
        .ok_or("expected KIND=LEVEL, such as left-running=warning")?;
    let rule = RULES
        .iter()
        .find(|rule| rule.kind.eq_ignore_ascii_case(kind));
    Ok(Regrading {
        kind: rule
            .ok_or("there is no such kind; `tracer explain` lists them")?
            .kind,
        severity: Severity::from_str(level, true)
            .map_err(|_| "the level is info, warning or error")?,
    })
}

fn read_baseline(path: &Path) -> Result<Baseline> {
    let file = callers_file::open(path).context("cannot open it")?;
    let mut text = String::new();
    let mut decoded = crate::recording::source::decode(Box::new(file))?.take(LARGEST_BASELINE + 1);
    decoded
        .read_to_string(&mut text)
        .context("cannot read it")?;
    ensure!(
        text.len() as u64 <= LARGEST_BASELINE,
        "it is larger than the limit of 64 MiB"
    );
    text.parse()
}

/// A baseline is there to be renewed, but no other file may be lost to a slip.
fn replaceable(path: PathBuf) -> Result<PathBuf, String> {
    if users::as_caller(|| path.symlink_metadata())
        .is_ok_and(|found| !found.is_file() || read_baseline(&path).is_err())
    {
        return Err("it exists, and is no baseline; choose another name".into());
    }
    // The file is written at the end, which is too late to learn that it cannot be.
    Draft::new(&path, true).map_err(|error| error.to_string())?;
    Ok(path)
}

impl Policy {
    pub fn shows_routine(&self) -> bool {
        self.min_severity == Some(Severity::Info)
    }

    pub fn uses_baseline(&self) -> bool {
        self.baseline.is_some() || self.write_baseline.is_some()
    }

    pub fn ignores(&self, kind: &str) -> bool {
        self.ignore.iter().any(|ignored| ignored == kind)
    }

    /// The severity that `--severity` gives to a kind.
    pub fn severity_of(&self, kind: &str) -> Option<Severity> {
        let regrading = self.severity.iter().rfind(|one| one.kind == kind)?;
        Some(regrading.severity)
    }

    /// Whether something other than the output depends on the whole trace.
    pub fn has_consequences(&self) -> bool {
        self.fail_on.is_some() || self.write_baseline.is_some()
    }

    pub fn is_failure(&self, finding: &Finding) -> bool {
        self.fail_on.is_some_and(|least| finding.severity >= least)
    }
}
