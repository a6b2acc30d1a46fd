//! What the kernel says of the puppets.

use std::{
    fs,
    time::{SystemTime, UNIX_EPOCH},
};

use procfs::process::Process;
use samples::kit::{descendants, getpid, wait_for};
use serde_json::{Value, json};

#[derive(Clone, PartialEq)]
pub struct Row {
    pub pid: i32,
    pub slot: Option<i32>,
    pub ppid: i32,
    pub pgid: i32,
    pub sid: i32,
    pub state: &'static str,
    pub hung_up: bool,
    pty: Option<i32>,
    foreground: i32,
    /// Changes whenever any thread has run.
    switches: u64,
}

/// A thread in `wait` shows as asleep even while it reaps, and may be preempted there.
fn is_on_a_run_queue(pid: i32, thread: i32) -> bool {
    fs::read(format!("/proc/{pid}/task/{thread}/syscall"))
        .is_ok_and(|call| call.starts_with(b"running"))
}

/// `None` while any thread is at work.
fn scan() -> Option<Vec<Row>> {
    let row = |stat: procfs::process::Stat| {
        let process = Process::new(stat.pid).ok()?;
        let threads: Vec<_> = process
            .tasks()
            .ok()?
            .map(|thread| thread.ok()?.status().ok())
            .collect::<Option<_>>()?;
        if threads
            .iter()
            .any(|thread| is_on_a_run_queue(stat.pid, thread.pid))
        {
            return None;
        }
        let letters: Vec<_> = threads
            .iter()
            .filter_map(|thread| thread.state.chars().next())
            .filter(|letter| *letter != 'Z')
            .collect();
        let state = match letters[..] {
            [] => "zombie",
            _ if letters.iter().all(|letter| *letter == 'S') => "running",
            _ if letters.iter().all(|letter| *letter == 'T') => "stopped",
            _ => return None,
        };
        Some(Row {
            pid: stat.pid,
            slot: stat
                .comm
                .strip_prefix('p')
                .and_then(|slot| slot.parse().ok()),
            ppid: stat.ppid,
            pgid: stat.pgrp,
            sid: stat.session,
            state,
            hung_up: threads.first()?.shdpnd & 1 != 0,
            pty: (stat.tty_nr != 0).then(|| stat.tty_nr().1),
            foreground: stat.tpgid,
            switches: threads
                .iter()
                .filter_map(|thread| {
                    Some(thread.voluntary_ctxt_switches? + thread.nonvoluntary_ctxt_switches?)
                })
                .sum(),
        })
    };
    descendants(getpid()).into_iter().map(row).collect()
}

/// Waits until nothing has run between two scans. Returns the rows, and microseconds since 1970.
pub fn at_rest() -> (Vec<Row>, u128) {
    wait_for("the puppets to rest", || {
        let before = scan()?;
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_micros();
        (scan()? == before).then_some((before, now))
    })
}

pub fn describe(rows: &[Row]) -> Vec<Value> {
    let ties = |row: &Row| {
        rows.iter().any(|parent| {
            parent.pid == row.ppid && parent.sid == row.sid && parent.pgid != row.pgid
        })
    };
    let describe = |row: &Row| {
        let mut fields = json!({"pid": row.pid, "ppid": row.ppid, "pgid": row.pgid, "sid": row.sid, "state": row.state});
        fields["orphaned"] = (!rows
            .iter()
            .any(|member| member.pgid == row.pgid && member.state != "zombie" && ties(member)))
        .into();
        fields["tty"] = row.pty.map(|pty| format!("pts/{pty}")).into();
        fields["foreground"] = (row.foreground > 0).then_some(row.foreground).into();
        fields
    };
    rows.iter().map(describe).collect()
}
