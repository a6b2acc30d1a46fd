//! Loads the probes and attaches them. Nothing is pinned, so they go when the process does.

use std::{
    fs,
    os::fd::{AsFd, AsRawFd},
    thread,
};

use anyhow::{Context, Result};
use aya::{
    Btf, Ebpf, EbpfLoader, Endianness, VerifierLogLevel,
    programs::{
        Program, RawTracePoint, RawTracePointRunOptions, TestRun,
        raw_trace_point::RawTracePointLinkId,
    },
};
use tracer_ebpf::{
    config::{ANY, Config},
    tables::{PID_LIMIT, SCOPE_PAGE},
};

use super::{
    Options, devpts,
    hooks::{self, Hook, Hooks},
    layout,
    requirements::{self, BTF_PATH},
    tracefs,
};

static OBJECT: &[u8] = aya::include_bytes_aligned!("../../probes/probes.o");

pub struct Probes {
    pub ebpf: Ebpf,
    compat_link: Option<RawTracePointLinkId>,
}

fn read_types() -> Result<(Config, Btf)> {
    let bytes = fs::read(BTF_PATH).with_context(|| format!("cannot read {BTF_PATH}"))?;
    let btf = Btf::parse(&bytes, Endianness::default())
        .with_context(|| format!("cannot parse {BTF_PATH}"))?;
    Ok((layout::resolve(&bytes)?, btf))
}

impl Probes {
    /// Creates the maps. Also returns the kernel's types, which attaching needs.
    pub fn load(options: &Options) -> Result<(Self, Btf)> {
        crate::os::sys::share_one_heap();
        // A new loader reads the kernel's types for itself, although these probes need no
        // relocation.
        let (loader, types) = thread::scope(|scope| {
            let loader = scope.spawn(|| {
                let mut loader = EbpfLoader::new();
                loader.btf(None);
                loader
            });
            let types = read_types();
            (loader.join(), types)
        });
        let (mut loader, (mut config, btf)) = (
            loader.ok().context("cannot prepare to load the probes")?,
            types?,
        );
        let filter = options.filter.seen_from(devpts::own());
        config.nested = requirements::nested().into();
        config.collector = std::process::id();
        config.stand_in = options.stand_in.map_or(0, |pid| pid.0);
        config.scoped = options.is_partial().into();
        config.admits = (filter.names_place() && options.roots().is_empty()).into();
        config.sid = filter.sid.map_or(ANY, |sid| sid.0);
        config.tty = filter.tty.map_or(ANY, |device| device.tty.to_kernel());
        config.mount = filter
            .tty
            .and_then(|device| device.mount)
            .map_or(ANY, |mount| mount.0);
        config.uid = filter.uid.unwrap_or(ANY);
        config.all_signals = options.tuning.all_signals.into();
        config.arguments = (!options.tuning.no_args).into();
        let verbose = log::log_enabled!(log::Level::Info);
        config.verbose = verbose.into();
        let mut ebpf = loader
            .verifier_log_level(if verbose {
                VerifierLogLevel::default()
            } else {
                VerifierLogLevel::STATS
            })
            .override_global("CONFIG", bytemuck::bytes_of(&config), true)
            .map_max_entries("EVENTS", options.tuning.buffer_size)
            .map_max_entries(
                "SCOPE",
                if options.is_partial() {
                    PID_LIMIT / SCOPE_PAGE
                } else {
                    1
                },
            )
            .map_max_entries("EXITED", if config.nested == 0 { 1 } else { 8192 })
            .load(OBJECT)
            .context(
                "the kernel refused the probes' tables; try a smaller --buffer-size, or `tracer \
                 doctor`",
            )?;
        if config.nested != 0 || verbose {
            let locate: &mut RawTracePoint = ebpf
                .program_mut("locate")
                .context("the probes lack locate")?
                .try_into()?;
            locate
                .load()
                .context("cannot load the probe that finds this pid namespace")?;
            locate.test_run(RawTracePointRunOptions::default())?;
        }
        Ok((
            Self {
                ebpf,
                compat_link: None,
            },
            btf,
        ))
    }

    fn attach_all(&mut self, hooks: &[Hook], btf: &Btf) -> Result<()> {
        let (first, others) = hooks.split_at(1);
        // Where one kind of hook is refused, the first shows it, and the others need not be looked
        // up.
        let result = first[0].attach(&mut self.ebpf, btf).and_then(|()| {
            hooks::preload(others.iter().chain(&hooks::common()), &mut self.ebpf, btf);
            others
                .iter()
                .try_for_each(|hook| hook.attach(&mut self.ebpf, btf))
        });
        result.inspect_err(|_| hooks.iter().for_each(|hook| hook.detach(&mut self.ebpf)))
    }

    /// Returns the kind of hook in use.
    pub fn attach(&mut self, wanted: Hooks, btf: &Btf) -> Result<Hooks> {
        let mut chosen = Hooks::Tracepoints;
        if wanted != Hooks::Tracepoints {
            match self.attach_all(&hooks::functions(), btf) {
                Ok(()) => chosen = Hooks::Functions,
                Err(error) if wanted == Hooks::Auto => log::info!("using tracepoints: {error:#}"),
                Err(error) => return Err(error),
            }
        }
        if chosen == Hooks::Tracepoints {
            tracefs::with(|| self.attach_all(&hooks::tracepoints(), btf))??;
        }
        hooks::common()
            .iter()
            .try_for_each(|hook| hook.attach(&mut self.ebpf, btf))?;
        Ok(chosen)
    }

    pub fn watches_compat(&self) -> bool {
        self.compat_link.is_some()
    }

    /// Turns the probe for 32-bit calls on or off. It sees every call, so it is off when it can be.
    pub fn watch_compat(&mut self, on: bool) -> Result<()> {
        let program: &mut RawTracePoint = self
            .ebpf
            .program_mut("on_compat_call")
            .context("the probes lack on_compat_call")?
            .try_into()?;
        if let Some(link) = self.compat_link.take() {
            program.detach(link)?;
        }
        if on {
            if program.fd().is_err() {
                program.load()?;
            }
            self.compat_link = Some(program.attach("sys_exit")?);
        }
        Ok(())
    }

    /// The kernel waits out a grace period for each hook, and some of those can overlap.
    pub fn detach(&mut self) {
        thread::scope(|scope| {
            for (_, program) in self.ebpf.programs_mut() {
                if let Program::TracePoint(program) = program {
                    scope.spawn(|| program.unload());
                }
            }
        });
    }

    /// How often the kernel skipped a probe, as an interrupt or a preemption found it already
    /// running.
    pub fn skipped(&self) -> Skips {
        let mut skips = Skips::default();
        for (name, program) in self.ebpf.programs() {
            let count = recursion_misses(program).unwrap_or(0);
            match name {
                "on_read" | "on_open" | "on_openat" | "after_tty_read" | "after_hung_up_read"
                | "after_tty_write" => skips.of_io += count,
                _ => skips.of_others += count,
            }
        }
        skips
    }
}

#[derive(Clone, Copy, Default)]
pub struct Skips {
    /// These probes run so often that a preemptible kernel skips some, and they seldom have news.
    pub of_io: u64,
    pub of_others: u64,
}

fn recursion_misses(program: &Program) -> Option<u64> {
    let descriptor = program.fd().ok()?.as_fd().as_raw_fd();
    let info = fs::read_to_string(format!("/proc/self/fdinfo/{descriptor}")).ok()?;
    let count = info
        .lines()
        .find_map(|line| line.strip_prefix("recursion_misses:"))?;
    count.trim().parse().ok()
}
