//! What an event did to the model, for the rules that judge it.

use super::{FirstModes, OrphanedBy, SharedSent};
use crate::event::{Pgid, Sid, View, Who};

#[derive(Clone)]
pub enum Change {
    Sent(SharedSent),
    Stopped {
        cause: Option<SharedSent>,
    },
    /// A signal was taken from the queue and had no effect.
    Discarded {
        process: View,
        cause: Option<SharedSent>,
    },
    /// `children` are those that it left alive.
    Ended {
        who: Who,
        children: Vec<Who>,
    },
    /// It has left the tree, by being reaped or during a gap.
    Gone(Who),
    Orphaned {
        pgid: Pgid,
        cut: OrphanedBy,
    },
    /// Its last live member has exited.
    GroupEnded {
        pgid: Pgid,
        sid: Sid,
        first_modes: Option<FirstModes>,
    },
    Foreground {
        sid: Sid,
        to: Pgid,
    },
    Stolen {
        by: Who,
        from: Sid,
        losers: Vec<Who>,
    },
}
