//! Which findings count, as the options say.

use std::path::PathBuf;

use super::baseline::Baseline;
use crate::findings::{Finding, Severity};

/// Each field is the option of the same name.
#[derive(Clone, Debug, Default)]
pub struct Policy {
    pub ignore: Vec<String>,
    pub min_severity: Option<Severity>,
    pub fail_on: Option<Severity>,
    pub allow_incomplete: bool,
    pub severity: Vec<Regrading>,
    pub baseline: Option<Baseline>,
    pub write_baseline: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Regrading {
    pub kind: &'static str,
    pub severity: Severity,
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
