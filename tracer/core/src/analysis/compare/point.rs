//! A moment at which the systems may part, and what Linux did at it.

use crate::{
    event::{Errno, Origin, Pgid, Request, Signal, Signalled, Who},
    words,
};

pub struct Point {
    pub who: Who,
    pub what: Situation,
}

/// "Under init" means adopted, or started by init: the old systems had no subreapers.
pub enum Situation {
    /// The leader of a group with a terminal exited. `mates` are the rest of its group.
    LeaderExit {
        of_session: bool,
        mates: Vec<Who>,
        hung_up: Vec<Who>,
    },
    /// It was stopped when `parent` exited.
    StoppedOrphan {
        parent: Who,
        signals: Vec<Signal>,
    },
    /// It took SIGTSTP, SIGTTIN or SIGTTOU under init or in an orphaned group.
    StopSignal {
        signal: Signal,
        under_init: bool,
        discarded: bool,
    },
    /// `same_user`: the caller could signal every process that has the wanted id.
    Setpgid {
        target: Who,
        wanted: Pgid,
        error: Option<Errno>,
        same_user: bool,
    },
    SetsidRefused,
    Tcsetpgrp {
        wanted: i32,
        error: Option<Errno>,
        same_user: bool,
    },
    Acquisition {
        by_open: bool,
    },
    /// It left its terminal by `setsid`.
    Detach,
    /// A session's leader exited, and these still had its terminal.
    Logout {
        survivors: Vec<Who>,
    },
    /// It touched its terminal from the background; `refused` if that failed in place of a signal.
    Background {
        origin: Origin,
        request: Option<Request>,
        refused: bool,
        shielded: bool,
        under_init: bool,
    },
    Stopped {
        parent: Who,
    },
    /// It could not open `/dev/tty` after its session's leader had exited.
    LateOpen,
}

impl Point {
    pub fn rule(&self) -> &'static str {
        match self.what {
            Situation::LeaderExit { .. } => "leader-exit",
            Situation::StoppedOrphan { .. } => "stopped-orphan",
            Situation::StopSignal { .. } => "stop-under-init",
            Situation::Setpgid { .. } | Situation::SetsidRefused => "group-change",
            Situation::Tcsetpgrp { .. } => "foreground-change",
            Situation::Acquisition { .. } => "terminal-gain",
            Situation::Detach | Situation::Logout { .. } => "terminal-release",
            Situation::Background { .. } => "background-access",
            Situation::Stopped { .. } => "stop-notice",
            Situation::LateOpen => "access-after-logout",
        }
    }

    /// Takes Linux's side from the signals that it really sent.
    pub fn note(&mut self, event: &Signalled) {
        let (target, sender) = (event.process.who(), event.sender.map(|sender| sender.who()));
        match &mut self.what {
            Situation::LeaderExit { hung_up, .. }
                if event.origin == Origin::LeaderExit
                    && event.signal == Signal::SIGHUP
                    && sender == Some(self.who)
                    && !event.process.ended =>
            {
                hung_up.push(target);
            }
            Situation::StoppedOrphan { parent, signals }
                if event.origin == Origin::OrphanedGroup
                    && target == self.who
                    && sender == Some(*parent) =>
            {
                signals.push(event.signal);
            }
            _ => {}
        }
    }

    pub fn linux(&self) -> String {
        let who = self.who;
        let result = |error: &Option<Errno>| {
            error.map_or("and that worked".into(), |error| {
                format!("and was refused with {error}")
            })
        };
        match &self.what {
            Situation::LeaderExit {
                of_session,
                hung_up,
                ..
            } => {
                format!(
                    "{who}, the leader of a {}, exited, and SIGHUP went to {}.",
                    if *of_session { "session" } else { "job" },
                    words::list(hung_up)
                )
            }
            Situation::StoppedOrphan { parent, signals } if signals.is_empty() => {
                format!("{parent} exited, and its stopped child {who} stayed stopped.")
            }
            Situation::StoppedOrphan { parent, signals } => {
                format!(
                    "{parent} exited, and its stopped child {who} got {}.",
                    words::list(signals)
                )
            }
            Situation::StopSignal {
                signal,
                discarded: true,
                ..
            } => {
                format!("{signal} to {who} was discarded, as its group is orphaned.")
            }
            Situation::StopSignal { signal, .. } => format!("{signal} stopped {who}."),
            Situation::Setpgid {
                target,
                wanted,
                error,
                ..
            } => {
                format!(
                    "{who} asked to put {} in group {wanted}, {}.",
                    if *target == who {
                        "itself".into()
                    } else {
                        target.to_string()
                    },
                    result(error)
                )
            }
            Situation::SetsidRefused => {
                format!("{who} called setsid and was refused, as a group has its id.")
            }
            Situation::Tcsetpgrp { wanted, error, .. } => {
                format!(
                    "{who} asked to give the terminal to group {wanted}, {}.",
                    result(error)
                )
            }
            Situation::Acquisition { by_open: true } => {
                format!("{who}, a session's leader, gained a terminal by opening it.")
            }
            Situation::Acquisition { .. } => {
                format!("{who}, a session's leader, gained a terminal with TIOCSCTTY.")
            }
            Situation::Detach => format!("{who} lost its terminal by calling setsid."),
            Situation::Logout { survivors } => {
                format!(
                    "{who}, a session's leader, exited. That freed its terminal, and left {} \
                     without one, each in its group.",
                    words::list(survivors)
                )
            }
            Situation::Background {
                origin,
                request,
                refused,
                ..
            } => {
                format!(
                    "{who} {} from the background, and {}.",
                    words::access(*origin, *request),
                    if *refused {
                        "the call failed"
                    } else {
                        "its group was sent a stop signal"
                    }
                )
            }
            Situation::Stopped { parent } => {
                format!(
                    "{who} stopped. Its parent {parent} gets SIGCHLD for that, unless it has \
                     opted out."
                )
            }
            Situation::LateOpen => {
                format!("{who} could not open /dev/tty, since its session's leader had exited.")
            }
        }
    }
}
