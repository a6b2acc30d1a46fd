//! What `doctor` stages. To add a situation, write its function and list it here.

mod calls;
mod exits;
mod states;
mod terminal;

use anyhow::Result;

use super::fact::Fact;

/// Runs in a process that leads a new session without a terminal, with SIGPIPE ignored and every
/// other signal at its default. Returns once its facts hold, and may leave processes behind. An
/// error means that it cannot be tried here.
pub type Situation = fn() -> Result<Vec<Fact>>;

pub const ALL: &[(&str, Situation)] = &[
    ("kill to a process", calls::kill_to_a_process),
    ("kill to a group", calls::kill_to_a_group),
    ("tgkill", calls::tgkill),
    ("sigqueue", calls::sigqueue),
    ("pidfd_send_signal to a process", calls::pidfd_to_a_process),
    ("pidfd_send_signal to a group", calls::pidfd_to_a_group),
    ("a timer's signal", calls::timer),
    ("a broken pipe", calls::broken_pipe),
    ("Ctrl-C", terminal::keyboard),
    ("a read from the background", terminal::background_read),
    ("a write from the background", terminal::background_write),
    ("an ioctl from the background", terminal::background_ioctl),
    ("a terminal that is closed", terminal::closed),
    ("TIOCNOTTY", terminal::given_up),
    ("vhangup", terminal::vhangup),
    ("a change of terminal modes", terminal::mode_change),
    ("a session leader's exit", exits::leader_exit),
    ("a parent-death signal", exits::parent_death),
    ("a pid namespace's end", exits::namespace_exit),
    ("a group that is orphaned", exits::orphaning),
    (
        "a stopped group that is orphaned",
        exits::orphaning_while_stopped,
    ),
    ("a stop", states::stop),
    ("a continue", states::resume),
    ("a reap", states::reap),
    ("a signal taken by sigwait", states::sigwait),
];
