use std::ffi::OsString;

use anyhow::Result;

use crate::{
    capture::{self, hooks::Hooks},
    text,
    users::Account,
    wrapper::{self, Tracing, elevate::Elevator},
};

/// Trace a command and all its descendants, and report on stderr
#[derive(clap::Args)]
#[command(after_help = "\
Without root, it starts only the collector through sudo, doas or run0. Where that fails, it runs
without probes, and says so.

The exit status is the command's (128+N after signal N), or 1 if that was 0 and --fail-on is met.
It is 124 after a time-out, 125 if tracer fails, 126 if the command cannot be run, and 127 if it
is not found.

Examples:
  tracer run -- timeout 5 ssh host
  tracer run --timeout 20m --stall-timeout 1m --kill-leftovers -- make test
  tracer run --fail-on warning --junit tracer.xml --record ci.jsonl -- make test")]
pub struct Args {
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
    /// Run it as this user [default: whoever called sudo]
    #[arg(long)]
    user: Option<String>,
    /// Be the collector of the `tracer run` that listens at this address
    #[arg(long, hide = true)]
    collect_for: Option<String>,
    #[command(flatten)]
    options: wrapper::Options,
}

fn probes(args: &Args) -> Result<Tracing> {
    if args.user.is_none()
        && let Some(elevator) = Elevator::find()?
    {
        return elevator
            .start_collector(args.command.len(), &args.options.policy)
            .map(Tracing::Elevated);
    }
    capture::requirements::check()?;
    capture::requirements::bpf_call()?;
    Ok(Tracing::Probes)
}

pub fn main(args: Args) -> u8 {
    let run = || {
        if let Some(address) = &args.collect_for {
            capture::requirements::check()?;
            capture::requirements::bpf_call()?;
            return wrapper::collect_for(address, args.options);
        }
        let named = args.user.as_deref().map(Account::named).transpose()?;
        let tracing = match args.options.tuning.hooks {
            Hooks::None => Tracing::Polling { is_fallback: false },
            Hooks::Auto => probes(&args).unwrap_or_else(|error| {
                log::info!("no probes: {error:#}");
                Tracing::Polling { is_fallback: true }
            }),
            _ => probes(&args)?,
        };
        let account = match tracing {
            Tracing::Elevated(_) => None,
            _ => named.or_else(Account::sudo_caller),
        };
        wrapper::run(&args.command, account, &args.options, tracing)
    };
    run().unwrap_or_else(|error| {
        text::complain(&error);
        wrapper::TRACER_FAILED
    })
}
