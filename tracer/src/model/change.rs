//! What an event did to the model, for the rules that judge it.

use super::{Cut, Signalling};
use crate::trace::{Device, Modes, Pgid, Sid, View, Who};

#[derive(Clone)]
pub enum Change {
    Sent(Signalling),
    Stopped {
        who: Who,
        cause: Option<Signalling>,
    },
    /// A signal was taken from the queue and had no effect.
    Discarded {
        process: View,
        cause: Option<Signalling>,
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
        cut: Cut,
    },
    /// The last live member exited from a group that had changed a terminal's modes.
    ModesLeft {
        pgid: Pgid,
        sid: Sid,
        device: Device,
        found: Modes,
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
