//! The process that traces the command.

use std::{io, path::PathBuf};

use anyhow::{Context, Result, ensure};
use caps::Capability;
use nix::{
    sys::signal::{SIGCHLD, SigSet},
    unistd,
};

use super::{
    TRACER_FAILED, inherited,
    link::{Link, Report, Roles},
    relay::Relay,
    supervisor::{Limits, Supervisor},
    target::Target,
};
use crate::{
    analysis::{Analysis, gate::Verdict},
    capture::{
        self, Source, Tuning,
        polling::{self, Poller, Terminal},
    },
    driver::live::{self, Live},
    event::{Pid, Text, safe::Safe},
    options::{FilterArgs, PolicyArgs},
    os::{
        private_file::{self, Draft, Occupant},
        sys::{self, Handle},
    },
    output::{Sink, lines::Format, live::LiveOutput},
    recording::destination::{self, Destination},
    text,
    users::Account,
    words::account::Note,
};

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// Write the report to FILE, and not to stderr
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    format: Format,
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
    allow sudo, or grant CAP_BPF and CAP_PERFMON; `--hooks ebpf` tells what is lacking here";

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
    stream: LiveOutput,
) -> Result<Live<LiveOutput>> {
    let Polling {
        keeper,
        words,
        terminal,
        is_fallback,
    } = polling;
    let command = polling::Command {
        pid: roles.command,
        keeper,
        words,
        terminal,
        on_look: Box::new(Target::new(roles)?.stop_watcher()),
    };
    let (poller, header) = Poller::start(options, command)?;
    let mut live = Live::new(Box::new(poller), header, destination, analysis, stream)?;
    live.hides_names = args.tuning.no_args;
    if is_fallback {
        live.sink
            .lines
            .note(&Note::new("no-probes", NO_PROBES.into()))?;
        live.sink.flush()?;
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

/// The report, and the file that it is to become once tracing is on.
fn open_report(args: &Options) -> Result<(LiveOutput, Option<Draft>)> {
    let (routine, force) = (args.policy.shows_routine(), args.recording.force);
    let Some(path) = &args.output else {
        return Ok((LiveOutput::new(io::stderr(), args.format, routine), None));
    };
    ensure!(
        args.recording.record.as_ref() != Some(path),
        "--output and --record name the same file"
    );
    if let Occupant::Stream = private_file::occupant(path, force)? {
        return Ok((
            LiveOutput::new(private_file::open_stream(path)?, args.format, routine),
            None,
        ));
    }
    let draft = Draft::new(path, force)?;
    Ok((
        LiveOutput::new(draft.file().try_clone()?, args.format, routine),
        Some(draft),
    ))
}

fn close_report(args: &Options, stream: LiveOutput, verdict: Verdict) -> Result<()> {
    let closed = stream.lines.out.close();
    // A terminal may have been hung up long ago.
    let Some(path) = &args.output else {
        return Ok(());
    };
    let outcome = match verdict {
        Verdict::Passed => None,
        Verdict::Failed => Some("is met"),
        Verdict::Incomplete => Some("cannot pass, because the trace is incomplete"),
    };
    if let Some(outcome) = outcome {
        let path = Safe::path(path);
        text::tell(&format!("--fail-on {outcome}; the report is in {path}"));
    }
    match closed {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        closed => closed.with_context(|| format!("cannot write the report {}", Safe::path(path))),
    }
}

/// What `--fail-on` came to, and the source of events.
async fn collect(
    args: &Options,
    roles: Roles,
    link: &Link,
    origin: Origin,
    is_ready: &mut bool,
) -> Result<(Verdict, Box<dyn Source>)> {
    let destination = Destination::check(&args.recording)?;
    let options = capture::Options {
        tuning: args.tuning.clone(),
        command: Some(roles.command),
        stand_in: Some(roles.front),
        ..Default::default()
    };
    let (mut stream, draft) = open_report(args)?;
    stream.lines.terse = args.output.is_none();
    stream.lines.has_notices = true;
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
    draft.map(Draft::publish).transpose()?;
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
            _ = exit.readable() => true,
            () = termination => false,
        }
    };
    let keep = &mut |body: &mut _| relay.filter(body);
    let mut supervisor = Supervisor::new(&mut live, keep, &args.limits);
    let has_exited = supervisor.follow(stop).await?;
    if has_exited {
        supervisor.close().await?;
    }
    let (analysis, stream, source) = live.finish(keep)?;
    close_report(args, stream, analysis.verdict())?;
    Ok((analysis.verdict(), source))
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
    let status = match outcome {
        Ok((Verdict::Passed, _)) => 0,
        Ok((Verdict::Failed, _)) => 1,
        Ok((Verdict::Incomplete, _)) | Err(_) => TRACER_FAILED,
    };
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
