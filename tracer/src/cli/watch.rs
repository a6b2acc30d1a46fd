use anyhow::Result;

use crate::{
    capture::{self, Tuning},
    driver::{self, live},
    options::{FilterArgs, PolicyArgs},
    output::lines::Format,
    recording::destination::{self, Destination},
    text, view,
    wrapper::{elevate::Elevator, handover},
};

/// Trace the machine live, until Ctrl-C or SIGTERM
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo tracer watch --tty pts/3
  sudo tracer watch --json --only findings,deaths --metrics tracer.prom
  sudo tracer watch --plain --record ~/flight --compress --max-size 200M")]
pub struct Args {
    #[command(flatten)]
    format: Format,
    /// Print lines, not the full-screen view, also on a terminal
    #[arg(long)]
    plain: bool,
    /// Take the file options from the `tracer watch` that listens at this address
    #[arg(long, hide = true)]
    files_from: Option<String>,
    #[command(flatten)]
    monitoring: driver::watch::Monitoring,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    policy: PolicyArgs,
    #[command(flatten)]
    recording: destination::Options,
    #[command(flatten)]
    tuning: Tuning,
}

pub fn main(mut args: Args) -> Result<u8> {
    if let Some(elevator) = Elevator::find()? {
        let has_files = args.policy.uses_baseline()
            || args.recording.record.is_some()
            || args.monitoring.metrics.is_some();
        elevator.start_again(has_files.then_some(&args.policy))?;
    }
    if let Some(address) = &args.files_from {
        let (_, mut link) = handover::connect(address)?;
        handover::receive(&mut link, &mut args.policy)?;
    }
    capture::requirements::check()?;
    capture::requirements::room()?;
    text::stderr::never_wait();
    let destination = Destination::check(&args.recording)?;
    let options = capture::Options {
        tuning: args.tuning.clone(),
        filter: args.filter.0,
        ..capture::Options::default()
    };
    let is_monitored = !args.monitoring.only.is_empty() || args.monitoring.metrics.is_some();
    let verdict = if args.plain
        || is_monitored
        || args.format.json
        || args.format.events
        || !view::live::is_available()
    {
        live::runtime()?.block_on(driver::watch::stream(
            args.format,
            args.monitoring,
            &args.policy,
            options,
            destination,
        ))
    } else {
        live::runtime()?.block_on(view::live::watch(
            args.format,
            &args.policy,
            options,
            destination,
        ))
    };
    verdict.map(super::status_of)
}
