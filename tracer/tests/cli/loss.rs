//! Loss is counted, shown and healed.

use std::{fs, os::unix::fs::FileExt, process::Stdio};

use ::samples::kit;

use crate::support::{screen::Screen, *};

const FORKS: &str = "for i in $(seq 300); do (:); done";

#[test]
#[ignore = "needs root"]
fn a_stopped_collector_reports_its_gap_and_mends_the_tree() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.run("sleep 600 &");
    let mut watch = Watch::start(screen.child.pid(), &["--buffer-size", "4K"]);
    watch.child.signal(Signal::SIGSTOP);
    kit::until_stopped(watch.child.pid());
    screen.run(&format!("{FORKS}; kill %1; wait; cat &"));
    let cat = screen.find("cat");
    kit::until_stopped(cat);
    watch.child.signal(Signal::SIGCONT);
    watch.until("\"reason\":\"loss\"");
    let lines = watch.stop();
    let lost = lines.last().unwrap()["lost"].as_u64().unwrap();
    // Each subshell is a fork, an exit and a reaping at the least, and the ring holds some thirty.
    assert!(lost > 850, "{lost}");
    assert_eq!(
        of_type(&lines, "lost")
            .iter()
            .map(|gap| gap["count"].as_u64().unwrap())
            .sum::<u64>(),
        lost
    );
    assert_eq!(briefs(&lines), [""; 0], "nothing is guessed about the gap");
    assert_eq!(
        lines,
        tracer(&["replay", "--json", &watch.recording]).lines()
    );
    let rows = tree_rows(&tracer(&["tree", "--json", &watch.recording]).lines()[0]);
    let mut states: Vec<_> = rows
        .iter()
        .map(|row| {
            (
                row["comm"].as_str().unwrap(),
                row["state"].as_str().unwrap(),
            )
        })
        .collect();
    states.sort();
    assert_eq!(states, [("bash", "running"), ("cat", "stopped")]);
    let outputs = [
        &["replay"][..],
        &["tree"],
        &["why", "cat"],
        &["export", "--format", "json"],
        &["export", "--format", "perfetto"],
    ];
    for args in outputs {
        assert_has(
            &tracer(args).arg(&watch.recording).text(),
            &[&lost.to_string(), "lost"],
        );
    }
}

#[test]
#[ignore = "needs root"]
fn a_record_too_big_for_a_busy_ring_is_counted() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    // Two long command lines do not fit in 4K, and the collector is stopped while they come.
    let script = "c=$(cut -d' ' -f2 /proc/$PPID/task/$PPID/children); kill -STOP $c; for i in 1 \
                  2 3 4; do env true \"$0\"; done; kill -CONT $c";
    let ran = tracer(&[
        "run",
        "--buffer-size",
        "4K",
        "--record",
        &file,
        "--",
        "sh",
        "-c",
        script,
        &"x".repeat(900),
    ])
    .exits(0);
    assert_has(&ran.stderr, &["gap", "lost here"]);
    assert!(
        tracer(&["replay", "--json", &file]).lines().last().unwrap()["lost"].as_u64() > Some(0)
    );
}

#[test]
#[ignore = "needs root"]
fn a_blocked_reader_costs_neither_memory_nor_the_recording() {
    let home = Scratch::new();
    let (mut screen, file) = (Screen::bash(home.dir()), home.path("recording"));
    let mut watch = tracer(&[
        "watch",
        "--json",
        "--record",
        &file,
        "--pid",
        &screen.child.pid().to_string(),
    ]);
    let mut watch = Guarded::spawn(watch.stdout(Stdio::piped()));
    until_file_has(&file, "snapshot-end");
    let process = procfs::process::Process::new(watch.pid().as_raw()).unwrap();
    let memory = || process.status().unwrap().rssanon.unwrap() * 1024;
    let at_first = memory();
    // Each of these bytes takes six in JSON.
    let flood = "a=$(printf '\\1%.0s' $(seq 2000)); (for i in $(seq 100); do /bin/true $a; done)";
    screen.run(&format!("{flood}; uname"));
    until_file_has(&file, "uname");
    // Stopped meanwhile, it gets the rest in the largest batches, one of which overshoots the
    // limit.
    watch.signal(Signal::SIGSTOP);
    for _ in 0..19 {
        screen.run(flood);
    }
    screen.run("cat &");
    kit::until_stopped(screen.find("cat"));
    watch.signal(Signal::SIGCONT);
    until_file_has(&file, "background-read");
    let growth = memory().saturating_sub(at_first);
    watch.signal(Signal::SIGTERM);
    // The last lines must be offered while the backlog is still full.
    let (recording, mut tail) = (fs::File::open(&file).unwrap(), [0; 100]);
    wait_for("the recording's end", || {
        recording
            .read_exact_at(&mut tail, recording.metadata().unwrap().len() - 100)
            .unwrap();
        String::from_utf8_lossy(&tail)
            .contains(r#""type":"end""#)
            .then_some(())
    });
    let output = json_lines(&std::io::read_to_string(watch.0.stdout.take().unwrap()).unwrap());
    assert!(watch.wait().success());
    let size = fs::metadata(&file).unwrap().len();
    assert!(size > 24_000_000, "{size} bytes");
    // The backlog and the batch that overshoots it come to about half.
    assert!(growth < size * 3 / 4, "grew by {growth} for {size} bytes");
    let replayed = tracer(&["replay", "--json", &file]).lines();
    let dropped: u64 = of_type(&output, "dropped")
        .iter()
        .map(|notice| notice["lines"].as_u64().unwrap())
        .sum();
    assert!(dropped > 0);
    assert_eq!(briefs(&output), briefs(&replayed));
    assert_eq!(briefs(&output).len(), 1);
    assert_eq!(
        output.len() - of_type(&output, "dropped").len() + dropped as usize,
        replayed.len()
    );
    assert_eq!(
        (output.last(), &replayed.last().unwrap()["lost"]),
        (replayed.last(), &0.into())
    );
}
