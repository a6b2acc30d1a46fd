//! For each rule, a scene that gives its finding and an innocent look-alike. No test reads the
//! words of a finding, so that they can change freely.

mod accidental_terminal;
mod background_spin;
mod background_stop;
mod cancelled;
mod child_status_lost;
mod competing_readers;
mod dead_terminal_spin;
mod duplicate_signal;
mod foreground_abandoned;
mod hangup;
mod input_injection;
mod interrupt_swallowed;
mod left_detached;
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
mod timed_out;
mod zombies_unreaped;

use serde_json::json;

use super::RULES;
use crate::{
    event::{Errno, Handling, Modes, Origin, Pid, Request, Signal, Span, Stream, Tty},
    findings::Severity::{Error, Info, Warning},
    limits::GRACE,
    scene::{Brief, INIT, Scene},
};

const COOKED: Modes = Modes {
    input: libc::ICRNL,
    output: libc::OPOST,
    local: libc::ECHO | libc::ICANON | libc::ISIG,
};

const RAW: Modes = Modes {
    input: 0,
    output: 0,
    local: 0,
};

fn set_modes(scene: &mut Scene, pid: Pid, before: Modes, after: Modes) {
    scene.ioctl(
        pid,
        Request::TCSETS,
        json!({"before": before, "after": after}),
    );
}

/// Other kinds are left out, because one incident often gives several.
fn findings_of(mut scene: Scene, kind: &str) -> Vec<Brief> {
    assert!(RULES.iter().any(|rule| rule.kind == kind), "no rule {kind}");
    scene.settle();
    let mut findings = scene.findings();
    findings.retain(|finding| finding.0 == kind);
    findings
}

#[track_caller]
fn assert_finds(scene: Scene, expected: Brief) {
    assert_eq!(findings_of(scene, expected.0), [expected]);
}

#[track_caller]
fn assert_silent(scene: Scene, kind: &str) {
    assert_eq!(findings_of(scene, kind), []);
}

#[test]
fn every_rule_has_a_module_here() {
    for rule in RULES {
        let declaration = format!("mod {};", rule.kind.replace('-', "_"));
        assert!(
            include_str!("mod.rs")
                .lines()
                .any(|line| line == declaration),
            "{} has no tests",
            rule.kind
        );
    }
}
