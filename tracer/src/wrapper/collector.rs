//! The process that traces the command.

use anyhow::{Context, Result};
use caps::Capability;
use nix::{
    sys::signal::{SIGCHLD, SigSet},
    unistd,
};

use super::{
    TIMED_OUT, TRACER_FAILED, inherited,
    keeper::Statuses,
    link::{Link, Report, Roles},
    relay::Relay,
    report::{self, Reporter},
    starters::Starters,
    supervisor::{Limits, Outcome, Supervisor},
    target::Target,
};
use crate::{
    analysis::{Analysis, gate::Verdict},
    capture::{
        self, Source, Tuning,
        polling::{self, Poller, Terminal},
    },
    driver::live::{self, Live},
    event::{Pid, Text},
    options::{FilterArgs, PolicyArgs},
    os::sys::{self, Handle},
    output::Sink,
    recording::destination::{self, Destination},
    text,
    users::Account,
    words::account::Note,
};

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    report: report::Options,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    pub policy: PolicyArgs,
    #[command(flatten)]
    recording: destination::Options,
    #[command(flatten)]
    pub tuning: Tuning,
}

const NO_PROBES: &str = "running without probes, so signals and their senders are not seen. To see them, \
    allow sudo, or grant CAP_BPF and CAP_PERFMON. `tracer doctor` has the details";

/// How the collector came to be.
pub enum Origin {
    /// The front forked it, and has the rights for the probes.
    Child,
    /// It came through sudo, and is to become this user.
    Elevated(Account),
    Subreaper(Polling),
}

/// What a collector without probes starts from.
pub struct Polling {
    pub keeper: Pid,
    pub stops: Statuses,
    pub words: Vec<Text>,
    pub terminal: Option<Terminal>,
    /// The probes were wanted, and could not be had.
    pub is_fallback: bool,
}

fn start_polling(
    args: &Options,
    options: &capture::Options,
    roles: Roles,
    polling: Polling,
    destination: Option<Destination>,
    analysis: Analysis,
    stream: Reporter,
) -> Result<Live<Reporter>> {
    let Polling {
        keeper,
        mut stops,
        words,
        terminal,
        is_fallback,
    } = polling;
    let command = polling::Command {
        pid: roles.command,
        keeper,
        words,
        terminal,
        new_stop: Box::new(move || stops.latest_stop()),
        on_look: Box::new(Target::new(roles)?.stop_watcher()),
    };
    let (poller, header) = Poller::start(options, command)?;
    let mut live = Live::new(Box::new(poller), header, destination, analysis, stream)?;
    live.hides_names = args.tuning.no_args;
    if is_fallback {
        live.sinks
            .0
            .stream
            .lines
            .note(&Note::new("no-probes", NO_PROBES.into()))?;
        live.sinks.0.flush()?;
    }
    Ok(live)
}

/// What a collector that came through sudo keeps of root: enough for the probes and for
/// inspections, and nothing that bears on files or signals.
const KEPT: [Capability; 3] = [
    Capability::CAP_BPF,
    Capability::CAP_PERFMON,
    Capability::CAP_SYS_PTRACE,
];

/// Only the thread that inspects raises this, to list the descriptors of what runs under sudo.
const KEPT_FOR_INSPECTIONS: Capability = Capability::CAP_DAC_READ_SEARCH;

/// Returns the status of the run, if that of the command is 0, and the source of events.
async fn collect(
    args: &Options,
    roles: Roles,
    link: &Link,
    origin: Origin,
    is_ready: &mut bool,
) -> Result<(u8, Box<dyn Source>)> {
    let destination = Destination::check(&args.recording)?;
    let options = capture::Options {
        tuning: args.tuning.clone(),
        command: Some(roles.command),
        stand_in: Some(roles.front),
        ..Default::default()
    };
    let stream = Reporter::open(&args.report, &args.policy, &args.recording)?;
    let termination = live::termination()?;
    let exit = sys::register(Handle::open(roles.command)?)?;
    let mut relay = Relay::new(roles, link)?;
    let analysis = Analysis::new(args.filter.clone(), args.policy.clone());
    let (mut live, caller) = match origin {
        Origin::Subreaper(polling) => (
            start_polling(
                args,
                &options,
                roles,
                polling,
                destination,
                analysis,
                stream,
            )?,
            None,
        ),
        Origin::Elevated(caller) => (
            Live::start(options, destination, analysis, stream)?,
            Some(caller),
        ),
        Origin::Child => (Live::start(options, destination, analysis, stream)?, None),
    };
    live.sinks.0.publish()?;
    let starters = Starters::of(roles.front);
    if let Some(caller) = caller {
        caller
            .assume_keeping(&KEPT, KEPT_FOR_INSPECTIONS)
            .context("cannot give up root")?;
    }
    link.send(Report::Ready(Pid(std::process::id())))
        .context("cannot reach `tracer run`")?;
    *is_ready = true;
    let stop = async {
        tokio::select! {
            // A signal that comes with the command's end cuts nothing short.
            biased;
            _ = exit.readable() => Outcome::Exited,
            () = termination => Outcome::Interrupted,
        }
    };
    let keep = &mut |body: &mut _| relay.filter(body);
    let outcome = Supervisor::new(&mut live, keep, &args.limits)
        .follow(stop, starters)
        .await?;
    let (analysis, reporter, source) = live.finish(keep)?;
    reporter.close(analysis.verdict(), outcome == Outcome::TimedOut)?;
    let status = match analysis.verdict() {
        _ if outcome == Outcome::TimedOut => TIMED_OUT,
        Verdict::Passed => 0,
        Verdict::Failed => 1,
        Verdict::Incomplete => TRACER_FAILED,
    };
    Ok((status, source))
}

/// The collector's whole life.
pub fn serve(options: &Options, roles: Roles, link: Link, origin: Origin) -> u8 {
    let mut is_ready = false;
    let detached = || {
        // One that came through sudo has a session already.
        _ = unistd::setsid();
        // A source without probes reads SIGCHLD from a descriptor.
        SigSet::from(SIGCHLD).thread_set_mask()?;
        inherited::let_go().context("cannot close the command's descriptors in the collector")?;
        capture::requirements::room()?;
        text::stderr::never_wait();
        live::runtime()?.block_on(collect(options, roles, &link, origin, &mut is_ready))
    };
    let outcome = detached();
    // A start that a signal has cut short fails in many ways, and none of them is news.
    if let Err(error) = &outcome
        && (is_ready || !link.is_cancelled())
    {
        text::complain(error);
    }
    let status = outcome
        .as_ref()
        .map_or(TRACER_FAILED, |(status, _)| *status);
    text::stderr::finish();
    // Nobody need wait while the kernel takes the probes off, not even a reader of stderr.
    _ = std::fs::File::open("/dev/null").map(unistd::dup2_stderr);
    // The front may be gone.
    _ = link.send(Report::Verdict(status));
    if let Ok((_, source)) = outcome {
        source.close(false);
    }
    status
}
