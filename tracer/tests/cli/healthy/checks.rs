//! What the tracer may not say about healthy work. The wording is free, but for one word.

use std::{collections::BTreeMap, env, fs, io::Write, sync::Mutex};

use ::samples::kit;
use serde_json::Value;

use super::{
    each_workload,
    running::Running,
    workload::{Stop, Workload},
};
use crate::support::*;

const LEAST_ASKED: usize = 100;
const ASKED: &str = "processes asked about";

/// The kinds of finding that say that something was left behind.
const LEFTOVERS: &[&str] = &[
    "left-running",
    "logout-survivor",
    "master-kept-open",
    "signal-missed-descendant",
    "stream-held-open",
    "zombies-unreaped",
];

/// Failures are collected, so that one run shows them all.
#[derive(Default)]
struct Tally {
    counts: Mutex<BTreeMap<String, usize>>,
    failures: Mutex<Vec<String>>,
}

impl Tally {
    fn count(&self, what: &str) {
        *self.counts.lock().unwrap().entry(what.into()).or_default() += 1;
    }

    fn fail(&self, row: &Workload, faults: &[String], said: &str) {
        if faults.is_empty() {
            return;
        }
        faults.iter().for_each(|fault| self.count(fault));
        let failure = format!("[{}] {}:\n{said}", row.name, faults.join(", "));
        self.failures.lock().unwrap().push(failure);
    }

    #[track_caller]
    fn conclude(self, mut failures: Vec<String>) {
        failures.extend(self.failures.into_inner().unwrap());
        failures.sort();
        let counts = self.counts.into_inner().unwrap();
        println!("{counts:#?}");
        assert!(
            failures.is_empty(),
            "{}\n{} failures; {counts:#?}",
            failures.join("\n"),
            failures.len()
        );
    }
}

/// Appends an answer to the file that `TRACER_ANSWERS` names, for a person to read.
fn keep(row: &Workload, answer: &str) {
    let Some(path) = env::var_os("TRACER_ANSWERS") else {
        return;
    };
    let file = fs::OpenOptions::new().create(true).append(true).open(path);
    let entry = format!("[{}]\n{answer}\n", row.name);
    file.unwrap().write_all(entry.as_bytes()).unwrap();
}

/// The names of fields are not part of what is said.
fn says_deadlock(value: &Value) -> bool {
    match value {
        Value::String(text) => text.to_lowercase().contains("deadlock"),
        Value::Array(items) => items.iter().any(says_deadlock),
        Value::Object(fields) => fields.values().any(says_deadlock),
        _ => false,
    }
}

fn faults(row: &Workload, story: &Value, text: &str) -> Vec<String> {
    let mut faults = Vec::new();
    if says_deadlock(story) || says_deadlock(&text.into()) {
        faults.push("says deadlock".into());
    }
    let state = story["verdict"]["state"].as_str();
    // A hint is allowed only where the answer is that the process waits for the person.
    let may_hint = row.waits_for_person && state == Some("wants-input");
    if !story["hint"].is_null() && !may_hint {
        faults.push("gives a hint".into());
    }
    match state {
        Some("wants-input") if row.waits_for_person => {}
        Some(state @ ("deadlocked" | "stopped" | "output-held" | "wants-input")) => {
            faults.push(format!("verdict {state}"));
        }
        _ => {}
    }
    faults
}

/// Such an answer is not false, but it explains nothing.
fn is_unknown(story: &Value) -> bool {
    if story["verdict"].is_object() {
        return story["verdict"]["state"] == "unknown";
    }
    let waits = story["waits"].as_array().map_or(&[][..], Vec::as_slice);
    matches!(waits, [Value::String(only)] if only.contains("asleep in"))
}

fn ask(row: &Workload, pid: Pid, tally: &Tally) {
    let json = tracer(&["why", &pid.to_string(), "--json"]).ran();
    let text = tracer(&["why", &pid.to_string()]).ran();
    // The short sleeps of a job come and go, and an answer about one that ended proves nothing.
    if kit::has_ended(pid) {
        return;
    }
    for ran in [&json, &text] {
        assert!(ran.status.success(), "why failed: {}", ran.stderr);
    }
    let lines = json_lines(&json.stdout);
    let story = of_type(&lines, "story")[0];
    tally.count(ASKED);
    keep(row, &text.stdout);
    if is_unknown(story) {
        tally.count("unknown, which is no failure");
        println!("[{}] unknown: {}", row.name, story["waits"]);
    }
    // The two answers are of two moments, so the words that were judged are shown.
    let said = format!(
        "{} {}\n  hint: {}",
        story["headline"], story["waits"], story["hint"]
    );
    tally.fail(row, &faults(row, story, &text.stdout), &said);
}

fn survey(row: &Workload, root: Pid, tally: &Tally) {
    let args = ["why", "--pid", &root.to_string()];
    let lines = tracer(&args).arg("--json").lines();
    keep(row, &tracer(&args).text());
    tally.count("surveys");
    for line in &lines {
        if line["type"] == "story" || says_deadlock(line) {
            let said = format!("{} {}", line["headline"], line["waits"]);
            tally.fail(row, &["listed by the survey".into()], &said);
        }
    }
}

#[test]
#[ignore = "needs root"]
fn why_finds_nothing_wrong() {
    let tally = Tally::default();
    let mut failures = each_workload(|row| {
        let mut running = Running::plain(row);
        running.settle();
        for process in running.processes() {
            ask(row, Pid::from_raw(process.pid), &tally);
        }
        for root in running.roots() {
            survey(row, root, &tally);
        }
        running.stop();
    });
    let asked = *tally.counts.lock().unwrap().get(ASKED).unwrap_or(&0);
    if asked < LEAST_ASKED {
        failures.push(format!("only {asked} {ASKED}"));
    }
    tally.conclude(failures);
}

fn is_false(row: &Workload, finding: &Value) -> bool {
    let kind = finding["kind"].as_str().unwrap();
    if row.true_findings.contains(&kind) {
        return false;
    }
    finding["severity"] != "info" || (finding["routine"] == false && LEFTOVERS.contains(&kind))
}

fn judge_recording(row: &Workload, recording: &str, tally: &Tally) {
    let lines = tracer(&["replay", "--json", recording]).lines();
    tally.count("recordings");
    for finding in of_type(&lines, "finding") {
        if is_false(row, finding) {
            let fault = format!("finding {}", finding["kind"].as_str().unwrap());
            let said = format!("{}: {}", brief(finding), finding["message"]);
            tally.fail(row, &[fault], &said);
        }
    }
    // Without probes a short program may never be seen, and no signal is.
    if lines[0]["hooks"] == "none" {
        return;
    }
    // The first exec is that of the bash which reads the row's line.
    let mut execs = of_type(&lines, "exec").into_iter().skip(1);
    let Some(exec) = execs.find(|exec| exec["process"]["comm"] == row.program) else {
        return tally.fail(row, &["exec missing".into()], row.program);
    };
    if !matches!(row.stop, Stop::Quit(_)) {
        return;
    }
    let deaths = tracer(&["deaths", "--killed", "--json", recording]).lines();
    for death in of_type(&deaths, "death") {
        if death["pid"] == exec["process"]["pid"] {
            let said = death["message"].to_string();
            tally.fail(row, &["quit, but listed as killed".into()], &said);
        }
    }
}

/// Takes every workload through its life under `run`.
fn run_raises_nothing_with(hooks: &str) {
    let tally = Tally::default();
    let failures = each_workload(|row| {
        // To wait for a person is a stall, so nobody would give such a program a limit.
        let limit: &[_] = if row.waits_for_person {
            &[]
        } else {
            &["--stall-timeout", "1s"]
        };
        let options = &[&["--hooks", hooks], limit].concat();
        let mut running = Running::traced(row, options);
        running.perform(row.actions);
        // A finding about what an action failed to do comes only after this time.
        if !row.actions.is_empty() {
            kit::outlast_patience();
        }
        // A person also quits straight after a resize or a Ctrl-C, which is then not the cause.
        if matches!(row.stop, Stop::Quit(_)) {
            running.perform(row.actions);
        }
        running.stop();
        until_file_has(&running.recording(), r#""type":"end""#);
        judge_recording(row, &running.recording(), &tally);
    });
    tally.conclude(failures);
}

#[test]
#[ignore = "needs root"]
fn run_raises_nothing() {
    run_raises_nothing_with(&hooks());
}

#[test]
#[ignore = "needs root"]
fn run_without_probes_raises_nothing() {
    run_raises_nothing_with("none");
}
