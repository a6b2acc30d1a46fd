//! `watch`, printing lines.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    pin::pin,
    time::Duration,
};

use anyhow::Result;
use tokio::time::timeout;

use super::live::{self, Live};
use crate::{
    analysis::{Analysis, Policy, gate::Verdict},
    capture::{self, clock::Clock},
    event::Filter,
    output::{
        Tee,
        alerts::{Alerts, Topic},
        lines::Format,
        live::LiveOutput,
        metrics::Metrics,
        notices,
    },
    recording::destination::Destination,
    text,
};

const HEARTBEAT: Duration = Duration::from_secs(15);

/// What `watch` offers to other programs.
#[derive(clap::Args)]
#[command(next_help_heading = "Monitoring", about = None, long_about = None)]
pub struct Monitoring {
    /// Print only these, each as one line that stands alone
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        value_name = "WHAT",
        conflicts_with = "events"
    )]
    pub only: Vec<Topic>,
    /// Keep this file up to date for the text collector of node_exporter
    #[arg(long, value_name = "FILE")]
    pub metrics: Option<PathBuf>,
}

type Watch = Live<Tee<LiveOutput, Metrics>>;

fn save_metrics(live: &Watch) -> Result<()> {
    let save = |metrics: &Metrics| metrics.save(live.now(), live.oldest_recorded());
    live.sinks.0.1.iter().try_for_each(save)
}

/// Without metrics there is no timer, so an idle collector never wakes.
async fn follow(live: &mut Watch, stop: impl Future<Output = ()>) -> Result<()> {
    if live.sinks.0.1.is_none() {
        return live.until(stop, &mut |_| true).await;
    }
    let (mut stop, mut was_failing) = (pin!(stop), false);
    while live
        .until(timeout(HEARTBEAT, &mut stop), &mut |_| true)
        .await?
        .is_err()
    {
        // The old heartbeat raises an alert, and the recording must go on.
        let failure = save_metrics(live).err();
        failure
            .iter()
            .filter(|_| !was_failing)
            .for_each(|error| text::warn(&format!("{error:#}")));
        was_failing = failure.is_some();
    }
    live.catch_up(&mut |_| true)
}

pub async fn stream(
    format: Format,
    monitoring: Monitoring,
    policy: &Policy,
    options: capture::Options,
    destination: Option<Destination>,
) -> Result<Verdict> {
    let mut stream = LiveOutput::new(io::stdout(), format, policy.shows_routine());
    if !monitoring.only.is_empty() {
        stream.alerts =
            Some(Alerts::for_stdout(monitoring.only, format.json, policy.shows_routine()).into());
    }
    let metrics = monitoring.metrics.map(Metrics::new).transpose()?;
    // A path that cannot be written fails before the recording is touched.
    metrics
        .iter()
        .try_for_each(|metrics| metrics.save(Clock::new().now(), None))?;
    let closed = stream.lines.out.closed.clone();
    let termination = live::termination()?;
    let mut live = Live::start(
        options,
        destination,
        Analysis::new(Filter::default(), policy.clone()),
        Tee(stream, metrics),
    )?;
    save_metrics(&live)?;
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
    follow(&mut live, stop).await?;
    let oldest = live.oldest_recorded();
    let (analysis, Tee(stream, metrics), source) = live.finish(&mut |_| true)?;
    let saved = metrics
        .iter()
        .try_for_each(|metrics| metrics.save(source.clock().now(), oldest));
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
        _ => saved.map(|()| analysis.verdict()),
    }
}
