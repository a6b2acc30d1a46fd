//! The command line: one file for each subcommand.

mod audit;
mod compare;
mod deaths;
mod doctor;
mod explain;
mod export;
mod generate;
mod replay;
mod run;
mod stdout;
mod tree;
mod watch;
mod why;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::{
    analysis::gate::Verdict,
    text::{self, complain},
};

const FAILED: u8 = 1;
const ERROR: u8 = 2;

/// Explains why a Linux process stopped, died, hung or survived
#[derive(Parser)]
#[command(
    name = "tracer",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  tracer why 4121                       what a process that is stuck waits for
  tracer run -- make test               explain what goes wrong in one command
  sudo tracer deaths --since yesterday  what died, from the flight recorder
  sudo tracer watch                     explain job-control trouble as it happens"
)]
struct Cli {
    /// Print every detail of an answer, and diagnostics from the loader and the probes
    #[arg(short, long, global = true, help_heading = "Output")]
    verbose: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Watch(watch::Args),
    Run(run::Args),
    Replay(replay::Args),
    Tree(tree::Args),
    Why(why::Args),
    Deaths(deaths::Args),
    Explain(explain::Args),
    Export(export::Args),
    Audit(audit::Args),
    Compare(compare::Args),
    Doctor(doctor::Args),
    #[command(subcommand, hide = true)]
    Generate(generate::What),
}

fn status(failed: bool) -> u8 {
    if failed { FAILED } else { 0 }
}

fn status_of(verdict: Verdict) -> u8 {
    match verdict {
        Verdict::Passed => 0,
        Verdict::Failed => FAILED,
        Verdict::Incomplete => ERROR,
    }
}

fn dispatch(command: Command) -> Result<u8> {
    match command {
        Command::Watch(args) => watch::main(args),
        Command::Run(args) => Ok(run::main(args)),
        Command::Replay(args) => replay::main(args),
        Command::Tree(args) => tree::main(args),
        Command::Doctor(args) => doctor::main(args),
        Command::Export(args) => export::main(args),
        Command::Generate(what) => generate::main(what),
        Command::Audit(args) => audit::main(args),
        Command::Compare(args) => compare::main(args),
        Command::Why(args) => why::main(args),
        Command::Deaths(args) => deaths::main(args),
        Command::Explain(args) => explain::main(args),
    }
}

/// Values may be typed in any letter case.
fn parse() -> Result<Cli, clap::Error> {
    let lenient = |arg: clap::Arg| {
        let takes_value = arg.get_action().takes_values();
        arg.ignore_case(takes_value)
    };
    let command = Cli::command().mut_subcommands(|command| command.mut_args(lenient));
    Cli::from_arg_matches(&command.try_get_matches()?)
}

pub fn main() -> ExitCode {
    if let Some(result) = crate::audit::programs::play() {
        return ExitCode::from(
            result
                .map_err(|error| complain(&error))
                .map_or(ERROR, |()| 0),
        );
    }
    let cli = match parse() {
        Ok(cli) => cli,
        Err(error) => {
            _ = error.print();
            // `run` passes on its command's status, so its own failures need one apart.
            let is_run = std::env::args_os()
                .skip(1)
                .find(|arg| !arg.as_encoded_bytes().starts_with(b"-"))
                .is_some_and(|arg| arg == "run");
            return ExitCode::from(if !error.use_stderr() {
                0
            } else if is_run {
                crate::wrapper::TRACER_FAILED
            } else {
                ERROR
            });
        }
    };
    if cli.verbose {
        env_logger::Builder::new()
            .filter_level(log::LevelFilter::Info)
            .init();
    }
    let status = dispatch(cli.command).unwrap_or_else(|error| {
        if stdout::is_closed(&error) {
            return 0;
        }
        complain(&error);
        ERROR
    });
    text::stderr::finish();
    ExitCode::from(status)
}
