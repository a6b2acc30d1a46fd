use std::io::{self, Write};

use anyhow::{Context, Result, ensure};

use crate::{
    capture::{
        Capture, Options, Tuning,
        hooks::{self, Hook, Hooks},
        probes::Probes,
        requirements, sys, tracefs,
    },
    findings::Severity,
    output::style::{self, DIM, GOOD, Painter, wrap},
    trace::{Body, Pid, Signal},
};

/// Check what this machine supports, and say how to mend what it lacks
#[derive(clap::Args)]
#[command(after_help = "The exit status is 0 if tracing works, and 2 if it does not.")]
pub struct Args {
    /// The kind of hook that must work
    #[arg(long, value_enum, default_value_t)]
    hooks: Hooks,
}

struct Report<W> {
    out: W,
    painter: Painter,
}

impl<W: Write> Report<W> {
    /// A failure that is not `needed` has a way around it. Returns whether the check passed.
    fn line<T>(&mut self, name: &str, result: &Result<T>, needed: bool) -> io::Result<bool> {
        let verdict = match result {
            Ok(_) => self.painter.paint(GOOD, "ok  "),
            Err(_) if needed => self.painter.paint(style::of_severity(Severity::Error), "FAIL"),
            Err(_) => self.painter.paint(DIM, "no  "),
        };
        writeln!(self.out, "{verdict}  {name}")?;
        if let Err(error) = result {
            writeln!(self.out, "{}", wrap("      ", &format!("{error:#}")))?;
        }
        Ok(result.is_ok())
    }

    fn hooks(&mut self, results: &[(String, Result<()>)], needed: bool) -> io::Result<bool> {
        if !needed && let Some((_, failure)) = results.iter().find(|(_, result)| result.is_err()) {
            return self.line("function hooks, which are cheaper than tracepoints", failure, false);
        }
        results.iter().try_fold(true, |all, (name, result)| Ok(self.line(name, result, needed)? && all))
    }
}

/// Traces one idle child of ours, so that no other process is seen.
fn options(child: Pid, hooks: Hooks) -> Options {
    Options { command: Some(child), tuning: Tuning { hooks, ..Tuning::default() }, ..Options::default() }
}

fn try_an_event(child: Pid, hooks: Hooks) -> Result<String> {
    let (mut capture, header) = Capture::start(options(child, hooks))?;
    sys::Handle::open(child)?.signal(Signal::SIGCONT);
    capture.drain(|_| true)?;
    let is_ours = |body: &Body| match body {
        Body::Signal(event) => event.process.pid == child && event.process.ppid.0 == std::process::id(),
        _ => false,
    };
    let seen = capture.take_events().iter().any(|event| is_ours(&event.body));
    capture.detach();
    ensure!(seen, "the probes are attached, but did not report a signal; please report this with the kernel's version");
    Ok(header.hooks.to_string())
}

fn examine(report: &mut Report<impl Write>, child: Pid, wanted: Hooks) -> Result<Option<String>> {
    let mut sound = true;
    for (name, check) in requirements::ALL {
        sound &= report.line(name, &check(), true)?;
    }
    if !sound {
        return Ok(None);
    }
    let loaded = Probes::load(&options(child, wanted));
    report.line("kernel structures and tables", &loaded, true)?;
    let Ok((mut probes, btf)) = loaded else { return Ok(None) };
    let mut attach = |hooks: Vec<Hook>| -> Vec<_> {
        hooks.iter().map(|hook| (hook.name().to_owned(), hook.attach(&mut probes.ebpf, &btf))).collect()
    };
    sound &= report.hooks(&attach(hooks::common()), true)?;
    let functions =
        wanted != Hooks::Tracepoints && report.hooks(&attach(hooks::functions()), wanted == Hooks::Functions)?;
    if !functions && wanted != Hooks::Functions {
        let attached = tracefs::with(|| attach(hooks::tracepoints()));
        sound &= report.line("tracefs", &attached, true)? && report.hooks(&attached?, true)?;
    } else {
        report.line("tracefs, which only tracepoints need", &tracefs::with(|| ()), false)?;
        sound &= functions;
    }
    probes.detach();
    drop(probes);
    if !sound {
        return Ok(None);
    }
    let event = try_an_event(child, wanted);
    report.line("a real event", &event, true)?;
    Ok(event.ok())
}

pub fn main(args: Args) -> Result<u8> {
    let (mut until_closed, open) = io::pipe()?;
    let Some(child) = sys::fork().context("cannot start a process to trace")? else {
        drop(open);
        _ = io::copy(&mut until_closed, &mut io::sink());
        std::process::exit(0);
    };
    let mut report = Report { out: io::stdout(), painter: Painter::for_stream(&io::stdout()) };
    let hooks = examine(&mut report, child, args.hooks);
    drop(open);
    _ = sys::wait(child, 0);
    let hooks = hooks?;
    match &hooks {
        Some(hooks) => writeln!(report.out, "Tracing works here, with --hooks {hooks}.")?,
        None => {
            writeln!(report.out, "Tracing does not work here yet. replay, tree, why and export need none of this.")?
        }
    }
    Ok(if hooks.is_some() { 0 } else { super::ERROR })
}
