//! The process that traces the command.

use std::io;

use anyhow::Result;

use super::{Cast, relay::Relay};
use crate::{
    analysis::{Analysis, Policy},
    capture::{self, Tuning},
    drive::live::{self, Live},
    findings::limits,
    os::sys::{self, Handle},
    output::{lines::Format, stream::Stream},
    recording::{destination::Destination, recorder},
    trace::Filter,
};

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    policy: Policy,
    #[command(flatten)]
    recording: recorder::Options,
    #[command(flatten)]
    tuning: Tuning,
}

/// True if `--fail-on` was met.
pub async fn collect(args: &Options, cast: Cast) -> Result<bool> {
    let destination = Destination::check(&args.recording)?;
    let options = capture::Options {
        tuning: args.tuning.clone(),
        command: Some(cast.command),
        stand_in: Some(cast.front),
        ..Default::default()
    };
    let mut stream = Stream::new(io::stderr(), args.format, args.policy.shows_routine());
    stream.lines.terse = true;
    stream.lines.has_notices = true;
    let termination = live::termination()?;
    let exit = sys::register(Handle::open(cast.command)?)?;
    let mut relay = Relay::new(&cast)?;
    let mut live = Live::start(
        options,
        destination,
        Analysis::new(args.filter, args.policy.clone()),
        stream,
    )?;
    cast.release()?;
    let keep = &mut |body: &mut _| relay.filter(body);
    let stop = async {
        tokio::select! {
            _ = exit.readable() => true,
            () = termination => false,
        }
    };
    if live.until(stop, keep).await? {
        live.linger(limits::LONGEST_WAIT, keep).await?;
    }
    let (analysis, stream) = live.finish(keep)?;
    // The terminal may have been hung up long ago.
    _ = stream.lines.out.close();
    Ok(analysis.failed)
}
