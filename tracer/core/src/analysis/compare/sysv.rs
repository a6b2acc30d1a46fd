//! System V: a group is a login, and nothing can be stopped.

use super::{
    Verdict,
    point::{Point, Situation},
};
use crate::{event::Who, words};

const NO_STOPS: &str = "There are no stop signals, and no stopped state.";
const SETPGRP: &str =
    "The only change of group is setpgrp: the caller leads a new group, and loses its terminal.";

pub fn same(left: &[Who], right: &[Who]) -> bool {
    let keys = |list: &[Who]| {
        list.iter()
            .map(|who| who.key())
            .collect::<std::collections::BTreeSet<_>>()
    };
    keys(left) == keys(right)
}

pub fn judge(Point { who, what }: &Point) -> Option<Verdict> {
    Some(match what {
        Situation::LeaderExit { mates, hung_up, .. } if !same(mates, hung_up) => (
            format!("SIGHUP would go to {}.", words::list(mates)),
            "When any group's leader that has a terminal exits, its own group gets SIGHUP.",
        ),
        Situation::StoppedOrphan { .. } => (
            format!("{who} could not have been stopped, and init would adopt it as it ran."),
            NO_STOPS,
        ),
        Situation::StopSignal { signal, .. } => {
            (format!("There would be no {signal} to send."), NO_STOPS)
        }
        Situation::Setpgid {
            target,
            wanted,
            error: None,
            ..
        } if target != who || wanted.leader() != who.pid => {
            ("No call could do that.".into(), SETPGRP)
        }
        Situation::Setpgid { error: None, .. } => (
            format!("{who} would lead the group, but without a terminal."),
            SETPGRP,
        ),
        Situation::SetsidRefused => (
            format!("setpgrp would work, and take the terminal from {who}."),
            SETPGRP,
        ),
        Situation::Tcsetpgrp { error: None, .. } => (
            "No call could do that; keys would go on signalling the login's group.".into(),
            "A terminal's group is set when a leader opens it, and cleared when that leader \
             exits or at the last close.",
        ),
        Situation::Acquisition { by_open: false } => (
            format!("Opening it would have been enough for {who}, if no other group had it."),
            "A group's leader gains the first free terminal that it opens; there is no TIOCSCTTY.",
        ),
        Situation::Logout { .. } => (
            "The terminal would be freed too, but the leader's own group would be dissolved."
                .into(),
            "When a leader exits, the members of its group are put in no group.",
        ),
        Situation::Background { .. } => (
            "The call would go through.".into(),
            "A terminal has no foreground and no background.",
        ),
        Situation::Stopped { parent } => (
            format!("{parent} would hear nothing until its child died."),
            "SIGCLD reports only a child's death.",
        ),
        Situation::LateOpen => (
            "If it was in the login's group, the open would work until the next login took the \
             terminal."
                .into(),
            "/dev/tty opens while the process's group equals the terminal's, and logout sets \
             both to none.",
        ),
        _ => return None,
    })
}
