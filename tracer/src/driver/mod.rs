//! Feeds an analysis from a live source, a recording, or one look at `/proc`.

mod coverage;
pub mod cut;
pub mod feed;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
pub mod live;
pub mod proc;
pub mod replay;
pub mod summary;
pub mod tree;
pub mod watch;
pub mod why;

use std::io::Write;

use anyhow::{Result, ensure};

use crate::{
    analysis::{Analysis, baseline},
    event::safe::Safe,
    os::private_file,
    output::holes,
};

/// For `--write-baseline`, once the trace is over. A baseline made from part of a trace would drop
/// accepted findings, so the old one is kept.
fn save_baseline(analysis: &Analysis) -> Result<()> {
    let Some(path) = &analysis.gate.policy.write_baseline else {
        return Ok(());
    };
    let name = Safe::path(path);
    let missing = analysis.completeness.hiding_findings();
    ensure!(
        missing.is_empty(),
        "the baseline {name} was not written, because the trace is incomplete. {}",
        holes::explain(&missing)
    );
    ensure!(
        !analysis.command_never_started(),
        "the baseline {name} was not written, because the command did not start"
    );
    let text = baseline::file_text(&analysis.gate.seen);
    private_file::write_whole(path, true, |mut file| Ok(file.write_all(text.as_bytes())?))
}
