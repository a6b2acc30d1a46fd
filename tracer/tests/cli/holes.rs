//! A gate passes nothing by accident: each hole is named, and ordinary load makes none.

use std::{fs, process::Stdio};

use ::samples::kit;
use proptest::{
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed, TestRunner},
};

use crate::support::*;

/// Recordings with a warning each, of rules that rest on different things.
const FAILING: [&str; 4] = [
    "background_read",
    "orphan",
    "script_does_not_exec",
    "substitution_waits_for_a_helper",
];

#[derive(Clone, Debug)]
enum Harm {
    CutTail(Index),
    CutHead(Index),
    DropLines(Index, usize),
    DropBytes(Index, usize),
    Zero(Index, usize),
    RenameType(Index),
    CutCompressed(Index),
}

fn harm() -> impl Strategy<Value = Harm> {
    let place = any::<Index>;
    prop_oneof![
        place().prop_map(Harm::CutTail),
        place().prop_map(Harm::CutHead),
        (place(), 1..20usize).prop_map(|(at, count)| Harm::DropLines(at, count)),
        // Less than a line could leave valid JSON with other values, which nothing can notice.
        (place(), 700..4096usize).prop_map(|(at, count)| Harm::DropBytes(at, count)),
        (place(), 1..4096usize).prop_map(|(at, count)| Harm::Zero(at, count)),
        place().prop_map(Harm::RenameType),
        place().prop_map(Harm::CutCompressed),
    ]
}

fn harmed(mut bytes: Vec<u8>, harm: &Harm) -> Vec<u8> {
    if bytes.is_empty() {
        return bytes;
    }
    let range = |at: &Index, count: usize, length: usize| {
        at.index(length)..length.min(at.index(length) + count)
    };
    let length = bytes.len();
    let mut lines: Vec<_> = bytes
        .split_inclusive(|byte| *byte == b'\n')
        .map(Vec::from)
        .collect();
    match harm {
        Harm::CutTail(at) => bytes.truncate(at.index(length)),
        Harm::CutHead(at) => _ = bytes.drain(..at.index(length)),
        Harm::DropBytes(at, count) => _ = bytes.drain(range(at, *count, length)),
        Harm::Zero(at, count) => bytes[range(at, *count, length)].fill(0),
        Harm::DropLines(at, count) => {
            lines.drain(range(at, *count, lines.len()));
            bytes = lines.concat();
        }
        Harm::RenameType(at) => {
            let line = at.get_mut(&mut lines);
            *line = String::from_utf8_lossy(line)
                .replacen(r#""type":""#, r#""type":"x"#, 1)
                .into();
            bytes = lines.concat();
        }
        Harm::CutCompressed(at) => {
            bytes = zstd::encode_all(&bytes[..], 1).unwrap();
            bytes.truncate(at.index(bytes.len()));
        }
    }
    bytes
}

#[test]
fn no_cut_or_damage_turns_a_failing_gate_into_a_pass() {
    for name in FAILING {
        tracer(&["replay", "--fail-on", "warning"])
            .arg(recording(name))
            .exits(1);
    }
    let seed = std::env::var("TRACER_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        ..Config::default()
    });
    let scratch = Scratch::new();
    let cases = (select(&FAILING[..]), prop::collection::vec(harm(), 1..3));
    let outcome = runner.run(&cases, |(name, harms)| {
        let bytes = harms
            .iter()
            .fold(fs::read(recording(name)).unwrap(), harmed);
        let file = scratch.write("harmed", bytes);
        let ran = tracer(&["export", &file, "--format", "junit", "--fail-on", "warning"]).ran();
        prop_assert!(matches!(ran.status.code(), Some(1 | 2)), "{}", ran.stderr);
        let is_red = ran.stdout.contains("<failure") || ran.stdout.contains("<error");
        prop_assert!(
            is_red || !ran.stdout.contains("<testsuite"),
            "{}",
            ran.stdout
        );
        Ok(())
    });
    outcome.unwrap();
}

fn without_its_end(scratch: &Scratch, name: &str) -> String {
    let text = fs::read_to_string(recording(name)).unwrap();
    scratch.write(
        "cut",
        text.split_inclusive('\n').take(6).collect::<String>(),
    )
}

#[test]
fn a_hole_is_named_by_the_gate_junit_deaths_and_why() {
    let scratch = Scratch::new();
    let cut = without_its_end(&scratch, "orphan");
    let ran = tracer(&["replay", &cut, "--fail-on", "warning"]).exits(2);
    assert_has(
        &ran.stderr,
        &["cannot pass", "no end", "--allow-incomplete"],
    );
    tracer(&["replay", &cut, "--fail-on", "warning", "--allow-incomplete"]).exits(0);
    let junit = |more: &[&str]| {
        tracer(&["export", &cut, "--format", "junit"])
            .args(more)
            .text()
    };
    assert_has(&junit(&[]), &[r#"errors="1""#, "<error", "no end"]);
    assert_has(
        &junit(&["--allow-incomplete"]),
        &[r#"errors="0""#, "<skipped"],
    );
    assert_has(
        &tracer(&["deaths", &cut]).text(),
        &["0 deaths in what was recorded"],
    );
    assert_has(
        &tracer(&["why", "nobody-ran-this", &cut]).exits(2).stderr,
        &["may be in a part that is missing"],
    );
    let summary = tracer(&["replay", &cut, "--json"]).lines().pop().unwrap();
    assert_eq!(summary["holes"], serde_json::json!(["no-end"]));
}

#[test]
fn a_baseline_is_not_rewritten_from_part_of_a_trace() {
    let scratch = Scratch::new();
    let (cut, old) = (without_its_end(&scratch, "orphan"), "hangup * > *\n");
    let known = scratch.write("known", old);
    let args = [
        "replay",
        &cut,
        "--allow-incomplete",
        "--write-baseline",
        &known,
    ];
    assert_has(&tracer(&args).exits(2).stderr, &["was not written"]);
    assert_eq!(fs::read_to_string(&known).unwrap(), old);
    let ran = tracer(&["replay", &cut, "--baseline", &known]).exits(0);
    assert!(!ran.stderr.contains("no finding matches"), "{}", ran.stderr);
}

fn run_gate(level: &str, more: &[&str], script: &str) -> std::process::Command {
    let mut command = tracer(&["run", "--fail-on", level]);
    command.args(more).args(["--", "sh", "-c", script]);
    command.stdout(Stdio::null());
    command
}

#[test]
#[ignore = "needs root"]
fn a_leak_is_found_behind_any_number_of_harmless_jobs() {
    let harmless = "for _ in $(seq 200); do x=$(sleep 5 >/dev/null 2>&1 &); done";
    let ran = run_gate("warning", &[], &format!("{harmless}; x=$(sleep 3 &)")).exits(1);
    assert_has(&ran.stderr, &["stream-held-open"]);
    let ran = run_gate("warning", &[], &format!("{harmless}; sleep 1.2")).exits(0);
    assert!(!ran.stderr.contains("incomplete"), "{}", ran.stderr);
}

#[test]
#[ignore = "needs root"]
fn a_new_leak_is_found_behind_many_accepted_ones() {
    let scratch = Scratch::new();
    let known = scratch.write("known", "left-running * > sleep");
    let script = "exec 2>/dev/null; sh -c '(sleep 0.1; timeout 5 tail -f /dev/null &) &'; sleep 0.3
        for _ in $(seq 100); do sh -c 'sleep 5 &'; done";
    assert_has(
        &run_gate("info", &["--baseline", &known], script)
            .exits(1)
            .stderr,
        &["tail"],
    );
}

#[test]
#[ignore = "needs root"]
fn a_leak_is_found_after_a_flood_of_exits() {
    let script = "(for _ in $(seq 4000); do (:); done) & x=$(sleep 3 &); wait";
    assert_has(
        &run_gate("warning", &[], script).exits(1).stderr,
        &["stream-held-open"],
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_reader_is_found_among_many_threads_that_wait() {
    let program = "import os, subprocess, threading
for _ in range(300): threading.Thread(target=os.read, args=(os.pipe()[0], 1), daemon=True).start()
reader = threading.Thread(target=subprocess.check_output, args=(['sh', '-c', 'sleep 3 &'],))
reader.start(); reader.join()";
    let mut run = run_gate("warning", &[], "exec python3 -c \"$0\"");
    assert_has(&run.arg(program).exits(1).stderr, &["stream-held-open"]);
}

/// Starts a gated script, and returns it with its collector and the file that has its report.
fn started(scratch: &Scratch, script: &str) -> (Guarded, Pid, String) {
    let (log, ready) = (scratch.path("log"), scratch.path("ready"));
    let mut command = run_gate("warning", &["--record", &scratch.path("t")], script);
    command.current_dir(scratch.dir()).stdin(Stdio::piped());
    let run = Guarded::spawn(command.stderr(fs::File::create(&log).unwrap()));
    until_file_has(&ready, "\n");
    let command: i32 = fs::read_to_string(ready).unwrap().trim().parse().unwrap();
    let is_collector =
        |child: &&procfs::process::Stat| child.ppid == run.pid().as_raw() && child.pid != command;
    let collector = kit::descendants(run.pid())
        .iter()
        .find(is_collector)
        .unwrap()
        .pid;
    (run, Pid::from_raw(collector), log)
}

#[test]
#[ignore = "needs root"]
fn a_collector_that_ends_early_is_a_hole_also_in_the_replay() {
    let scratch = Scratch::new();
    let (mut run, collector, log) = started(&scratch, "echo $$ >ready; read _; true");
    kill(collector, Signal::SIGTERM).unwrap();
    until_file_has(&log, "was still running");
    drop(run.0.stdin.take());
    assert_eq!(run.wait().code(), Some(125));
    let ran = tracer(&["replay", &scratch.path("t"), "--fail-on", "warning"]).exits(2);
    assert_has(&ran.stderr, &["The collector ended while sh"]);
}

#[test]
#[ignore = "needs root"]
fn a_look_that_comes_too_late_is_a_hole() {
    let scratch = Scratch::new();
    let script = "echo $$ >ready; read _; x=$(sleep 4 &); echo over >ready";
    let (mut run, collector, log) = started(&scratch, script);
    kill(collector, Signal::SIGSTOP).unwrap();
    kit::until_stopped(collector);
    drop(run.0.stdin.take());
    until_file_has(&scratch.path("ready"), "over");
    kill(collector, Signal::SIGCONT).unwrap();
    assert_eq!(run.wait().code(), Some(125));
    assert_has(&fs::read_to_string(log).unwrap(), &["too late"]);
}

#[test]
#[ignore = "needs root"]
fn a_leftover_that_cannot_be_read_is_a_hole_for_the_gates_that_it_bears_on() {
    let gate = |level| {
        let mut command = command("setpriv");
        command.args([
            "--bounding-set",
            "-sys_ptrace",
            TRACER,
            "run",
            "--fail-on",
            level,
            "--",
        ]);
        let leak = "x=$(setpriv --reuid 65534 sleep 2.5 &)";
        command.args(["sh", "-c", leak]);
        command
    };
    assert_has(
        &gate("warning").exits(125).stderr,
        &["could not read", "sleep"],
    );
    assert_has(&gate("error").exits(0).stderr, &["findings may be missing"]);
}
