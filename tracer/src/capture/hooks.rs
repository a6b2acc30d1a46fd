//! Which program goes on which kernel hook.

use std::fmt;

use anyhow::{Context, Result, bail};
use aya::{
    Btf, Ebpf,
    programs::{Program, trace_point::TracePointLink},
};

use super::{arch::ARCH, requirements};

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum)]
pub enum Hooks {
    /// As ebpf; but `run` does without probes where it cannot have them
    #[default]
    Auto,
    /// Functions where the kernel allows them, else tracepoints
    Ebpf,
    /// fentry and fexit: other system calls cost nothing
    Functions,
    /// System-call tracepoints: they work everywhere, and slow every call a little
    Tracepoints,
    /// For `run`: no probes and no root. It sees leftovers, stops and waits, but no signals
    None,
}

impl Hooks {
    pub fn takes_either_kind(self) -> bool {
        matches!(self, Self::Auto | Self::Ebpf)
    }
}

impl fmt::Display for Hooks {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}

pub struct Hook {
    program: &'static str,
    /// A tracepoint or a function; where kernels differ, the first of these that exists.
    places: Vec<String>,
    /// A kernel that lacks it lacks the call too.
    optional: bool,
}

fn hook(program: &'static str, place: impl Into<String>) -> Hook {
    Hook {
        program,
        places: vec![place.into()],
        optional: false,
    }
}

/// Exits go on before forks, so that no process is seen to start and not to end.
pub fn common() -> Vec<Hook> {
    vec![
        hook("on_exit", "sched_process_exit"),
        hook("on_signal", "signal_generate"),
        hook("on_deliver", "signal_deliver"),
        hook("on_rename", "task_rename"),
        hook("on_exec", "sched_process_exec"),
        hook("on_fork", "sched_process_fork"),
    ]
}

pub fn tracepoints() -> Vec<Hook> {
    let calls = [
        ("on_wait4", "wait4"),
        ("on_waitid", "waitid"),
        ("on_setpgid", "setpgid"),
        ("on_setsid", "setsid"),
        ("on_kill", "kill"),
        ("on_bind", "bind"),
        ("on_ioctl", "ioctl"),
        ("on_read", "read"),
        ("on_read", "readv"),
        ("on_read", "preadv2"),
        ("on_read", "splice"),
        ("on_sigwait", "rt_sigtimedwait"),
        ("on_openat", "openat"),
        ("on_openat", "openat2"),
    ];
    let calls = calls
        .into_iter()
        .chain(ARCH.open_calls.iter().map(|call| ("on_open", *call)));
    let calls = calls.map(|(program, call)| hook(program, format!("sys_exit_{call}")));
    calls
        .chain([hook("on_free", "sched_process_free")])
        .collect()
}

pub fn functions() -> Vec<Hook> {
    let entry = |call| format!("{}{call}", ARCH.entry);
    // A call without arguments has one function under several names, and BTF keeps any one.
    let setsid = [ARCH.entry, "__do_sys_"]
        .into_iter()
        .chain(ARCH.compat_entry);
    let mut hooks = vec![
        hook("before_release", "release_task"),
        hook("after_setpgid", entry("setpgid")),
        Hook {
            places: setsid.map(|prefix| format!("{prefix}setsid")).collect(),
            ..hook("after_setsid", "")
        },
        hook("after_kill", entry("kill")),
        hook("after_bind", entry("bind")),
        hook("after_wait4", entry("wait4")),
        hook("after_waitid", entry("waitid")),
        hook("after_sigwait", entry("rt_sigtimedwait")),
        // Linux 6.10 renamed it, and changed its arguments. A kernel may lack signalfd altogether.
        Hook {
            optional: true,
            ..hook("after_signalfd_read_iter", "signalfd_read_iter")
        },
        Hook {
            optional: true,
            ..hook("after_signalfd_read", "signalfd_read")
        },
        hook("after_tty_read", "tty_read"),
        hook("after_hung_up_read", "hung_up_tty_read"),
        hook("after_tty_write", "tty_write"),
        hook("after_tty_open", "tty_open"),
        hook("after_tty_ioctl", "tty_ioctl"),
    ];
    if let Some(prefix) = ARCH.compat_entry {
        for (program, call) in [
            ("after_compat_setpgid", "setpgid"),
            ("after_compat_kill", "kill"),
        ] {
            hooks.push(Hook {
                optional: true,
                ..hook(program, format!("{prefix}{call}"))
            });
        }
    }
    hooks
}

/// The one line of a loading error that says why; a verifier's log can run to megabytes.
fn reason(error: &anyhow::Error) -> String {
    log::info!("{error:#}");
    error
        .root_cause()
        .to_string()
        .lines()
        .next()
        .unwrap_or_default()
        .to_owned()
}

fn load(program: &mut Program, place: &str, btf: &Btf) -> Result<()> {
    match program {
        _ if program.fd().is_ok() => {}
        Program::BtfTracePoint(program) => program.load(place, btf)?,
        Program::FEntry(program) => program.load(place, btf)?,
        Program::FExit(program) => program.load(place, btf)?,
        Program::TracePoint(program) => program.load()?,
        _ => bail!("it is of an unexpected type"),
    }
    Ok(())
}

fn attach_at(program: &mut Program, place: &str, btf: &Btf) -> Result<Option<TracePointLink>> {
    load(program, place, btf)?;
    match program {
        Program::BtfTracePoint(program) => _ = program.attach()?,
        Program::FEntry(program) => _ = program.attach()?,
        Program::FExit(program) => _ = program.attach()?,
        Program::TracePoint(program) => {
            let id = program.attach("syscalls", place)?;
            return Ok(Some(program.take_link(id)?));
        }
        _ => {}
    }
    Ok(None)
}

/// Has the verifier check the programs side by side. Attaching meets any failure again, and reports
/// it.
pub fn preload<'a>(hooks: impl Iterator<Item = &'a Hook> + Clone, ebpf: &mut Ebpf, btf: &Btf) {
    std::thread::scope(|scope| {
        for (name, program) in ebpf.programs_mut() {
            if let Some(hook) = hooks.clone().find(|hook| hook.program == name) {
                scope.spawn(move || load(program, hook.name(), btf).is_ok());
            }
        }
    });
}

impl Hook {
    pub fn name(&self) -> &str {
        &self.places[0]
    }

    /// The caller must keep a system-call tracepoint's link. Other programs keep their own.
    pub(super) fn attach(&self, ebpf: &mut Ebpf, btf: &Btf) -> Result<Option<TracePointLink>> {
        let program = ebpf
            .program_mut(self.program)
            .with_context(|| format!("the probes lack {}", self.program))?;
        let needs = match program {
            Program::TracePoint(_) => "CONFIG_FTRACE_SYSCALLS",
            Program::BtfTracePoint(_) => "CONFIG_BPF_EVENTS",
            _ => "fentry support (CONFIG_FUNCTION_TRACER), or else use --hooks tracepoints",
        };
        let mut failure = None;
        for place in &self.places {
            match attach_at(program, place, btf) {
                Ok(link) => return Ok(link),
                Err(error) => failure = failure.or(Some(reason(&error))),
            }
        }
        if self.optional {
            return Ok(None);
        }
        let Some(reason) = failure else {
            return Ok(None);
        };
        let failure = format!("cannot attach to the kernel hook {}: {reason}", self.name());
        if matches!(program, Program::TracePoint(_))
            && let Err(remedy) = requirements::open_perf_events()
        {
            bail!("{failure}; {remedy}");
        }
        bail!(
            "{failure}; it takes Linux 5.15 or later with {needs} (`tracer doctor` checks each \
             hook)"
        )
    }

    pub fn detach(&self, ebpf: &mut Ebpf) {
        match ebpf.program_mut(self.program) {
            Some(Program::FEntry(program)) => _ = program.unload(),
            Some(Program::FExit(program)) => _ = program.unload(),
            _ => {}
        }
    }
}
