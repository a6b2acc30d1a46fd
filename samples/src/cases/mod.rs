//! One file for each kind of finding.

use crate::Sample;

/// Lists a file's samples, each with the findings that it must cause.
macro_rules! samples {
    ($kind:literal: $($name:ident => [$($expected:literal),* $(,)?],)*) => {
        pub const SAMPLES: &[crate::Sample] =
            &[$(crate::Sample { name: stringify!($name), kind: $kind, expected: &[$($expected),*], run: $name },)*];
    };
}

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

pub fn all() -> impl Iterator<Item = &'static Sample> {
    [
        accidental_terminal::SAMPLES,
        background_spin::SAMPLES,
        background_stop::SAMPLES,
        child_status_lost::SAMPLES,
        competing_readers::SAMPLES,
        dead_terminal_spin::SAMPLES,
        duplicate_signal::SAMPLES,
        foreground_abandoned::SAMPLES,
        hangup::SAMPLES,
        input_injection::SAMPLES,
        interrupt_swallowed::SAMPLES,
        left_running::SAMPLES,
        logout_survivor::SAMPLES,
        master_kept_open::SAMPLES,
        modes_clobbered::SAMPLES,
        modes_not_restored::SAMPLES,
        no_controlling_terminal::SAMPLES,
        nohup_undone::SAMPLES,
        orphan_hangup::SAMPLES,
        orphaned_group::SAMPLES,
        partial_stop::SAMPLES,
        pipeline_race::SAMPLES,
        signal_dropped_by_init::SAMPLES,
        signal_had_no_effect::SAMPLES,
        signal_hit_ancestor::SAMPLES,
        signal_missed_descendant::SAMPLES,
        signal_to_nobody::SAMPLES,
        stop_discarded::SAMPLES,
        stream_held_open::SAMPLES,
        sudden_death::SAMPLES,
        terminal_io_error::SAMPLES,
        terminal_stolen::SAMPLES,
        zombies_unreaped::SAMPLES,
    ]
    .into_iter()
    .flatten()
}
