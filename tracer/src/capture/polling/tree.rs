//! The command's descendants in `/proc`, and the events that tell how they have changed.

use std::{
    collections::BTreeMap, os::unix::process::ExitStatusExt, path::Path, process::ExitStatus,
};

use nix::unistd::{getpgid, getsid};
use rustc_hash::FxHashSet;

use super::{Command, NewStop};
use crate::{
    capture::{
        cgroup,
        clock::Clock,
        devpts, inspect,
        snapshot::{self, Row},
    },
    event::{
        Body, Comm, Exec, Exit, Fork, Found, Observed, Pgid, Pid, Reap, Sid, Signal, Streams, Test,
        Text, View,
    },
    os::sys::{self, Handle},
};

/// The name of a process that `hidepid` keeps from this user, such as one under sudo.
const HIDDEN: &[u8] = b"(hidden)";

/// Each handle is a descriptor, and the usual limit is 1,024. A process beyond these ends with no known status.
const MOST_HANDLES: usize = 256;

/// A process as it was last reported.
struct Known {
    row: Row,
    streams: Streams,
    had_terminal: bool,
    stop_signal: Option<Signal>,
}

impl Known {
    fn new(row: Row, streams: Streams) -> Self {
        Self {
            had_terminal: row.view.foreground == Some(row.view.pgid),
            stop_signal: None,
            row,
            streams,
        }
    }
}

pub struct Tree {
    clock: Clock,
    collector: Pid,
    keeper: Pid,
    command: Pid,
    /// The signal of the command's latest stop. The keeper has taken it from `/proc`.
    command_stop: Option<Signal>,
    /// The command line of the command. A zombie has none in `/proc`.
    words: Vec<Text>,
    reads_arguments: bool,
    has_children_files: bool,
    known: BTreeMap<Pid, Known>,
    /// They tell the status of a process that its own parent has reaped.
    handles: BTreeMap<Pid, Handle>,
    events: Vec<Body>,
}

/// The kernel tells the group and the session of any process to anybody.
fn hidden_row(pid: Pid, parent: Pid) -> Option<Row> {
    let process = Some(sys::nix_pid(pid));
    let (pgid, sid) = (
        getpgid(process).ok()?.as_raw(),
        getsid(process).ok()?.as_raw(),
    );
    let is_hidden = std::fs::File::open(format!("/proc/{pid}/stat")).is_err();
    // It may have been reaped in between, which also makes its files vanish.
    (is_hidden && getsid(process).is_ok()).then(|| Row {
        view: View {
            pid,
            comm: Comm::new(HIDDEN),
            ppid: parent,
            pgid: Pgid(pgid as u32),
            sid: Sid(sid as u32),
            ..View::default()
        },
        forked: true,
        ..Row::default()
    })
}

impl Tree {
    /// Also returns the command, which has yet to call exec.
    pub fn start(clock: Clock, command: &Command, reads_arguments: bool) -> Option<(Self, Found)> {
        let collector = Pid(std::process::id());
        let mut tree = Self {
            clock,
            collector,
            keeper: command.keeper,
            command: command.pid,
            command_stop: None,
            words: command
                .words
                .iter()
                .filter(|_| reads_arguments)
                .cloned()
                .collect(),
            reads_arguments,
            has_children_files: Path::new(&format!("/proc/{collector}/task/{collector}/children"))
                .exists(),
            known: BTreeMap::new(),
            handles: BTreeMap::new(),
            events: Vec::new(),
        };
        let row = tree.read_all([command.pid]).remove(&command.pid)?;
        let mut found =
            snapshot::describe(std::slice::from_ref(&row), |_| true, |_| false).pop()?;
        found.cgroup = cgroup::of(command.pid);
        let streams = inspect::streams(&row.view);
        tree.known.insert(command.pid, Known::new(row, streams));
        Some((tree, found))
    }

    pub fn has_command_ended(&self) -> bool {
        self.known
            .get(&self.command)
            .is_none_or(|command| command.row.view.ended)
    }

    fn read(&self, pid: Pid, parent: Pid) -> Option<Row> {
        Row::read(pid, self.clock).or_else(|| match self.known.get(&pid) {
            Some(known) => hidden_row(pid, parent).map(|row| Row {
                view: View {
                    ppid: parent,
                    ..known.row.view
                },
                ..row
            }),
            None => hidden_row(pid, parent),
        })
    }

    /// The given processes, if they are still the ones that were known, and all below them.
    fn read_all(&self, starts: impl IntoIterator<Item = Pid>) -> BTreeMap<Pid, Row> {
        let everyone =
            (!self.has_children_files).then(|| snapshot::scan(self.clock).unwrap_or_default());
        let children = |pid: Pid| -> Vec<Pid> {
            match &everyone {
                Some(rows) => rows
                    .iter()
                    .filter(|row| row.view.ppid == pid)
                    .map(|row| row.view.pid)
                    .collect(),
                // The children of the collector's other threads are tools of its own.
                None if pid == self.collector => inspect::children_of_thread(pid, pid),
                None => inspect::thread_ids(pid)
                    .into_iter()
                    .flat_map(|thread| inspect::children_of_thread(pid, thread))
                    .collect(),
            }
        };
        let mut rows = BTreeMap::new();
        for pid in starts {
            let known = self.known.get(&pid).map(|known| known.row.view);
            let row = self.read(pid, known.map_or(self.keeper, |view| view.ppid));
            rows.extend(
                row.filter(|row| known.is_none_or(|view| view.start == row.view.start))
                    .map(|row| (pid, row)),
            );
        }
        // The collector comes last, so that a child whose parent ends meanwhile is in one of the lists.
        let mut parents: Vec<_> = [self.collector]
            .into_iter()
            .chain(rows.keys().copied())
            .collect();
        while let Some(parent) = parents.pop() {
            for child in children(parent) {
                if child != self.keeper
                    && !rows.contains_key(&child)
                    && let Some(row) = self.read(child, parent)
                {
                    rows.insert(child, row);
                    parents.push(child);
                }
            }
        }
        self.complete(&mut rows);
        rows
    }

    /// Adds what one process's own files do not show.
    fn complete(&self, rows: &mut BTreeMap<Pid, Row>) {
        let keeper = Row::read(self.keeper, self.clock).map(|row| row.view);
        let views: BTreeMap<_, _> = rows
            .values()
            .map(|row| row.view)
            .chain(keeper)
            .map(|view| (view.pid, view))
            .collect();
        for Row { view, .. } in rows.values_mut() {
            view.tied = views
                .get(&view.ppid)
                .is_some_and(|parent| parent.sid == view.sid && parent.pgid != view.pgid);
            let before = self
                .known
                .get(&view.pid)
                .map(|known| known.row.view)
                .filter(|before| before.tty == view.tty);
            view.mount = match before {
                Some(before) => before.mount,
                None => view
                    .tty
                    .filter(|tty| tty.is_pty())
                    .and_then(|tty| devpts::of_process(view.pid, tty)),
            };
        }
    }

    fn report_exec(&mut self, row: &Row, streams: Streams) {
        let found = snapshot::describe(
            std::slice::from_ref(row),
            |_| true,
            |_| self.reads_arguments,
        )
        .pop();
        let (mut args, truncated) = found
            .map(|found| (found.args, found.truncated))
            .unwrap_or_default();
        let process = View {
            ended: false,
            ..row.view
        };
        if args.is_empty() && process.pid == self.command {
            args = self.words.clone();
        }
        let (ignored, blocked, compat) = (row.ignored, row.blocked, row.compat);
        self.events.push(Body::Exec(Exec {
            process,
            args,
            truncated,
            ignored,
            blocked,
            streams,
            compat,
        }));
        let name = self
            .reads_arguments
            .then(|| snapshot::test_name(process.pid))
            .flatten();
        self.events
            .extend(name.is_some().then_some(Body::Test(Test { process, name })));
    }

    fn stop_signal(&self, row: &Row) -> Option<Signal> {
        let is_command = row.view.pid == self.command && row.view.stopped;
        row.stop_signal()
            .or(self.command_stop.filter(|_| is_command))
    }

    fn report_state(&mut self, process: View, streams: Streams, stop_signal: Option<Signal>) {
        let Some(known) = self.known.get_mut(&process.pid) else {
            return;
        };
        (known.row.view, known.stop_signal) = (process, stop_signal);
        known.had_terminal |= process.foreground == Some(process.pgid);
        // Ctrl-Z also stops a process in a read from its terminal, and puts it in the background.
        let may_have_touched = process.stopped
            && process.in_background()
            && stop_signal.map_or(!known.had_terminal, Signal::is_background_stop);
        let terminal_call = may_have_touched
            .then(|| inspect::terminal_call(&process, self.clock))
            .flatten();
        self.events.push(Body::Observed(Observed {
            process,
            streams,
            terminal_call,
        }));
    }

    fn report_new(&mut self, row: &Row) {
        let process = View {
            ended: false,
            ..row.view
        };
        let creator = if self.known.contains_key(&process.ppid) {
            process.ppid
        } else {
            Pid(0)
        };
        let streams = inspect::streams(&process);
        if self.handles.len() < MOST_HANDLES {
            self.handles.extend(
                Handle::open(process.pid)
                    .ok()
                    .map(|handle| (process.pid, handle)),
            );
        }
        self.events.push(Body::Fork(Fork {
            process,
            creator,
            ignored: Default::default(),
            blocked: Default::default(),
        }));
        if !row.forked {
            self.report_exec(row, streams);
        }
        self.known.insert(process.pid, Known::new(*row, streams));
        self.report_state(process, streams, self.stop_signal(row));
    }

    /// The status of a zombie. One that the collector has adopted is reaped.
    fn status(&self, row: &Row) -> Option<ExitStatus> {
        if row.view.ppid == self.collector {
            return sys::try_wait(row.view.pid, libc::WNOHANG).ok().flatten();
        }
        inspect::exit_status(row).map(ExitStatus::from_raw)
    }

    fn report_exit(&mut self, pid: Pid, status: Option<ExitStatus>) {
        let Some(known) = self
            .known
            .get_mut(&pid)
            .filter(|known| !known.row.view.ended)
        else {
            return;
        };
        known.row.view.ended = true;
        self.events.push(Body::Exit(Exit {
            process: known.row.view,
            code: status
                .and_then(|status| status.code())
                .map(|code| code as u8),
            signal: status
                .and_then(|status| status.signal())
                .map(|signal| Signal(signal as u32)),
            core: status.is_some_and(|status| status.core_dumped()),
            streams: known.streams,
            heir: Some(self.collector),
            ..Exit::default()
        }));
    }

    fn report_reap(&mut self, pid: Pid) {
        self.handles.remove(&pid);
        if let Some(known) = self.known.remove(&pid) {
            let start = Some(known.row.view.start);
            self.events.push(Body::Reap(Reap {
                pid: Some(pid),
                start,
                ns_pid: None,
                by: None,
            }));
        }
    }

    fn report_end(&mut self, pid: Pid, row: Option<&Row>) {
        // Only `waitpid` shows the end of a process that is hidden.
        let is_hidden = row.is_some_and(|row| row.exit_code.is_none());
        match row {
            // The keeper is about to hand the command's zombie to the collector.
            Some(row) if row.view.ppid == self.keeper => {}
            Some(row) if row.view.ended || is_hidden && row.view.ppid == self.collector => {
                let status = self.status(row);
                // A process shows as ended a moment before it has a status.
                if status.is_none() && (row.view.ppid == self.collector || !row.view.ended) {
                    return;
                }
                self.report_exit(pid, status);
                if row.view.ppid == self.collector {
                    self.report_reap(pid);
                }
            }
            Some(_) => {}
            None => {
                let status = self.handles.get(&pid).and_then(Handle::reaped_status);
                self.report_exit(pid, status.map(ExitStatus::from_raw));
                self.report_reap(pid);
            }
        }
    }

    fn report_program(&mut self, row: &Row) {
        let Some(Known {
            row: before,
            streams,
            ..
        }) = self.known.get_mut(&row.view.pid)
        else {
            return;
        };
        let has_new_stack = before.stack != row.stack && row.stack != 0;
        if row.forked || before.view.ended || !(before.forked || has_new_stack) {
            return;
        }
        if !row.view.ended {
            *streams = inspect::streams(&row.view);
        }
        (before.forked, before.stack, before.view.comm) = (false, row.stack, row.view.comm);
        // A change of its parent is reported later, after that parent's exit.
        let row = Row {
            view: View {
                ppid: before.view.ppid,
                tied: before.view.tied,
                ..row.view
            },
            ..*row
        };
        let streams = *streams;
        self.report_exec(&row, streams);
    }

    fn report_change(&mut self, row: &Row) {
        let (view, stop_signal) = (row.view, self.stop_signal(row));
        let is_alive = |pid: &Pid| {
            self.known
                .get(pid)
                .is_some_and(|known| !known.row.view.ended)
        };
        let Some(known) = self.known.get(&view.pid) else {
            return;
        };
        let before = known.row.view;
        // After `bg`, a job that reads the terminal stops again before the next look.
        let has_run = known
            .stop_signal
            .zip(stop_signal)
            .is_some_and(|(old, new)| old != new);
        // The exit of its parent must come first, or nothing would show who has left it behind.
        let is_early = view.ppid != before.ppid && is_alive(&before.ppid);
        if view.ended || view == before && !has_run || is_early {
            return;
        }
        let streams = inspect::streams(&view);
        if has_run {
            let running = View {
                stopped: false,
                ..view
            };
            self.report_state(running, streams, None);
        }
        self.report_state(view, streams, stop_signal);
    }

    /// What has changed since the last look.
    pub fn look(&mut self, new_stop: &mut NewStop) -> Vec<Body> {
        _ = sys::try_wait(self.keeper, libc::WNOHANG);
        let mut rows = self.read_all(self.known.keys().copied());
        self.command_stop = new_stop().or(self.command_stop);
        // A pid that has a new user is met again at the next look.
        rows.retain(|pid, row| {
            self.known
                .get(pid)
                .is_none_or(|known| known.row.view.start == row.view.start)
        });
        let mut oldest_first: Vec<_> = rows.values().collect();
        oldest_first.sort_by_key(|row| (row.view.start, row.view.pid));
        let old: FxHashSet<_> = self.known.keys().copied().collect();
        for row in &oldest_first {
            if old.contains(&row.view.pid) {
                self.report_program(row);
            } else {
                self.report_new(row);
            }
        }
        // A child mostly ends before its parent.
        let mut youngest_first: Vec<_> = self
            .known
            .values()
            .map(|known| (known.row.view.start, known.row.view.pid))
            .collect();
        youngest_first.sort_unstable_by(|one, other| other.cmp(one));
        youngest_first
            .into_iter()
            .for_each(|(_, pid)| self.report_end(pid, rows.get(&pid)));
        oldest_first.iter().for_each(|row| self.report_change(row));
        std::mem::take(&mut self.events)
    }
}
