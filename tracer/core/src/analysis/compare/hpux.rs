//! HP-UX: System V's logins with 4.2BSD's jobs. `setsid` stands for its setpgrp, and `setpgid` for
//! its setpgrp2.

use super::{
    Verdict, bsd42,
    point::{Point, Situation},
    sysv,
};

const SAME_USER: &str =
    "Any group id may be used, if the caller may signal every process that has it.";

pub fn judge(point: &Point) -> Option<Verdict> {
    Some(match &point.what {
        // Only the leader of a login has System V's powers; a job's leader exits quietly.
        Situation::LeaderExit {
            of_session: true,
            mates,
            hung_up,
        } if !sysv::same(mates, hung_up) => (
            sysv::judge(point)?.0,
            "When a login's leader exits, its own group gets SIGHUP, whichever is in the \
             foreground.",
        ),
        Situation::Setpgid {
            error, same_user, ..
        }
        | Situation::Tcsetpgrp {
            error, same_user, ..
        } if error.is_some() == *same_user => (
            if *same_user {
                "It would be allowed."
            } else {
                "It would be refused."
            }
            .into(),
            SAME_USER,
        ),
        Situation::SetsidRefused | Situation::Acquisition { .. } => return sysv::judge(point),
        Situation::Logout { .. } => (
            "The terminal would be freed too, and all of them would be put in no group.".into(),
            "When the process that gained a terminal exits, all who share it lose their groups.",
        ),
        Situation::Stopped { parent } => (
            format!("{parent} would get SIGCLD only if it had opted in."),
            "Stops are reported only to a parent that has asked for them with sigvector.",
        ),
        Situation::LateOpen => (
            "The open could work until the next login took the terminal.".into(),
            "Logout clears the groups of the terminal and its processes, so that System V's \
             test for /dev/tty passes.",
        ),
        _ => return bsd42::stopping(point),
    })
}
