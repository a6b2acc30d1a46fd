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
    trace::{Filter, Span, inspection::Purpose},
};

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// If the command is still running after this long, such as 10m, print what it waits for
    #[arg(long, value_name = "DURATION", value_parser = crate::trace::moment::duration)]
    explain_after: Option<Span>,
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
    let command = cast.command;
    cast.release()?;
    let keep = &mut |body: &mut _| relay.filter(body);
    let stop = async {
        tokio::select! {
            _ = exit.readable() => true,
            () = termination => false,
        }
    };
    let mut stop = std::pin::pin!(stop);
    let mut has_exited = None;
    if let Some(patience) = args.explain_after {
        has_exited = live
            .until(tokio::time::timeout(patience.duration(), &mut stop), keep)
            .await?
            .ok();
        if has_exited.is_none() {
            live.catch_up(keep)?;
            live.inspect(
                live.analysis
                    .model
                    .request(Purpose::ExplainAfter, vec![command]),
            );
        }
    }
    let has_exited = match has_exited {
        Some(has_exited) => has_exited,
        None => live.until(stop, keep).await?,
    };
    if has_exited {
        live.linger(limits::LONGEST_WAIT, keep).await?;
    }
    let (analysis, stream) = live.finish(keep)?;
    // The terminal may have been hung up long ago.
    _ = stream.lines.out.close();
    Ok(analysis.failed)
}
