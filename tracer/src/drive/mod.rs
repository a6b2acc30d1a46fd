//! Feeds an analysis from one of the three sources: the probes, a recording, or `/proc`.

mod coverage;
pub mod cut;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
pub mod live;
pub mod proc;
pub mod replay;
pub mod tree;
pub mod watch;
pub mod why;

use std::io::Write;

use anyhow::Result;

use crate::{analysis::Analysis, os::private_file};

/// For `--write-baseline`, once the trace is over.
fn save_baseline(analysis: &Analysis) -> Result<()> {
    let Some(path) = &analysis.gate.policy.write_baseline else {
        return Ok(());
    };
    let text = analysis.gate.seen.to_string();
    private_file::write_whole(path, true, |mut file| Ok(file.write_all(text.as_bytes())?))
}
