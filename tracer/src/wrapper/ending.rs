//! Ends the command's processes: SIGTERM, a grace period, and SIGKILL.

use anyhow::Result;

use crate::{
    analysis::Analysis,
    capture::{Keep, clock::Clock, snapshot::Row},
    driver::live::Live,
    event::{Body, Ending, Signal, Span, Who},
    os::sys::Handle,
    output::Sink,
};

/// A process that is still there this long after SIGKILL is named, and left.
const KILL_LIMIT: Span = Span::millis(2000);
/// SIGKILL is sent again after this, to what has been forked meanwhile.
const ROUND: Span = Span::millis(50);

/// The model of `run` holds the command and its descendants, and no other process. Parents come first,
/// so that none of them starts a new child in answer to a death.
pub fn survivors(analysis: &Analysis) -> Vec<Who> {
    let all = analysis.model.oldest_first().into_iter();
    all.filter(|process| process.is_alive())
        .map(|process| process.who)
        .collect()
}

pub fn has_no_survivor(analysis: &Analysis) -> bool {
    !analysis.model.processes().any(|process| process.is_alive())
}

/// The start time is read after the pidfd is open, so a pid that has a new user is never signalled.
fn signal_all(analysis: &Analysis, signals: &[Signal]) {
    let clock = Clock::new();
    for who in survivors(analysis) {
        let is_same =
            |_: &Handle| Row::read(who.pid, clock).is_some_and(|row| row.view.who() == who);
        if let Some(handle) = Handle::open(who.pid).ok().filter(is_same) {
            signals.iter().for_each(|signal| _ = handle.signal(*signal));
        }
    }
}

/// What is started during the grace period gets no SIGTERM, since it is probably cleaning up.
pub async fn end_all(
    live: &mut Live<impl Sink>,
    keep: Keep<'_>,
    ending: Ending,
    grace: Span,
) -> Result<()> {
    live.add(Body::Ending(ending))?;
    live.catch_up(keep)?;
    // A process that is stopped cannot act on SIGTERM.
    signal_all(&live.analysis, &[Signal::SIGTERM, Signal::SIGCONT]);
    let mut is_over = live.until_done(grace, keep, has_no_survivor).await?;
    let give_up = live.now() + KILL_LIMIT;
    while !is_over && live.now() < give_up {
        signal_all(&live.analysis, &[Signal::SIGKILL]);
        is_over = live.until_done(ROUND, keep, has_no_survivor).await?;
    }
    Ok(())
}
