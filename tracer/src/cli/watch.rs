use std::io::{self, IsTerminal};

use anyhow::Result;

use crate::{
    analysis::{Analysis, Policy},
    capture::{self, Tuning},
    findings::Report,
    live::{self, Live},
    output::{
        self, Sink,
        lines::{Format, Lines},
        notices,
        outlet::Outlet,
        stream::Stream,
        style::Painter,
    },
    trace::{Filter, destination::Destination, recorder},
    view::{self, live::Feed},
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
    /// Print lines, not the full-screen view, also on a terminal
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

/// True if `--fail-on` was met.
async fn stream(
    args: &Args,
    options: capture::Options,
    destination: Option<Destination>,
) -> Result<bool> {
    let stream = Stream::new(io::stdout(), args.format, args.policy.shows_routine());
    let (closed, termination) = (stream.lines.out.closed.clone(), live::termination()?);
    let mut live = Live::start(
        options,
        destination,
        Analysis::new(Filter::default(), args.policy.clone()),
        stream,
    )?;
    if io::stderr().is_terminal() && !args.format.json {
        output::tell("watching; findings appear here as they happen. Ctrl-C ends.");
        if let Some(filter) = live.analysis.unmatched_filter() {
            output::tell(&format!("{} yet", notices::no_match(filter)));
        }
    }
    let stop = async {
        tokio::select! {
            () = termination => {}
            () = closed.notified() => {}
        }
    };
    live.until(stop, &mut |_| true).await?;
    let (analysis, stream) = live.finish(&mut |_| true)?;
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
        _ => Ok(analysis.failed),
    }
}

async fn full_screen(
    args: &Args,
    options: capture::Options,
    destination: Option<Destination>,
) -> Result<bool> {
    let (termination, routine) = (live::termination()?, args.policy.shows_routine());
    let mut live = Live::start(
        options,
        destination,
        Analysis::new(Filter::default(), args.policy.clone()),
        Feed::default(),
    )?;
    let shown = view::live::show(&mut live, routine, termination).await;
    let (analysis, feed) = live.finish(&mut |_| true)?;
    shown?;
    // The findings would otherwise vanish with the view. The terminal may be gone, which is no
    // error.
    let mut lines = Lines::new(
        Outlet::new(io::stdout()),
        args.format,
        Painter::for_stream(&io::stdout()),
        routine,
    );
    let reports: Vec<_> = feed
        .board
        .shown(true)
        .into_iter()
        .map(|entry| Report::Finding(entry.finding))
        .collect();
    _ = lines
        .reports(&reports)
        .and_then(|()| lines.end(&analysis))
        .and_then(|()| lines.out.close());
    notices::print(&analysis, routine);
    Ok(analysis.failed)
}

pub fn main(args: Args) -> Result<u8> {
    output::stderr::never_wait();
    capture::requirements::check()?;
    let destination = Destination::check(&args.recording)?;
    let options = capture::Options {
        tuning: args.tuning.clone(),
        filter: args.filter,
        ..capture::Options::default()
    };
    let failed =
        if args.plain || args.format.json || args.format.events || !view::live::is_available() {
            live::runtime()?.block_on(stream(&args, options, destination))
        } else {
            live::runtime()?.block_on(full_screen(&args, options, destination))
        };
    failed.map(super::status)
}
