//! The boundary to the kernel: loads the probes, drains their records and reads `/proc`.

mod arch;
mod casts;
pub mod cgroup;
pub mod clock;
mod compat;
mod decode;
pub mod devpts;
mod file_systems;
mod folds;
pub mod hooks;
pub mod inspect;
mod layout;
mod mapped;
mod memory;
mod options;
mod origin;
pub mod owners;
pub mod polling;
pub mod probes;
pub mod queue;
pub mod requirements;
pub mod snapshot;
mod source;
pub mod tracefs;

use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, Result, ensure};
use aya::maps::{MapData, RingBuf};
use aya_log::EbpfLogger;

use self::{
    clock::Clock,
    compat::CompatProcesses,
    folds::Folds,
    hooks::Hooks,
    mapped::{Counters, Scope},
    probes::Probes,
    queue::EventQueue,
    snapshot::Row,
};
use crate::{
    event::{
        BindError, Body, Header, Lost, Mark, Observable, Pid, Reason, Seq, Skipped, Snapshot, Span,
        Text, Time, header::FORMAT,
    },
    os::sys::release_memory,
};

pub use self::{
    options::{Options, Tuning},
    source::{Keep, Source},
};

/// Records in one drain, so that signals and deadlines get their turn in a storm.
const BATCH: usize = 1024;
/// Under lasting overload, a snapshot after every gap would itself cause the next.
const RESYNC_EVERY: Span = Span::millis(200);
const HOLDERS_EVERY: Span = Span::millis(500);
const SKIPS_EVERY: Span = Span::millis(1000);

fn header(options: &Options, clock: Clock, started: Time, hooks: Hooks) -> Result<Header> {
    let system = nix::sys::utsname::uname()?;
    let boot_id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let observes = if hooks == Hooks::None {
        &[]
    } else {
        Observable::ALL
    };
    Ok(Header {
        format: FORMAT,
        tracer: Text::new(env!("CARGO_PKG_VERSION")),
        kernel: Text::new(system.release().as_encoded_bytes()),
        host: Text::new(system.nodename().as_encoded_bytes()),
        boot_id: Text::new(boot_id.trim()),
        boot_time: clock.boot,
        started,
        hooks: Text::new(hooks.to_string()),
        observes: Some(observes.to_vec()),
        nested: requirements::nested(),
        partial: options.is_partial(),
        mount: devpts::own(),
        filters: options.filter.clone(),
        command: options.command,
        ..Header::default()
    })
}

/// The probes, as a source of events.
pub struct Capture {
    probes: Probes,
    ring: RingBuf<MapData>,
    counters: Counters,
    scope: Option<Scope>,
    diagnostics: Option<EbpfLogger<&'static dyn log::Log>>,
    options: Options,
    hooks: Hooks,
    pub clock: Clock,
    queue: EventQueue,
    folds: Folds,
    moves: cgroup::Moves,
    compat: CompatProcesses,
    /// The probes' count of lost events, and the kernel's of skipped probes, as last reported.
    lost: u32,
    skipped: probes::Skips,
    skips_checked: Time,
    resync: Option<Reason>,
    synced: Time,
    holders_sought: Time,
}

impl Capture {
    /// Attaches first and reads `/proc` second, so that nothing can happen unseen in between.
    pub fn start(options: Options) -> Result<(Self, Header)> {
        ensure!(
            options.tuning.hooks != Hooks::None,
            "only `tracer run` works without probes; leave out --hooks none"
        );
        requirements::check()?;
        let clock = Clock::new();
        for root in options.roots() {
            ensure!(
                Row::read(root, clock).is_some(),
                "there is no process {root}"
            );
        }
        let (mut probes, btf) = Probes::load(&options)?;
        let diagnostics = log::log_enabled!(log::Level::Info)
            .then(|| EbpfLogger::init(&mut probes.ebpf))
            .transpose()?;
        let hooks = probes.attach(options.tuning.hooks, &btf)?;
        let started = clock.now();
        drop(btf);
        let mut capture = Self {
            ring: probes
                .ebpf
                .take_map("EVENTS")
                .context("the probes lack a ring buffer")?
                .try_into()?,
            counters: Counters::new(&probes.ebpf)?,
            scope: options
                .is_partial()
                .then(|| Scope::new(&probes.ebpf))
                .transpose()?,
            probes,
            diagnostics,
            options,
            hooks,
            clock,
            queue: EventQueue::default(),
            folds: Folds::default(),
            moves: cgroup::Moves::default(),
            compat: CompatProcesses::default(),
            lost: 0,
            skipped: probes::Skips::default(),
            skips_checked: started,
            resync: None,
            synced: started,
            holders_sought: Time(0),
        };
        capture.snapshot(Reason::Start, started)?;
        release_memory();
        let header = header(&capture.options, clock, started, hooks)?;
        Ok((capture, header))
    }

    /// Adds the processes that the filters select to the scope. True if any was new.
    fn seed(&self, scope: &Scope, rows: &[Row]) -> bool {
        let filter = self.options.filter.seen_from(devpts::own());
        let roots = self.options.roots();
        let mut grew = false;
        for Row { view, .. } in rows {
            let is_chosen = if roots.is_empty() {
                !self.options.on_request && filter.admits(view.sid, view.terminal(), view.uid)
            } else {
                roots.contains(&view.pid) && self.queue.seq == Seq(0)
            };
            let selected = is_chosen || scope.holds(view.ppid);
            if selected && !scope.holds(view.pid) {
                scope.add(view.pid);
                grew = true;
            }
        }
        grew
    }

    /// Traces a process from now on, with all that it starts.
    pub fn follow(&self, pid: Pid) {
        self.scope.iter().for_each(|scope| scope.add(pid));
    }

    fn snapshot(&mut self, reason: Reason, time: Time) -> Result<()> {
        let mut rows = snapshot::scan(self.clock)?;
        // A process may fork or change between being read and being added, so look again.
        while reason == Reason::Start
            && self
                .scope
                .as_ref()
                .is_some_and(|scope| self.seed(scope, &rows))
        {
            if self.options.command.is_some() {
                break;
            }
            rows = snapshot::scan(self.clock)?;
        }
        let traced = |pid| self.scope.as_ref().is_none_or(|scope| scope.holds(pid));
        self.compat.reset(
            rows.iter()
                .filter(|row| row.compat && traced(row.view.pid))
                .map(|row| row.view.pid),
        );
        let mut found = snapshot::describe(
            &rows,
            |view| traced(view.pid),
            |_| !self.options.tuning.no_args,
        );
        if reason != Reason::Compat {
            found
                .iter_mut()
                .for_each(|found| found.cgroup = cgroup::of(found.process.pid));
            self.moves.reset(&found);
        }
        self.queue.push(time, Body::Snapshot(Snapshot { reason }));
        found
            .into_iter()
            .for_each(|found| self.queue.push(time, Body::Found(found)));
        self.queue.push(time, Body::SnapshotEnd(Mark {}));
        self.resync = None;
        self.synced = self.clock.now();
        Ok(())
    }

    /// The search holds up the drain, so a program that tries many ports gets only some answers.
    fn name_holders(&mut self, error: &mut BindError, time: Time) {
        if time - self.holders_sought >= HOLDERS_EVERY {
            inspect::name_holders(error, self.clock);
            self.holders_sought = self.clock.now();
        }
        if self.options.tuning.no_args {
            (error.port, error.path) = (None, None);
        }
    }

    fn note_loss(&mut self, count: u64, time: Time) {
        let count = count + self.folds.abandon(&self.counters);
        self.queue.push(time, Body::Lost(Lost { count }));
        self.resync = Some(Reason::Loss);
    }

    fn check_loss(&mut self, counter: u32, time: Time) {
        // Two CPUs may queue their readings of the counter out of order.
        if let Ok(count @ 1..) = u64::try_from(counter.wrapping_sub(self.lost) as i32) {
            self.lost = counter;
            self.note_loss(count, time);
        }
    }

    /// The work that must wait for an empty ring: no older record may follow what it adds.
    fn catch_up(&mut self, last: bool) -> Result<()> {
        let now = self.clock.now();
        self.check_loss(self.counters.lost(), self.queue.time);
        if last || now - self.skips_checked >= SKIPS_EVERY {
            let before = std::mem::replace(&mut self.skipped, self.probes.skipped());
            self.skips_checked = now;
            if self.skipped.of_others > before.of_others {
                self.note_loss(self.skipped.of_others - before.of_others, now);
            }
            if self.skipped.of_io > before.of_io {
                let count = self.skipped.of_io - before.of_io;
                self.queue.push(now, Body::Skipped(Skipped { count }));
            }
        }
        if last || self.folds.due().is_some_and(|due| due <= now) {
            self.folds
                .poll(&self.counters, now)
                .into_iter()
                .for_each(|folded| self.queue.push(now, Body::Folded(folded)));
        }
        let compat = self.hooks == Hooks::Tracepoints && self.compat.wanted(now);
        if compat != self.probes.watches_compat() {
            self.probes
                .watch_compat(compat)
                .context("cannot follow a 32-bit program")?;
            // Records queued meanwhile may show a process before a call that was missed, so the
            // snapshot waits until they have been drained.
            if compat {
                self.resync.get_or_insert(Reason::Compat);
                if !last {
                    return Ok(());
                }
            }
        }
        match self.resync {
            Some(reason) if last || now - self.synced >= RESYNC_EVERY => self.snapshot(reason, now),
            _ => Ok(()),
        }
    }

    pub fn detach(mut self) {
        self.probes.detach();
    }
}

impl Source for Capture {
    fn clock(&self) -> Clock {
        self.clock
    }

    fn queue(&mut self) -> &mut EventQueue {
        &mut self.queue
    }

    fn drain(&mut self, keep: Keep<'_>) -> Result<bool> {
        self.diagnostics.iter_mut().for_each(EbpfLogger::flush);
        let mut room = self.options.batch_bytes.unwrap_or(usize::MAX);
        for _ in 0..BATCH {
            if room == 0 {
                break;
            }
            let Some((size, record)) = self
                .ring
                .next()
                .map(|bytes| (bytes.len(), decode::record(&bytes, self.clock)))
            else {
                self.catch_up(false)?;
                return Ok(true);
            };
            room = room.saturating_sub(size);
            let Some((head, mut body)) = record else {
                self.note_loss(1, self.queue.time);
                continue;
            };
            let time = self.clock.at(head.time);
            self.check_loss(head.lost, time);
            self.compat.observe(&body, time);
            if let Body::BindError(error) = &mut body {
                self.name_holders(error, time);
            }
            let kept = keep(&mut body);
            if kept {
                if let Some(moved) = self.moves.observe(head.cgroup, &body) {
                    self.queue.push(time, Body::Moved(moved));
                }
                self.queue.push(time, body);
            }
            if let Some(slot) = usize::from(head.fold_slot).checked_sub(1)
                && let Some(owed) =
                    self.folds
                        .begin(slot, head.folded, kept.then_some(self.queue.seq), time)
            {
                self.queue.push(time, Body::Folded(owed));
            }
        }
        Ok(false)
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.ring.as_fd()
    }

    fn due(&self) -> Option<Time> {
        let resync = self.resync.map(|_| self.synced + RESYNC_EVERY);
        resync.into_iter().chain(self.folds.due()).min()
    }

    fn finish(&mut self) -> Result<()> {
        self.catch_up(true)
    }

    fn close(self: Box<Self>, is_awaited: bool) {
        if is_awaited {
            self.detach();
        } else {
            self.probes.detach_slowly();
        }
    }
}
