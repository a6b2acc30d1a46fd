//! The tree of sessions, groups and processes at one moment.

use std::io::{self, Write};

use schemars::JsonSchema;
use serde::Serialize;

use super::{
    dated, describe_gap,
    style::{self, BOLD, DIM, GOOD, Painter},
};
use crate::{
    analysis::downtime::Gap,
    event::{Device, Mount, Pgid, Pid, Sid, Text, Tty, Who, command_line, unset},
    findings::Severity,
    model::{self, Model, Owner, State},
};

const LONGEST_COMMAND: usize = 100;

#[derive(Serialize, JsonSchema)]
pub struct Tree {
    pub sessions: Vec<Session>,
    /// Events were lost, and no snapshot has mended the tree yet.
    #[serde(default, skip_serializing_if = "unset")]
    pub incomplete: bool,
    /// Events lost up to this moment.
    #[serde(default, skip_serializing_if = "unset")]
    pub lost: u64,
    /// The recorder was down at the moment asked for. The tree is the last before that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gap: Option<Gap>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "TreeSession")]
pub struct Session {
    pub sid: Sid,
    pub tty: Option<Tty>,
    /// The terminal's devpts mount, where that is not the tracer's own.
    #[serde(default, skip_serializing_if = "unset")]
    pub mount: Option<Mount>,
    pub foreground: Option<Pgid>,
    pub groups: Vec<Group>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "TreeGroup")]
pub struct Group {
    pub pgid: Pgid,
    pub orphaned: bool,
    pub processes: Vec<Process>,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "TreeProcess")]
pub struct Process {
    #[serde(flatten)]
    pub who: Who,
    pub ppid: Pid,
    pub state: State,
    pub uid: u32,
    #[serde(flatten)]
    pub owner: Owner,
    /// Present only where it differs from the session's.
    #[serde(default, skip_serializing_if = "unset")]
    pub tty: Option<Option<Tty>>,
    /// Present only where it differs from the session's.
    #[serde(default, skip_serializing_if = "unset")]
    pub foreground: Option<Option<Pgid>>,
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub args: std::sync::Arc<[Text]>,
    #[serde(default, skip_serializing_if = "unset")]
    pub truncated: bool,
}

impl Process {
    fn new(model: &Model, process: &model::Process, session: &model::Session) -> Self {
        let differs = process.tty != session.tty;
        Self {
            who: process.who,
            ppid: process.ppid,
            state: process.state,
            uid: process.uid,
            owner: model.owner(process),
            tty: differs.then_some(process.tty),
            foreground: differs.then_some(None),
            args: process.program.args.clone(),
            truncated: process.program.truncated,
        }
    }

    pub fn command(&self) -> String {
        command(self.who, &self.args, self.truncated)
    }
}

/// A command line, with the process's name if that is not in it.
pub fn command(who: Who, args: &[Text], truncated: bool) -> String {
    let line = command_line(args, truncated);
    let is_named = args
        .first()
        .is_some_and(|first| memchr::memmem::find(first.bytes(), who.comm.bytes()).is_some());
    if is_named {
        return shorten(line);
    }
    shorten(format!("[{}] {line}", who.comm).trim_end().to_owned())
}

pub fn shorten(line: String) -> String {
    match line.char_indices().nth(LONGEST_COMMAND) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}

impl Session {
    pub fn terminal_name(&self) -> String {
        self.tty.map_or("no terminal".into(), |tty| {
            Device {
                tty,
                mount: self.mount,
            }
            .to_string()
        })
    }

    /// "foreground" or "background", in a session that has a terminal.
    pub fn place(&self, group: &Group) -> Option<&'static str> {
        self.tty.map(|_| {
            if self.foreground == Some(group.pgid) {
                "foreground"
            } else {
                "background"
            }
        })
    }
}

impl Tree {
    pub fn new(model: &Model, lost: u64, selected: impl Fn(&model::Process) -> bool) -> Self {
        let session = |session: &model::Session| {
            let group = |pgid: &Pgid| {
                let members = model
                    .members(*pgid)
                    .into_iter()
                    .filter(|member| selected(member));
                let processes: Vec<_> = members
                    .map(|member| Process::new(model, member, session))
                    .collect();
                (!processes.is_empty()).then_some(Group {
                    pgid: *pgid,
                    orphaned: model.group(*pgid)?.orphaned,
                    processes,
                })
            };
            let groups: Vec<_> = session.groups.iter().filter_map(group).collect();
            (!groups.is_empty()).then_some(Session {
                sid: session.sid,
                tty: session.tty,
                mount: session
                    .terminal()
                    .and_then(|device| device.named_from(model.own_mount).mount),
                foreground: session.foreground,
                groups,
            })
        };
        let mut sessions: Vec<_> = model.sessions().filter_map(session).collect();
        sessions.sort_by_key(|session| (session.tty.is_none(), session.tty, session.sid));
        Self {
            sessions,
            incomplete: !model.is_whole(),
            lost,
            gap: None,
        }
    }

    pub fn write(&self, out: &mut impl Write, painter: Painter) -> io::Result<()> {
        let alert = style::of_severity(Severity::Warning);
        if let Some(gap) = self.gap {
            let text = format!(
                "That moment is in a gap. This is the tree at {}; then {}.",
                dated(gap.from),
                describe_gap(gap)
            );
            writeln!(out, "{}", painter.paint(alert, style::wrap("", &text)))?;
        }
        for session in &self.sessions {
            let tty = session.terminal_name();
            let label = |owner: &Owner| {
                owner.describe().map_or_else(String::new, |owner| {
                    format!("  {}", painter.paint(DIM, owner))
                })
            };
            let first = session
                .groups
                .iter()
                .flat_map(|group| &group.processes)
                .next();
            let usual = first
                .map(|process| label(&process.owner))
                .unwrap_or_default();
            writeln!(
                out,
                "{}  {tty}{usual}",
                painter.paint(BOLD, format_args!("session {}", session.sid))
            )?;
            for group in &session.groups {
                let place = session.place(group).map(|place| {
                    painter.paint(if place == "foreground" { GOOD } else { DIM }, place)
                });
                // A session's first group is always orphaned, and that is no news.
                let orphaned = (group.orphaned && group.pgid.0 != session.sid.0)
                    .then(|| painter.paint(alert, "orphaned"));
                let notes: String = place
                    .into_iter()
                    .chain(orphaned)
                    .map(|note| format!("  {note}"))
                    .collect();
                writeln!(out, "  group {}{notes}", group.pgid)?;
                for process in &group.processes {
                    let state = painter.paint(
                        if process.state == State::Running {
                            DIM
                        } else {
                            alert
                        },
                        format_args!("{:<7}", process.state.name()),
                    );
                    let inner = process
                        .who
                        .ns_pid
                        .map_or_else(String::new, |inner| format!("({inner} in its namespace) "));
                    let owner = Some(label(&process.owner))
                        .filter(|owner| *owner != usual)
                        .unwrap_or_default();
                    writeln!(
                        out,
                        "    {:>7}  {state}  {inner}{}{owner}",
                        process.who.pid,
                        process.command()
                    )?;
                }
            }
        }
        match (self.lost, self.incomplete) {
            (0, _) => Ok(()),
            (lost, true) => writeln!(out, "{lost} events were lost, so this tree may be wrong."),
            (lost, false) => writeln!(
                out,
                "{lost} events were lost earlier; a snapshot has mended the tree since."
            ),
        }
    }
}
