//! Statements about a staged situation. The stage and the tracer each make them, so they can be
//! compared.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::event::{Origin, Pgid, Pid, Signal};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Fact {
    Sent {
        signal: Signal,
        target: Pid,
        origin: Origin,
        sender: Option<Pid>,
        aim: Aim,
    },
    /// Whether the signal's default action was bound to follow.
    TakesEffect {
        signal: Signal,
        target: Pid,
        does: bool,
    },
    Is {
        pid: Pid,
        state: Life,
    },
    Parent {
        child: Pid,
        parent: Pid,
    },
    Orphaned {
        group: Pgid,
        is: bool,
    },
    /// The process changed its terminal's modes.
    RepeatedStatus {
        by: Pid,
        before: Option<bool>,
        after: bool,
    },
}

/// Whom a process addressed its signal to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Aim {
    /// The target alone; also where no process chose an address.
    Target,
    Group,
    Other(i32),
}

/// A process's state, with the sent signal that brought it about.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Life {
    Running,
    Stopped(Option<Signal>),
    Zombie(Option<Signal>),
    Reaped,
}

impl Fact {
    pub fn sent(signal: Signal, target: Pid, origin: Origin, sender: Option<Pid>) -> Self {
        Self::Sent {
            signal,
            target,
            origin,
            sender,
            aim: Aim::Target,
        }
    }

    pub fn killed(pid: Pid, signal: Signal) -> Self {
        Self::Is {
            pid,
            state: Life::Zombie(Some(signal)),
        }
    }

    pub fn stopped(pid: Pid, signal: Signal) -> Self {
        Self::Is {
            pid,
            state: Life::Stopped(Some(signal)),
        }
    }
}

impl fmt::Display for Fact {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let switch = |on| if on { "on" } else { "off" };
        match *self {
            Self::Sent {
                signal,
                target,
                origin,
                sender,
                aim,
            } => {
                // As the JSON has it, in quotes.
                let origin = serde_json::to_string(&origin).unwrap_or_default();
                let sender =
                    sender.map_or("no sender".to_owned(), |sender| format!("sender {sender}"));
                write!(out, "{signal} to {target}{aim}, origin {origin}, {sender}")
            }
            Self::TakesEffect {
                signal,
                target,
                does: true,
            } => write!(out, "{signal} acts on {target} by default"),
            Self::TakesEffect {
                signal,
                target,
                does: false,
            } => write!(out, "{target} takes {signal} unharmed"),
            Self::Is { pid, state } => write!(out, "{pid} is {state}"),
            Self::Parent { child, parent } => write!(out, "{child} is a child of {parent}"),
            Self::Orphaned { group, is: true } => write!(out, "group {group} is orphaned"),
            Self::Orphaned { group, is: false } => write!(out, "group {group} is not orphaned"),
            Self::RepeatedStatus { by, before, after } => {
                write!(
                    out,
                    "{by} set echo from {} to {}",
                    before.map_or("unknown", switch),
                    switch(after)
                )
            }
        }
    }
}

impl fmt::Display for Aim {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Target => Ok(()),
            Self::Group => out.write_str(" and its group"),
            Self::Other(aim) => write!(out, " but aimed at {aim}"),
        }
    }
}

impl fmt::Display for Life {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Running => out.write_str("running"),
            Self::Stopped(Some(signal)) => write!(out, "stopped by {signal}"),
            Self::Stopped(None) => out.write_str("stopped, with no known cause"),
            Self::Zombie(Some(signal)) => write!(out, "a zombie, killed by {signal}"),
            Self::Zombie(None) => out.write_str("a zombie, with no known cause"),
            Self::Reaped => out.write_str("reaped"),
        }
    }
}
