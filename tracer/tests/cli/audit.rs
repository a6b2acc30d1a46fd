//! `audit`: sound shells pass, and each check catches a planted fault.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::*;

fn audit(options: &[&str], shell: &[&str], status: i32) -> Vec<Value> {
    json_lines(
        &tracer(&[&["audit", "--json"], options, &["--"], shell].concat())
            .exits(status)
            .stdout,
    )
}

fn names(lines: &[Value], passed: bool) -> BTreeSet<&str> {
    of_type(lines, "check")
        .into_iter()
        .filter(|check| check["passed"] == passed)
        .map(|check| check["name"].as_str().unwrap())
        .collect()
}

fn faults() -> Vec<(String, String)> {
    command("toysh")
        .arg("--faults")
        .text()
        .lines()
        .filter_map(|line| line.split_once(' '))
        .map(|(fault, check)| (fault.into(), check.into()))
        .collect()
}

#[test]
#[ignore = "needs root"]
fn the_toy_shell_passes_and_has_a_fault_for_every_check() {
    let (lines, faults) = (audit(&["--time-limit", "20"], &["toysh"], 0), faults());
    assert_eq!(
        names(&lines, true),
        faults.iter().map(|(_, check)| check.as_str()).collect()
    );
    assert_eq!(of_type(&lines, "note").len(), 2);
    crate::export::assert_valid(&lines);
}

#[test]
#[ignore = "needs root"]
fn each_planted_fault_fails_its_check() {
    for (fault, name) in faults() {
        let lines = audit(&["--only", &name], &["toysh", &fault], 1);
        let check = of_type(&lines, "check")[0];
        assert!(
            check["name"] == name && check["message"].is_string() && check["hint"].is_string(),
            "{fault}: {check}"
        );
        assert_ne!(check["events"], Value::Array(Vec::new()), "{fault}");
    }
}

#[test]
#[ignore = "needs root"]
fn bash_passes_and_dash_without_job_control_fails() {
    audit(&["--time-limit", "20"], &["bash", "--norc", "-i"], 0);
    let lines = audit(&["--time-limit", "0.5"], &["dash", "+m", "-i"], 1);
    assert!(
        names(&lines, false).is_superset(&["job-group", "fg"].into())
            && !names(&lines, true).is_empty()
    );
}

#[test]
#[ignore = "needs root"]
fn a_shell_that_never_answers_fails_in_time_and_leaves_nothing() {
    let scratch = Scratch::new();
    let script = format!(
        "trap '' HUP TERM; setsid sleep 600 & echo $$ $! >>{}; exec sleep 600",
        scratch.path("pids")
    );
    let lines = audit(
        &["--time-limit", "0.3", "--only", "fg,bg"],
        &["sh", "-c", &script],
        1,
    );
    assert_eq!(names(&lines, false), ["bg", "fg"].into());
    let pids = std::fs::read_to_string(scratch.path("pids")).unwrap();
    assert!(
        pids.split_whitespace()
            .all(|pid| ::samples::kit::stat(Pid::from_raw(pid.parse().unwrap())).is_none()),
        "{pids}"
    );
    tracer(&["audit", "--", "/nonesuch"]).fails(2, &["cannot run /nonesuch"]);
}
