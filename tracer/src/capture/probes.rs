//! Loads the probes and attaches them. Nothing is pinned, so they go when the process does.

use std::{
    fs, io,
    os::fd::{AsFd, AsRawFd},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use aya::{
    Btf, Ebpf, EbpfError, EbpfLoader, VerifierLogLevel,
    programs::{
        Program, RawTracePoint, RawTracePointRunOptions, TestRun,
        raw_trace_point::RawTracePointLinkId, trace_point::TracePointLink,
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

static WITH_HELPERS: &[u8] = aya::include_bytes_aligned!("../../probes/probes.o");
static WITH_CASTS: &[u8] = aya::include_bytes_aligned!("../../probes/probes-with-casts.o");

/// Long enough for another tracer to attach all its tracepoints.
const DETACH_PAUSE: Duration = Duration::from_millis(10);

pub struct Probes {
    pub ebpf: Ebpf,
    compat_link: Option<RawTracePointLinkId>,
    /// Held here, since they are slow to take off.
    call_links: Vec<TracePointLink>,
}

/// Each of the three takes tens of milliseconds, so they are made side by side.
fn read_types<'a>() -> Result<(EbpfLoader<'a>, Config, Btf)> {
    thread::scope(|scope| {
        // A new loader reads the kernel's types for itself, although these probes need no
        // relocation.
        let loader = scope.spawn(|| {
            let mut loader = EbpfLoader::new();
            loader.btf(None);
            loader
        });
        let btf = scope.spawn(Btf::from_sys_fs);
        let layout = layout::resolve()?;
        let (Ok(loader), Ok(btf)) = (loader.join(), btf.join()) else {
            bail!("cannot prepare to load the probes");
        };
        let btf = btf.with_context(|| format!("cannot parse {BTF_PATH}"))?;
        Ok((loader, layout, btf))
    })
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
        // The search costs every exec a little, which a whole machine should not pay.
        test_names: (!options.tuning.no_args && !options.roots().is_empty()).into(),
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

fn explain_refusal(error: EbpfError) -> anyhow::Error {
    let error = anyhow::Error::new(error);
    let number = error
        .chain()
        .find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
    error.context(match number {
        Some(libc::ENOMEM | libc::E2BIG) => {
            "the kernel has no memory for the probes' tables; try a smaller --buffer-size"
        }
        Some(libc::EMFILE | libc::ENFILE) => {
            "there is no file descriptor left for the probes' tables; raise `ulimit -n`"
        }
        Some(libc::EPERM | libc::EACCES) => {
            "the bpf system call is forbidden here, probably by seccomp or a security module; use \
             a privileged container, or run it on the host"
        }
        Some(libc::ENOSYS) => {
            "there is no bpf system call here; it takes a kernel with CONFIG_BPF_SYSCALL, and no \
             sandbox that hides it"
        }
        _ => "the kernel refused the probes' tables; try `tracer doctor`",
    })
}

/// Creates the maps, and runs the one probe that needs no hook.
fn create<'a>(loader: &mut EbpfLoader<'a>, object: &[u8], config: &'a Config) -> Result<Ebpf> {
    let mut ebpf = loader
        .override_global("CONFIG", bytemuck::bytes_of(config), true)
        .load(object)
        .map_err(explain_refusal)?;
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
        let (loader, layout, btf) = read_types()?;
        let config = configure(layout, options);
        let mut loader = sized(loader, &config, options);
        let fast = casts::link(WITH_CASTS, &btf).and_then(|object| {
            // A kernel may still refuse casts, as it does with its JIT compiler off.
            create(&mut loader, bytemuck::cast_slice(&object), &config)
                .inspect_err(|error| log::info!("reading with helper calls: {error:#}"))
                .ok()
        });
        let ebpf = match fast {
            Some(ebpf) => ebpf,
            None => create(&mut loader, WITH_HELPERS, &config)?,
        };
        let probes = Self {
            ebpf,
            compat_link: None,
            call_links: Vec::new(),
        };
        Ok((probes, btf))
    }

    pub fn attach_one(&mut self, hook: &Hook, btf: &Btf) -> Result<()> {
        let link = hook.attach(&mut self.ebpf, btf)?;
        self.call_links.extend(link);
        Ok(())
    }

    fn attach_all(&mut self, hooks: &[Hook], btf: &Btf) -> Result<()> {
        let (first, others) = hooks.split_at(1);
        // Where one kind of hook is refused, the first shows it, and the others need not be looked
        // up.
        let result = self.attach_one(&first[0], btf).and_then(|()| {
            hooks::preload(others.iter().chain(&hooks::common()), &mut self.ebpf, btf);
            others
                .iter()
                .try_for_each(|hook| self.attach_one(hook, btf))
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
                Err(error) if wanted.takes_either_kind() => {
                    log::info!("using tracepoints: {error:#}")
                }
                Err(error) => return Err(error),
            }
        }
        if chosen == Hooks::Tracepoints {
            tracefs::with(|| self.attach_tracepoints(btf))??;
        }
        hooks::common()
            .iter()
            .try_for_each(|hook| self.attach_one(hook, btf))?;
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
            for link in self.call_links.drain(..) {
                scope.spawn(|| drop(link));
            }
        });
    }

    /// For when nobody waits. During each grace period the kernel holds a lock that attaching needs
    /// too, so without pauses the next `run` would wait for them all.
    pub fn detach_slowly(self) {
        drop(self.ebpf);
        for link in self.call_links {
            drop(link);
            thread::sleep(DETACH_PAUSE);
        }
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
