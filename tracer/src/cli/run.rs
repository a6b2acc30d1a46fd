use std::{ffi::OsString, io};

use anyhow::Result;

use crate::{
    analysis::{Analysis, Policy},
    capture::{self, Tuning, sys::Handle},
    live::{self, Live},
    output::{lines::Format, stream::Stream},
    trace::{Filter, Span, destination::Destination, recorder},
    user::Account,
    wrapper::{self, Cast, Relay},
};

/// A little over the time that rules give something to happen.
const LINGER: Span = Span::millis(1100);

/// Trace a command and all its descendants, and report on stderr
#[derive(clap::Args)]
#[command(after_help = "\
The exit status is the command's (128+N after signal N), or 1 if that was 0 and --fail-on is met.
It is 125 if tracer fails, 126 if the command cannot be run, and 127 if it is not found.

Examples:
  sudo tracer run -- timeout 5 ssh host
  sudo tracer run --fail-on warning --record ci.jsonl -- make test")]
pub struct Args {
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
    /// Run it as this user [default: whoever called sudo]
    #[arg(long)]
    user: Option<String>,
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

/// Runs in the collector's own process. True if `--fail-on` was met.
async fn collect(args: &Args, cast: Cast) -> Result<bool> {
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
    let exit = capture::sys::register(Handle::open(cast.command)?)?;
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
        live.linger(LINGER, keep).await?;
    }
    let (analysis, stream) = live.finish(keep)?;
    // The terminal may have been hung up long ago.
    _ = stream.lines.out.close();
    Ok(analysis.failed)
}

pub fn main(args: Args) -> u8 {
    let run = || {
        capture::requirements::check()?;
        let account = args
            .user
            .as_deref()
            .map(Account::named)
            .transpose()?
            .or_else(Account::sudo_caller);
        wrapper::run(&args.command, account, |cast| {
            live::runtime()?.block_on(collect(&args, cast))
        })
    };
    run().unwrap_or_else(|error| {
        super::complain(&error);
        wrapper::TRACER_FAILED
    })
}
