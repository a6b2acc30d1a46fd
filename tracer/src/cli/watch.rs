use std::io::{self, IsTerminal};

use anyhow::Result;

use crate::{
    analysis::{Analysis, Policy},
    capture::{self, Tuning},
    live::{self, Live},
    output::{
        self,
        lines::{Format, Lines},
        outlet::Outlet,
        style::Painter,
    },
    trace::{
        Filter,
        recorder::{self, Recorder},
    },
};

/// Trace the machine live, until Ctrl-C or SIGTERM
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  sudo tracer watch --tty pts/3
  sudo tracer watch --json --min-severity warning | jq 'select(.type == \"finding\")'
  sudo tracer watch --plain --record /var/log/tracer --compress --max-size 200M")]
pub struct Args {
    #[command(flatten)]
    format: Format,
    /// Print lines, also on a terminal
    #[arg(long)]
    plain: bool,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    policy: Policy,
    #[command(flatten)]
    recording: recorder::Options,
    #[command(flatten)]
    tuning: Tuning,
}

pub fn main(args: Args) -> Result<u8> {
    capture::requirements::check()?;
    let recorder = Recorder::create(&args.recording)?;
    let options = capture::Options { tuning: args.tuning, filter: args.filter, ..capture::Options::default() };
    let outlet = Outlet::new(io::stdout(), args.format.json);
    let closed = outlet.closed.clone();
    let lines = Lines::new(outlet, args.format, Painter::for_stream(&io::stdout()), args.policy.min_severity);
    let (analysis, lines) = live::runtime()?.block_on(async {
        let termination = live::termination()?;
        let mut live = Live::start(options, recorder, Analysis::new(Filter::default(), args.policy), lines)?;
        if io::stderr().is_terminal() && !args.format.json {
            output::tell("watching; findings appear here as they happen. Ctrl-C ends.");
        }
        let stop = async {
            tokio::select! {
                () = termination => {}
                () = closed.notified() => {}
            }
        };
        live.until(stop, &mut |_| true).await?;
        live.finish(&mut |_| true)
    })?;
    match lines.out.close() {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow::Error::new(error).context("cannot write the output"))
        }
        _ => Ok(super::status(analysis.failed)),
    }
}
