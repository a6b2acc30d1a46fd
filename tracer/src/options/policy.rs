//! The options that say which findings count.

use std::{
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use clap::builder::{PathBufValueParser, PossibleValuesParser, TypedValueParser};

use super::Options;
use crate::{
    analysis::{Policy, baseline::Baseline, policy::Regrading},
    findings::{RULES, Severity},
    os::{callers_file, private_file::Draft},
    users,
};

const LARGEST_BASELINE: u64 = 64 << 20;

#[derive(clap::Args)]
#[command(next_help_heading = "Findings", about = None, long_about = None)]
pub struct PolicyOptions {
    /// Leave out findings of this kind; repeat it or use commas
    #[arg(
        long,
        value_name = "KIND",
        value_delimiter = ',',
        hide_possible_values = true
    )]
    #[arg(value_parser = PossibleValuesParser::new(RULES.iter().map(|rule| rule.kind)).map(|kind| kind.to_lowercase()))]
    ignore: Vec<String>,
    /// Leave out findings below this; `info` also shows the routine ones, which text hides
    #[arg(long, value_name = "SEVERITY", value_parser = severities())]
    min_severity: Option<Severity>,
    /// Exit with 1 after a finding of this severity or above
    #[arg(long, value_name = "SEVERITY", value_parser = severities())]
    fail_on: Option<Severity>,
    /// Let --fail-on pass although a part of the trace is missing
    #[arg(long)]
    allow_incomplete: bool,
    /// Give a kind another severity, such as left-running=warning; repeat it or use commas
    #[arg(long, value_name = "KIND=LEVEL", value_delimiter = ',', value_parser = regrading)]
    severity: Vec<Regrading>,
    /// Accept the findings that are listed in FILE
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(|path| read_baseline(&path).map_err(|error| format!("{error:#}"))))]
    baseline: Option<Baseline>,
    /// List this trace's findings in FILE, for --baseline
    #[arg(long, value_name = "FILE", value_parser = PathBufValueParser::new().try_map(replaceable))]
    write_baseline: Option<PathBuf>,
}

impl Options for PolicyOptions {
    type Value = Policy;

    fn into_value(self) -> Policy {
        Policy {
            ignore: self.ignore,
            min_severity: self.min_severity,
            fail_on: self.fail_on,
            allow_incomplete: self.allow_incomplete,
            severity: self.severity,
            baseline: self.baseline,
            write_baseline: self.write_baseline,
        }
    }
}

fn severity(name: &str) -> Result<Severity, &'static str> {
    Severity::ALL
        .into_iter()
        .find(|severity| severity.name().eq_ignore_ascii_case(name))
        .ok_or("the level is info, warning or error")
}

fn severities() -> impl TypedValueParser<Value = Severity> {
    PossibleValuesParser::new(Severity::ALL.map(Severity::name)).try_map(|name| severity(&name))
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
        severity: severity(level)?,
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
