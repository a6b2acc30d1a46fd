//! The rules that turn changes in the model into findings. A new rule is a file and a line here.

mod agenda;
mod context;
mod engine;
mod finding;
mod ledger;
mod likeness;
pub mod limits;
pub mod words;

use self::{
    agenda::Topic,
    context::{Context, Diagnosis, Verdict},
    finding::Draft,
};
pub use self::{
    engine::Engine,
    finding::{Finding, Repeat, Report, Severity},
};
use crate::{model::Change, trace::Body};

mod accidental_terminal;
mod background_spin;
mod background_stop;
mod child_status_lost;
mod competing_readers;
mod dead_terminal_spin;
mod duplicate_signal;
mod foreground_abandoned;
mod hangup;
mod input_injection;
mod interrupt_swallowed;
mod left_running;
mod logout_survivor;
pub mod lookup;
mod master_kept_open;
mod modes_clobbered;
mod modes_not_restored;
mod no_controlling_terminal;
mod nohup_undone;
mod orphan_hangup;
mod orphaned_group;
mod partial_stop;
mod pipeline_race;
mod signal_dropped_by_init;
mod signal_had_no_effect;
mod signal_hit_ancestor;
mod signal_missed_descendant;
mod signal_to_nobody;
mod stop_discarded;
mod stream_held_open;
mod sudden_death;
mod terminal_io_error;
mod terminal_stolen;
mod zombies_unreaped;

pub const RULES: &[Rule] = &[
    accidental_terminal::RULE,
    background_spin::RULE,
    background_stop::RULE,
    child_status_lost::RULE,
    competing_readers::RULE,
    dead_terminal_spin::RULE,
    duplicate_signal::RULE,
    foreground_abandoned::RULE,
    hangup::RULE,
    input_injection::RULE,
    interrupt_swallowed::RULE,
    left_running::RULE,
    logout_survivor::RULE,
    master_kept_open::RULE,
    modes_clobbered::RULE,
    modes_not_restored::RULE,
    no_controlling_terminal::RULE,
    nohup_undone::RULE,
    orphan_hangup::RULE,
    orphaned_group::RULE,
    partial_stop::RULE,
    pipeline_race::RULE,
    signal_dropped_by_init::RULE,
    signal_had_no_effect::RULE,
    signal_hit_ancestor::RULE,
    signal_missed_descendant::RULE,
    signal_to_nobody::RULE,
    stop_discarded::RULE,
    stream_held_open::RULE,
    sudden_death::RULE,
    terminal_io_error::RULE,
    terminal_stolen::RULE,
    zombies_unreaped::RULE,
];

/// The kinds that rest on inspections.
pub const INSPECTING_RULES: [&str; 2] = [master_kept_open::RULE.kind, stream_held_open::RULE.kind];

/// One kind of finding: how it is detected, and what `tracer explain` says of it.
pub struct Rule {
    pub kind: &'static str,
    /// Every `cause` that its findings can have.
    pub causes: &'static [&'static str],
    pub summary: &'static str,
    /// What people see when it happens.
    pub symptoms: &'static [&'static str],
    pub rule: &'static str,
    /// A line to type at an interactive bash. A live test types each.
    pub example: &'static str,
    pub cures: &'static [&'static str],
    /// Sees every event, after the model has.
    on_event: Option<OnEvent>,
    /// Sees what each event changed in the model.
    on_change: Option<OnChange>,
}

type OnEvent = fn(&mut Context<'_>, &Body);
type OnChange = fn(&mut Context<'_>, &Change);
