//! The processes in `/proc`, as events.

use std::{fs, io::Read, os::unix::fs::MetadataExt};

use anyhow::{Context, Result};
use procfs::{FromRead, process::Stat};
use rustc_hash::{FxHashMap, FxHashSet};
use tracer_ebpf::{abi, record::LONG_ARGUMENTS};

use super::{clock::Clock, decode, devpts, requirements};
use crate::event::{Comm, Found, Pgid, Pid, Sid, Signal, SignalSet, Text, Tty, View, command};

#[derive(Clone, Copy, Default)]
pub struct Row {
    pub view: View,
    pub compat: bool,
    pub ignored: SignalSet,
    pub blocked: SignalSet,
    /// It has not called exec since it was forked.
    pub forked: bool,
    /// It has waited for a child that ended.
    pub has_reaped: bool,
    /// Where its stack begins. An exec changes that, unless addresses are not randomised.
    pub stack: u64,
    /// For a zombie: its status, as `wait` would give it. For a stopped process: the signal.
    pub exit_code: Option<i32>,
}

/// Files in `/proc` give all that they have in one read.
fn read(path: String, buffer: &mut [u8]) -> Option<&[u8]> {
    let length = fs::File::open(path).ok()?.read(buffer).ok()?;
    buffer.get(..length)
}

fn is_stopped(pid: Pid, stat: &Stat) -> bool {
    // When the first thread has exited, only the others show the process's state.
    let other_thread = || {
        let threads =
            procfs::process::Process::new(pid.0 as i32).and_then(|process| process.tasks());
        threads.is_ok_and(|threads| {
            threads
                .flatten()
                .any(|thread| thread.stat().is_ok_and(|stat| stat.state == 'T'))
        })
    };
    stat.state == 'T' || stat.state == 'Z' && stat.num_threads > 1 && other_thread()
}

impl Row {
    /// `None` for a kernel thread, and for a process that is gone.
    pub fn read(pid: Pid, clock: Clock) -> Option<Self> {
        let mut buffer = [0; 8192];
        let bytes = read(format!("/proc/{pid}/stat"), &mut buffer)?;
        let stat = Stat::from_read(bytes)
            .ok()
            .filter(|stat| stat.flags & abi::PF_KTHREAD == 0 && stat.state != 'X')?;
        // The parser above replaces bytes that are not UTF-8.
        let comm =
            Comm::new(bytes.get(memchr::memchr(b'(', bytes)? + 1..memchr::memrchr(b')', bytes)?)?);
        let path = format!("/proc/{pid}/status");
        let room = buffer.len();
        // A long list of groups comes before the signals.
        let status = match read(path.clone(), &mut buffer)? {
            whole if whole.len() < room => String::from_utf8_lossy(whole),
            _ => String::from_utf8_lossy(&fs::read(path).ok()?)
                .into_owned()
                .into(),
        };
        let numbers = |name| {
            let line = status
                .lines()
                .find_map(|line| line.strip_prefix(name))
                .unwrap_or_default();
            line.split_whitespace()
                .filter_map(|number| number.parse::<u32>().ok())
        };
        let signals = |name| {
            let digits = status
                .lines()
                .find_map(|line| line.strip_prefix(name))
                .unwrap_or_default();
            SignalSet(u64::from_str_radix(digits.trim(), 16).unwrap_or(0))
        };
        let ns_pid = numbers("NSpid:").skip(1).last().map(Pid);
        let namespace = ns_pid.and_then(|_| fs::metadata(format!("/proc/{pid}/ns/pid")).ok());
        let (major, minor) = stat.tty_nr();
        let view = View {
            pid,
            comm,
            start: clock.start_in_proc(stat.starttime),
            ppid: Pid(stat.ppid.try_into().ok()?),
            pgid: Pgid(stat.pgrp.try_into().ok()?),
            sid: Sid(stat.session.try_into().ok()?),
            tty: Tty::new(major as u32, minor as u32),
            mount: None,
            foreground: (stat.tpgid > 0).then_some(Pgid(stat.tpgid as u32)),
            uid: numbers("Uid:").next()?,
            ns_pid,
            namespace: namespace.map_or(0, |namespace| namespace.ino() as u32),
            stopped: is_stopped(pid, &stat),
            ended: stat.state == 'Z' && stat.num_threads <= 1
                || stat.flags & abi::PF_EXITING != 0 && stat.num_threads == 1,
            tied: false,
            outside: false,
        };
        // 1 stands for an address that the reader may not see.
        let compat = (2..1 << 32).contains(&stat.startstack);
        Some(Self {
            view,
            compat,
            ignored: signals("SigIgn:"),
            blocked: signals("SigBlk:"),
            forked: stat.flags & abi::PF_FORKNOEXEC != 0,
            has_reaped: stat.cminflt > 0,
            stack: stat.startstack,
            exit_code: stat.exit_code,
        })
    }

    /// The kernel forgets it once the parent has asked about the stop.
    pub fn stop_signal(&self) -> Option<Signal> {
        let signal = Signal(self.exit_code?.try_into().ok()?);
        (self.view.stopped && (1..32).contains(&signal.0) && signal.stops()).then_some(signal)
    }
}

/// Every process but the caller, parents before their children.
pub fn scan(clock: Clock) -> Result<Vec<Row>> {
    let entries = fs::read_dir("/proc").context("cannot list /proc")?;
    let pids = entries
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let mut rows: Vec<_> = pids
        .filter(|pid| *pid != Pid(std::process::id()))
        .filter_map(|pid| Row::read(pid, clock))
        .collect();
    rows.sort_by_key(|row| (row.view.start, row.view.pid));
    let places: FxHashMap<_, _> = rows
        .iter()
        .map(|row| (row.view.pid, (row.view.pgid, row.view.sid)))
        .collect();
    let global_init = (!requirements::nested()).then_some(Pid(1));
    for Row { view, .. } in &mut rows {
        let parent = places.get(&view.ppid);
        view.tied = Some(view.ppid) != global_init
            && parent.is_some_and(|(pgid, sid)| *sid == view.sid && *pgid != view.pgid);
    }
    find_mounts(&mut rows);
    Ok(rows)
}

/// A session has one terminal, so any member that shows its mount speaks for all.
fn find_mounts(rows: &mut [Row]) {
    let mut mounts = FxHashMap::default();
    for Row { view, .. } in &*rows {
        if let Some(tty) = view.tty.filter(|tty| tty.is_pty())
            && !mounts.contains_key(&(view.sid, tty))
            && let Some(mount) = devpts::of_process(view.pid, tty)
        {
            mounts.insert((view.sid, tty), mount);
        }
    }
    for Row { view, .. } in rows {
        view.mount = view
            .tty
            .and_then(|tty| mounts.get(&(view.sid, tty)).copied());
    }
}

/// The running test, as the environment of a process names it. Nothing else of that is kept.
pub fn test_name(pid: Pid) -> Option<Text> {
    let environment = fs::read(format!("/proc/{pid}/environ")).ok()?;
    environment
        .split(|byte| *byte == 0)
        .find_map(command::test_name)
}

/// The rows that are `traced`. No other process's arguments are read.
pub fn describe(
    rows: &[Row],
    traced: impl Fn(&View) -> bool,
    arguments: impl Fn(&View) -> bool,
) -> Vec<Found> {
    let (inside, outside): (Vec<&Row>, Vec<&Row>) = rows.iter().partition(|row| traced(&row.view));
    let tied_outside: FxHashSet<_> = outside
        .iter()
        .filter(|row| row.view.tied && !row.view.ended)
        .map(|row| row.view.pgid)
        .collect();
    let found = |row: &Row| {
        let mut buffer = [0; LONG_ARGUMENTS + 1];
        let bytes = arguments(&row.view)
            .then(|| read(format!("/proc/{}/cmdline", row.view.pid), &mut buffer))
            .flatten()
            .unwrap_or_default();
        Found {
            process: row.view,
            args: decode::arguments(&bytes[..bytes.len().min(LONG_ARGUMENTS)]),
            truncated: bytes.len() > LONG_ARGUMENTS,
            ignored: row.ignored,
            blocked: row.blocked,
            cgroup: None,
            test: None,
            tied_outside: tied_outside.contains(&row.view.pgid),
        }
    };
    inside.into_iter().map(found).collect()
}
