use std::ffi::OsString;

use crate::{capture, os::user::Account, text, wrapper};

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
    options: wrapper::Options,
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
        wrapper::run(&args.command, account, &args.options)
    };
    run().unwrap_or_else(|error| {
        text::complain(&error);
        wrapper::TRACER_FAILED
    })
}
