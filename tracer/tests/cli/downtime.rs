//! A directory with several runs: what may be said of the time when the recorder was down.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    process::Stdio,
};

use serde_json::Value;

use crate::support::*;

/// A shell that runs the lines it is given.
struct Shell(Guarded);

impl Shell {
    fn start() -> Self {
        Self(Guarded::spawn(
            command("sh").stdin(Stdio::piped()).stdout(Stdio::piped()),
        ))
    }

    /// Returns the pid of the latest background job.
    fn run(&mut self, line: &str) -> String {
        let child = &mut self.0.0;
        writeln!(child.stdin.as_mut().unwrap(), "{line}\necho $!").unwrap();
        let mut pid = String::new();
        BufReader::new(child.stdout.as_mut().unwrap())
            .read_line(&mut pid)
            .unwrap();
        pid.trim().to_owned()
    }
}

/// Adds a run to the directory `pieces`.
fn record<T>(scratch: &Scratch, root: Pid, meanwhile: impl FnOnce() -> T) -> T {
    let output = scratch.path("output");
    let mut watch = tracer(&[
        "watch",
        "--json",
        "--max-size",
        "1M",
        "--record",
        &scratch.path("pieces"),
    ]);
    watch
        .args(["--pid", &root.to_string()])
        .stdout(fs::File::create(&output).unwrap());
    let mut watch = Guarded::spawn(&mut watch);
    until_file_has(&output, "snapshot-end");
    let value = meanwhile();
    watch.signal(Signal::SIGINT);
    assert!(watch.wait().success());
    value
}

fn export(directory: &str) -> Value {
    serde_json::from_str(&tracer(&["export", "--format", "json", directory]).text()).unwrap()
}

#[track_caller]
fn only_life<'a>(document: &'a Value, pid: &str) -> &'a Value {
    let pid: u64 = pid.parse().unwrap();
    let lives: Vec<_> = document["processes"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|life| life["pid"] == pid)
        .collect();
    assert_eq!(lives.len(), 1, "{lives:?}");
    lives[0]
}

#[test]
#[ignore = "needs root"]
fn a_process_ends_in_the_gap_or_outlives_it() {
    let (scratch, mut shell) = (Scratch::new(), Shell::start());
    let (root, directory) = (shell.0.pid(), scratch.path("pieces"));
    let [victim, survivor, later] = record(&scratch, root, || {
        [(); 3].map(|()| shell.run("sleep 600 &"))
    });
    shell.run(&format!("kill {victim}; wait {victim}"));
    record(&scratch, root, || {
        shell.run(&format!("kill {later}; wait {later}"))
    });

    let why = |pid| tracer(&["why", pid, &directory]).text();
    assert_has(&why(&victim), &["ended in a gap", "started it", "gone by"]);
    assert_has(
        &why(&survivor),
        &["is running", "started it", "nothing was recorded"],
    );
    assert_has(&why(&later), &["died of SIGTERM", "started it"]);

    let lines = tracer(&["replay", "--json", &directory]).lines();
    let gaps = of_type(&lines, "gap");
    assert_eq!(gaps.len(), 1);
    let gap = gaps[0];
    assert_eq!(gap["from"], of_type(&lines, "end")[0]["time"]);
    assert_eq!(gap["until"], of_type(&lines, "header")[1]["started"]);
    assert_has(
        &tracer(&["replay", &directory]).text(),
        &["gap nothing was recorded for"],
    );
    let saved = scratch.write("saved", tracer(&["replay", "--json", &directory]).text());
    assert_eq!(tracer(&["replay", &saved]).exits(0).stderr, "");

    let document = export(&directory);
    assert_eq!(document["gaps"][0]["from"], gap["from"]);
    for (pid, fate) in [
        (&victim, "unknown"),
        (&survivor, "running"),
        (&later, "killed"),
    ] {
        let life = only_life(&document, pid);
        assert_eq!(life["fate"], fate);
        assert!(
            life["born"].is_string() && life["creator"]["comm"] == "sh",
            "{life}"
        );
        assert_eq!(life["vanished"]["gone_by"] == gap["until"], *pid == victim);
    }

    let until = gap["until"].as_str().unwrap();
    let inside = format!(
        "{:.6}",
        until.parse::<jiff::Timestamp>().unwrap() - jiff::SignedDuration::from_micros(1)
    );
    let tree = |at: &str| {
        tracer(&["tree", "--json", "--at", at, &directory])
            .lines()
            .remove(0)
    };
    assert_eq!(tree(&inside)["gap"]["until"], until);
    assert_eq!(
        (
            tree_rows(&tree(&inside)).len(),
            tree_rows(&tree(until)).len()
        ),
        (4, 3)
    );
    assert!(tree(until)["gap"].is_null() && tree(gap["from"].as_str().unwrap())["gap"].is_null());
    assert_has(
        &tracer(&["tree", "--at", &inside, &directory]).text(),
        &["That moment is in a gap"],
    );
}

#[test]
#[ignore = "needs root"]
fn a_run_that_traces_other_processes_proves_no_end() {
    let (scratch, mut shell, other) = (Scratch::new(), Shell::start(), Shell::start());
    let directory = scratch.path("pieces");
    let job = record(&scratch, shell.0.pid(), || shell.run("sleep 600 &"));
    record(&scratch, other.0.pid(), || ());
    assert_has(
        &tracer(&["why", &job, &directory]).text(),
        &["was last seen before a gap", "does not show whether"],
    );
    let document = export(&directory);
    let life = only_life(&document, &job);
    assert!(
        life["fate"] == "unknown" && life["vanished"]["gone_by"].is_null(),
        "{life}"
    );

    record(&scratch, shell.0.pid(), || ());
    assert_has(&tracer(&["why", &job, &directory]).text(), &["is running"]);
    assert_eq!(only_life(&export(&directory), &job)["fate"], "running");
}
