//! What a thread's system call is waiting for.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    os::unix::fs::FileExt,
};

use super::descriptors::{self, Table};
use crate::event::{
    Pid, Text,
    inspection::{Candidate, Channel, Wait},
};

/// Of one poll or epoll set. A process with a larger set is marked as read in part.
const MOST_WATCHED: usize = 16_384;

/// A thread that is asleep.
pub struct Sleeper<'a> {
    pub process: &'a Candidate,
    pub descriptors: Table,
    /// It watches more descriptors than were read.
    pub is_cut_short: bool,
}

/// A descriptor in a set.
struct Watched {
    descriptor: u32,
    write: bool,
}

/// From a line of `/proc/PID/task/TID/syscall`. `None` if the thread is in no call.
pub fn parse(
    sleeper: &mut Sleeper<'_>,
    line: &str,
    sleeps_in: impl FnOnce() -> String,
) -> Option<Wait> {
    let mut words = line.split_whitespace();
    let number: usize = words.next()?.parse().ok()?;
    let mut arguments = [0; 6];
    for (argument, word) in arguments.iter_mut().zip(words) {
        *argument = u64::from_str_radix(word.trim_start_matches("0x"), 16).ok()?;
    }
    let name = match syscalls::Sysno::new(number).map(|call| call.name()) {
        // A call that a stop has interrupted keeps its arguments, but not its number.
        Some("restart_syscall") if cfg!(target_arch = "x86_64") && sleeps_in().contains("poll") => {
            "poll".into()
        }
        Some(name) => name.into(),
        None => format!("system call {number}"),
    };
    Some(describe(sleeper, &name, arguments))
}

fn describe(sleeper: &mut Sleeper<'_>, name: &str, arguments: [u64; 6]) -> Wait {
    let (owner, table) = (sleeper.process, sleeper.descriptors);
    let pid = table.thread;
    let [first, second, third, fourth, fifth, _] = arguments;
    let one = |write| {
        Some(vec![Watched {
            descriptor: first as u32,
            write,
        }])
    };
    let (watched, is_timed) = match name {
        "wait4" => return for_child(owner, name, first as i32),
        "waitid" if first == u64::from(libc::P_PID) => {
            return for_child(owner, name, second as i32);
        }
        "waitid" | "vfork" => return for_child(owner, name, 0),
        "read" | "readv" | "recvfrom" | "recvmsg" | "splice" => (one(false), false),
        "write" | "writev" | "sendto" | "sendmsg" | "sendfile" | "ioctl" => (one(true), false),
        "poll" => (polled(pid, first, second), third as i32 >= 0),
        "ppoll" => (polled(pid, first, second), third != 0),
        "select" | "pselect6" => (selected(pid, first, second, third), fifth != 0),
        "epoll_wait" | "epoll_pwait" => (epolled(pid, first as u32), fourth as i32 >= 0),
        "epoll_pwait2" => (epolled(pid, first as u32), fourth != 0),
        // With no time limit, only another thread ends it.
        "futex" => (Some(Vec::new()), fourth != 0),
        _ => (None, false),
    };
    let mut wait = Wait {
        call: Text::new(name),
        open_ended: is_timed || watched.is_none(),
        ..Wait::default()
    };
    let watched = watched.unwrap_or_default();
    if watched.len() >= MOST_WATCHED {
        wait.open_ended = true;
        sleeper.is_cut_short = true;
    }
    for Watched { descriptor, write } in watched {
        match table.awaited(descriptor, write) {
            Some(end) => wait.ends.push(end),
            // A pidfd.
            None if let Some(child) = table.info(descriptor, "Pid:") => {
                wait.open_ended |= wait.child.replace(Pid(child)).is_some();
            }
            None => wait.open_ended = true,
        }
    }
    wait
}

fn for_child(owner: &Candidate, name: &str, number: i32) -> Wait {
    // A number from a deeper namespace is not the tracer's.
    let child = if number > 0 && owner.who.ns_pid.is_none() {
        Pid(number as u32)
    } else {
        Pid(0)
    };
    Wait {
        call: Text::new(name),
        child: Some(child),
        ..Wait::default()
    }
}

/// Only ever the list of descriptors that the call was given.
fn memory(pid: Pid, address: u64, length: usize) -> Option<Vec<u8>> {
    let mut bytes = vec![0; length];
    if address != 0 {
        File::open(format!("/proc/{pid}/mem"))
            .ok()?
            .read_exact_at(&mut bytes, address)
            .ok()?;
    }
    Some(bytes)
}

fn watch(descriptor: u32, read: bool, write: bool) -> impl Iterator<Item = Watched> {
    let directions = [read.then_some(false), write.then_some(true)];
    directions
        .into_iter()
        .flatten()
        .map(move |write| Watched { descriptor, write })
}

fn polled(pid: Pid, address: u64, count: u64) -> Option<Vec<Watched>> {
    let bytes = memory(
        pid,
        address,
        (count as usize).min(MOST_WATCHED) * size_of::<libc::pollfd>(),
    )?;
    let mut watched = Vec::new();
    for entry in bytes.chunks_exact(size_of::<libc::pollfd>()) {
        let descriptor: i32 = bytemuck::pod_read_unaligned(&entry[..4]);
        let events: i16 = bytemuck::pod_read_unaligned(&entry[4..6]);
        if let Ok(descriptor) = descriptor.try_into() {
            watched.extend(watch(
                descriptor,
                events & libc::POLLIN != 0,
                events & libc::POLLOUT != 0,
            ));
        }
    }
    // With nothing to watch, it waits for a signal.
    (!watched.is_empty()).then_some(watched)
}

fn selected(pid: Pid, count: u64, reading: u64, writing: u64) -> Option<Vec<Watched>> {
    let count = (count as u32 as usize).min(libc::FD_SETSIZE);
    let reading = memory(pid, reading, count.div_ceil(8))?;
    let writing = memory(pid, writing, count.div_ceil(8))?;
    let has = |set: &[u8], descriptor: usize| set[descriptor / 8] >> (descriptor % 8) & 1 != 0;
    let watched = (0..count).flat_map(|descriptor| {
        watch(
            descriptor as u32,
            has(&reading, descriptor),
            has(&writing, descriptor),
        )
    });
    let watched: Vec<_> = watched.collect();
    (!watched.is_empty()).then_some(watched)
}

/// From lines such as `tfd: 5 events: 19 data: …`.
fn epolled(pid: Pid, epoll: u32) -> Option<Vec<Watched>> {
    let info = BufReader::new(File::open(format!("/proc/{pid}/fdinfo/{epoll}")).ok()?);
    let mut watched = Vec::new();
    for line in info
        .lines()
        .map_while(Result::ok)
        .filter(|line| line.starts_with("tfd:"))
        .take(MOST_WATCHED)
    {
        let mut words = line.split_whitespace();
        let descriptor = words.nth(1)?.parse().ok()?;
        let events = u32::from_str_radix(words.nth(1)?, 16).ok()? as i32;
        watched.extend(watch(
            descriptor,
            events & libc::EPOLLIN != 0,
            events & libc::EPOLLOUT != 0,
        ));
    }
    (!watched.is_empty()).then_some(watched)
}

pub fn sleeps_in(thread: &str) -> String {
    fs::read_to_string(format!("{thread}/wchan")).unwrap_or_default()
}

/// Where the call is hidden, the kernel function in which the thread sleeps still tells the
/// commonest waits.
pub fn infer(sleeper: &Sleeper<'_>, function: &str) -> Option<Wait> {
    let (owner, table) = (sleeper.process, sleeper.descriptors);
    let write = match function {
        "" | "0" => return None,
        "do_wait" => return Some(for_child(owner, "wait4", 0)),
        _ if function.ends_with("pipe_read") => false,
        _ if function.ends_with("pipe_write") => true,
        _ => {
            return Some(Wait {
                call: Text::new(function),
                open_ended: true,
                ..Wait::default()
            });
        }
    };
    let mut pipes = table.list(descriptors::MOST).channels;
    pipes.retain(|&(descriptor, channel)| {
        let held = table.held(descriptor, channel);
        matches!(channel, Channel::Pipe(_)) && held.is_some_and(|held| held.write == write)
    });
    pipes.dedup_by_key(|(_, channel)| *channel);
    // With several pipes, it could be any.
    let only = match pipes[..] {
        [(descriptor, _)] => table.awaited(descriptor, write),
        _ => None,
    };
    Some(Wait {
        call: Text::new(function),
        child: None,
        open_ended: only.is_none(),
        ends: only.into_iter().collect(),
    })
}
