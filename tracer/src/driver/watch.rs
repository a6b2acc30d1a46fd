//! `watch`, printing lines.

use std::io::{self, IsTerminal};

use anyhow::Result;

use super::live::{self, Live};
use crate::{
    analysis::{Analysis, Policy, gate::Verdict},
    capture,
    event::Filter,
    output::{lines::Format, live::LiveOutput, notices},
    recording::destination::Destination,
    text,
};

pub async fn stream(
    format: Format,
    policy: &Policy,
    options: capture::Options,
    destination: Option<Destination>,
) -> Result<Verdict> {
    let stream = LiveOutput::new(io::stdout(), format, policy.shows_routine());
    let closed = stream.lines.out.closed.clone();
    let termination = live::termination()?;
    let mut live = Live::start(
        options,
        destination,
        Analysis::new(Filter::default(), policy.clone()),
        stream,
    )?;
    if io::stderr().is_terminal() && !format.json {
        text::tell("watching; findings appear here as they happen. Ctrl-C ends.");
        if let Some(filter) = live.analysis.unmatched_filter() {
            text::tell(&format!("{} yet", notices::no_match(filter)));
        }
    }
    // A gate and a baseline cover the whole time that was asked for, whoever reads the output.
    let stop = async {
        tokio::select! {
            () = termination => {}
            () = closed.notified(), if !policy.has_consequences() => {}
        }
    };
    live.until(stop, &mut |_| true).await?;
    let (analysis, stream, source) = live.finish(&mut |_| true)?;
    source.close(true);
    let routine_shown = stream.lines.shows_routine();
    let closed = stream.lines.out.close();
    notices::print(&analysis, routine_shown);
    match closed {
        // EIO is what a terminal gives once it has been hung up.
        Err(error)
            if error.kind() != io::ErrorKind::BrokenPipe
                && error.raw_os_error() != Some(libc::EIO) =>
        {
            Err(anyhow::Error::new(error).context("cannot write the output"))
        }
        _ => Ok(analysis.verdict()),
    }
}
