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
    Options, casts, devpts,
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

fn configure(layout: Config, options: &Options) -> Config {
    let filter = options.filter.seen_from(devpts::own());
    let mount = filter.tty.and_then(|device| device.mount);
    Config {
        nested: requirements::nested().into(),
        collector: std::process::id(),
        stand_in: options.stand_in.map_or(0, |pid| pid.0),
        scoped: options.is_partial().into(),
        admits: (filter.names_place() && options.roots().is_empty()).into(),
        sid: filter.sid.map_or(ANY, |sid| sid.0),
        tty: filter.tty.map_or(ANY, |device| device.tty.to_kernel()),
        mount: mount.map_or(ANY, |mount| mount.0),
        uid: filter.uid.unwrap_or(ANY),
        all_signals: options.tuning.all_signals.into(),
        arguments: (!options.tuning.no_args).into(),
        verbose: log::log_enabled!(log::Level::Info).into(),
        ..layout
    }
}

fn sized<'a>(mut loader: EbpfLoader<'a>, config: &Config, options: &Options) -> EbpfLoader<'a> {
    let log_level = match config.verbose {
        0 => VerifierLogLevel::STATS,
        _ => VerifierLogLevel::default(),
    };
    let scope_pages = match config.scoped {
        0 => 1,
        _ => PID_LIMIT / SCOPE_PAGE,
    };
    loader
        .verifier_log_level(log_level)
        .map_max_entries("EVENTS", options.tuning.buffer_size)
        .map_max_entries("SCOPE", scope_pages)
        .map_max_entries("EXITED", if config.nested == 0 { 1 } else { 8192 });
    loader
}

/// Creates the maps, and runs the one probe that needs no hook.
fn create<'a>(loader: &mut EbpfLoader<'a>, object: &[u8], config: &'a Config) -> Result<Ebpf> {
    let mut ebpf = loader
        .override_global("CONFIG", bytemuck::bytes_of(config), true)
        .load(object)
        .context(
            "the kernel refused the probes' tables; try a smaller --buffer-size, or `tracer \
             doctor`",
        )?;
    let locate: &mut RawTracePoint = ebpf
        .program_mut("locate")
        .context("the probes lack locate")?
        .try_into()?;
    locate
        .load()
        .context("cannot load the probe that finds this pid namespace")?;
    locate.test_run(RawTracePointRunOptions::default())?;
    Ok(ebpf)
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
        let loader = loader.ok().context("cannot prepare to load the probes")?;
        let (layout, btf) = types?;
        let config = configure(layout, options);
        let with_casts = Config { casts: 1, ..config };
        let mut loader = sized(loader, &config, options);
        let fast = casts::link(OBJECT, &btf).and_then(|object| {
            // A kernel may still refuse casts, as it does with its JIT compiler off.
            create(&mut loader, bytemuck::cast_slice(&object), &with_casts)
                .inspect_err(|error| log::info!("reading with helper calls: {error:#}"))
                .ok()
        });
        let ebpf = match fast {
            Some(ebpf) => ebpf,
            None => create(&mut loader, OBJECT, &config)?,
        };
        let probes = Self {
            ebpf,
            compat_link: None,
        };
        Ok((probes, btf))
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

    fn attach_tracepoints(&mut self, btf: &Btf) -> Result<()> {
        self.attach_all(&hooks::tracepoints(), btf)?;
        // Each probe hangs on a perf event of this thread's. It runs just the same with the event
        // off, and the kernel is spared counting every call.
        _ = nix::sys::prctl::task_perf_events_disable();
        Ok(())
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
            tracefs::with(|| self.attach_tracepoints(btf))??;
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
