//! One file for each kind of finding. A new rule is a file, and two lines here.

mod accidental_terminal;
mod background_spin;
pub(super) mod background_stop;
pub(super) mod cancelled;
mod child_status_lost;
mod competing_readers;
mod dead_terminal_spin;
mod duplicate_signal;
pub(super) mod foreground_abandoned;
mod hangup;
mod input_injection;
mod interrupt_swallowed;
pub(super) mod left_detached;
pub(super) mod left_running;
mod logout_survivor;
mod master_kept_open;
mod modes_clobbered;
pub(super) mod modes_not_restored;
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
pub(super) mod stream_held_open;
mod sudden_death;
mod terminal_io_error;
mod terminal_stolen;
pub(super) mod timed_out;
pub(super) mod zombies_unreaped;

use super::Rule;
use crate::explain::account::Theme;

pub const RULES: &[Rule] = &[
    accidental_terminal::RULE,
    background_spin::RULE,
    background_stop::RULE,
    cancelled::RULE,
    child_status_lost::RULE,
    competing_readers::RULE,
    dead_terminal_spin::RULE,
    duplicate_signal::RULE,
    foreground_abandoned::RULE,
    hangup::RULE,
    input_injection::RULE,
    interrupt_swallowed::RULE,
    left_detached::RULE,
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
    timed_out::RULE,
    zombies_unreaped::RULE,
];

/// The part of the closing account of `run` that a finding of this kind makes needless.
pub fn theme(kind: &str) -> Option<Theme> {
    let themes = [
        (cancelled::RULE.kind, Theme::End),
        (timed_out::RULE.kind, Theme::End),
        (foreground_abandoned::RULE.kind, Theme::Foreground),
        (left_detached::RULE.kind, Theme::Daemons),
        (modes_not_restored::RULE.kind, Theme::Modes),
    ];
    themes
        .into_iter()
        .find_map(|(own, theme)| (own == kind).then_some(theme))
}

/// The kinds that rest on inspections.
pub const INSPECTING_RULES: [&str; 2] = [master_kept_open::RULE.kind, stream_held_open::RULE.kind];

#[cfg(test)]
mod tests;
