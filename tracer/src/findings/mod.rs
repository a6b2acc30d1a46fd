//! The rules that turn changes in the model into findings. A new rule is a file and a line here.

mod context;
mod engine;
mod finding;
mod ledger;
pub mod words;

use self::{
    context::{Context, GRACE, SETTLE, Seen, Wait},
    finding::Draft,
};
pub use self::{
    engine::Engine,
    finding::{Finding, Repeat, Report, Severity},
};

macro_rules! rules {
    ($($rule:ident,)*) => {
        $(mod $rule;)*
        pub const RULES: &[Rule] = &[$($rule::RULE,)*];
    };
}

rules! {
    accidental_terminal,
    background_spin,
    background_stop,
    duplicate_signal,
    foreground_abandoned,
    hangup,
    input_injection,
    logout_survivor,
    modes_clobbered,
    modes_not_restored,
    no_controlling_terminal,
    nohup_undone,
    orphan_hangup,
    orphaned_group,
    partial_stop,
    pipeline_race,
    signal_dropped_by_init,
    signal_hit_ancestor,
    signal_missed_descendant,
    signal_to_nobody,
    stop_discarded,
    terminal_io_error,
    terminal_stolen,
}

/// One kind of finding: how it is detected, and what `tracer explain` says of it.
pub struct Rule {
    pub kind: &'static str,
    pub summary: &'static str,
    /// What people see when it happens.
    pub symptoms: &'static [&'static str],
    pub rule: &'static str,
    /// A line to type at an interactive bash. A live test types each.
    pub example: &'static str,
    pub cures: &'static [&'static str],
    observe: fn(&mut Context<'_>, Seen<'_>),
}
