//! 4.2BSD: a group is a job. There are no sessions, and so no orphaned groups.

use super::{
    Verdict,
    point::{Point, Situation},
};

const UNDER_INIT: &str =
    "SIGTSTP, SIGTTIN or SIGTTOU kills a child of init, and stops any other process.";

/// The rules for stopping, which HP-UX took over.
pub fn stopping(Point { who, what }: &Point) -> Option<Verdict> {
    Some(match what {
        Situation::StoppedOrphan { .. } => (
            format!("{who} would be killed with SIGKILL."),
            "A stopped child is killed when its parent exits.",
        ),
        Situation::StopSignal {
            under_init: true, ..
        } => (
            format!("{who} would be killed, as a child of init."),
            UNDER_INIT,
        ),
        Situation::StopSignal { .. } => (format!("{who} would stop."), UNDER_INIT),
        Situation::Background {
            refused: true,
            shielded: false,
            under_init,
            ..
        } => (
            format!(
                "Its group would be sent a stop signal, which would {} {who}.",
                if *under_init { "kill" } else { "stop" }
            ),
            "Background access fails only if the caller ignores or masks the signal; no group \
             is orphaned.",
        ),
        _ => return None,
    })
}

pub fn judge(point: &Point) -> Option<Verdict> {
    let Point { who, what } = point;
    Some(match what {
        Situation::LeaderExit { hung_up, .. } if !hung_up.is_empty() => (
            "Nobody would get SIGHUP then.".into(),
            "A leader's exit sends nothing; init's vhangup signals the terminal's group before \
             the next login.",
        ),
        Situation::Setpgid { error: Some(_), .. } => (
            "setpgrp would allow it.".into(),
            "A process may put its descendants, and any process that it may signal, in any \
             group at any time.",
        ),
        Situation::Tcsetpgrp { error: Some(_), .. } => {
            ("It would be allowed.".into(), "TIOCSPGRP takes any value.")
        }
        Situation::Acquisition { .. } => (
            format!("{who} would gain no terminal, as it is in a group."),
            "Only a process in no group gains a terminal, by opening it, even one that is in use.",
        ),
        Situation::Detach => (
            format!("{who} would keep its terminal."),
            "No change of group takes the terminal away.",
        ),
        Situation::Logout { .. } => (
            "They would keep the terminal, and the next login would join its foreground group."
                .into(),
            "A terminal is freed only at its last close.",
        ),
        Situation::LateOpen => (
            "The open would work.".into(),
            "Logout leaves /dev/tty usable; vhangup revokes only descriptors that were opened \
             directly.",
        ),
        _ => return stopping(point),
    })
}
