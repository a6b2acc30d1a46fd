use std::ffi::OsString;

use crate::{
    capture, text,
    users::Account,
    wrapper::{self, elevate::Elevator},
};

/// Trace a command and all its descendants, and report on stderr
#[derive(clap::Args)]
#[command(after_help = "\
Without root, it starts only the collector through sudo, doas or run0.

The exit status is the command's (128+N after signal N), or 1 if that was 0 and --fail-on is met.
It is 125 if tracer fails, 126 if the command cannot be run, and 127 if it is not found.

Examples:
  tracer run -- timeout 5 ssh host
  tracer run --fail-on warning --record ci.jsonl -- make test")]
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

pub fn main(args: Args) -> u8 {
    let run = || {
        if let Some(address) = &args.collect_for {
            capture::requirements::check()?;
            return wrapper::collect_for(address, args.options);
        }
        if args.user.is_none()
            && let Some(elevator) = Elevator::find()?
        {
            let link = elevator.start_collector(args.command.len(), &args.options.policy)?;
            return wrapper::run(&args.command, None, &args.options, Some(link));
        }
        capture::requirements::check()?;
        let named = args.user.as_deref().map(Account::named).transpose()?;
        wrapper::run(
            &args.command,
            named.or_else(Account::sudo_caller),
            &args.options,
            None,
        )
    };
    run().unwrap_or_else(|error| {
        text::complain(&error);
        wrapper::TRACER_FAILED
    })
}
