//! Whatever a recording lacks is said, once.

use std::fs;

use crate::support::*;

fn sample() -> String {
    fs::read_to_string(recording("terminal_closes")).unwrap()
}

fn warnings(text: &str, args: &[&str]) -> String {
    let scratch = Scratch::new();
    let mut replay = tracer(&["replay", &scratch.write("recording", text)]);
    replay.args(args).exits(0).stderr
}

#[track_caller]
pub fn assert_one_warning(stderr: &str, parts: &[&str]) {
    assert_eq!(stderr.matches("warning:").count(), 1, "{stderr}");
    assert_has(stderr, parts);
}

fn without_line(text: &str, index: usize) -> String {
    let mut lines: Vec<_> = text.split_inclusive('\n').collect();
    lines.remove(index);
    lines.concat()
}

#[test]
fn any_removed_event_is_missed_also_under_a_filter() {
    let scratch = Scratch::new();
    let file = scratch.write("recording", sample());
    let first = json_lines(&sample());
    let pid = of_type(&first, "fork")[0]["process"]["pid"].to_string();
    let saved = tracer(&["replay", "--json", "--pid", &pid, &file]).text();
    let cut = tracer(&["export", "--format", "recording", "--pid", &pid, &file]).text();
    for text in [sample(), saved, cut] {
        assert_eq!(warnings(&text, &[]), "");
        for (index, line) in json_lines(&text).iter().enumerate() {
            if line.get("seq").is_some() {
                let stderr = warnings(&without_line(&text, index), &[]);
                assert!(
                    stderr.contains("lacks some of its lines") || stderr.contains("has no end"),
                    "{line}"
                );
            }
        }
    }
}

#[test]
fn a_damaged_name_or_order_is_an_omission() {
    for (old, new, told) in [
        ("\"type\":\"exit\"", "\"type\":\"exot\"", "type `exot`"),
        ("\"type\":\"exit\"", "\"type\":\"note\"", "type `note`"),
        ("\"type\":\"exit\"", "\"type\":\"tick\"", "unknown field"),
        ("\"sender\":", "\"sendor\":", "field `sendor`"),
        ("\"seq\":9,", "\"seq\":3,", "out of order"),
    ] {
        let scratch = Scratch::new();
        let file = scratch.write("recording", sample().replacen(old, new, 1));
        let export = tracer(&["export", "--format", "recording", &file]).exits(0);
        assert_has(&export.stderr, &[told]);
        assert_has(&warnings(&export.stdout, &[]), &["was not complete"]);
    }
}

#[test]
fn an_export_of_a_cut_recording_stays_incomplete() {
    let scratch = Scratch::new();
    let mut text: String = sample().split_inclusive('\n').take(12).collect();
    for told in ["has no end", "was not complete"] {
        let file = scratch.write("recording", &text);
        let export = tracer(&["export", "--format", "recording", "--redact", &file]).exits(0);
        assert_one_warning(&export.stderr, &[told]);
        text = export.stdout;
    }
    assert_one_warning(&warnings(&text, &[]), &["was not complete"]);
}

#[test]
fn a_cut_after_the_period_is_not_mentioned() {
    let text = fs::read_to_string(root().join("tracer/tests/formats/2.jsonl")).unwrap();
    let later = fs::read_to_string(recording("orphan")).unwrap();
    let mut runs = [text, later];
    runs.sort_by_key(|run| json_lines(run)[0]["started"].to_string());
    let second = json_lines(&runs[1])[0]["started"].clone();
    let joined = runs.concat();
    let cut = without_line(&joined, joined.lines().count() - 1);
    assert_eq!(warnings(&cut, &["--until", "0s"]), "");
    assert_one_warning(
        &warnings(&cut, &["--since", second.as_str().unwrap()]),
        &["has no end"],
    );
}

#[test]
#[ignore = "needs root"]
fn an_open_recording_lacks_nothing_until_its_recorder_dies() {
    let idle = Guarded::spawn(command("sleep").arg("600"));
    for options in [&[][..], &["--max-size", "1M", "--compress"]] {
        let mut watch = Watch::start(idle.pid(), options);
        let path = watch.recording.clone();
        let warnings = || tracer(&["deaths", &path]).exits(0).stderr;
        assert_eq!(warnings(), "");
        watch.child.signal(Signal::SIGKILL);
        watch.child.wait();
        assert_one_warning(&warnings(), &["has no end"]);
    }
}

#[test]
#[ignore = "needs root"]
fn a_period_is_told_its_unrecorded_parts() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    for _ in 0..2 {
        tracer(&["run", "--record", &directory, "--max-size", "1M", "true"]).exits(0);
    }
    let warnings = |args: &[&str]| tracer(&["deaths", &directory]).args(args).exits(0).stderr;
    assert_eq!(warnings(&[]), "");
    let all = warnings(&["--since", "yesterday", "--until", "1h"]);
    assert_eq!(all.lines().count(), 3, "{all}");
    assert_has(
        &all,
        &["begins only at", "Nothing was recorded from", "ends at"],
    );
}

#[test]
#[ignore = "needs root"]
fn a_start_that_has_rotated_away_matters_only_to_its_time() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    tracer(&["run", "--record", &directory, "--max-size", "1M", "--"])
        .args(["sh", "-c", "for _ in $(seq 700); do env true $0; done"])
        .arg("x".repeat(900))
        .exits(0);
    let warnings = |args: &[&str]| tracer(&["deaths", &directory]).args(args).exits(0).stderr;
    assert_one_warning(&warnings(&[]), &["rotated away"]);
    assert_one_warning(&warnings(&["--since", "yesterday"]), &["rotated away"]);
    assert_eq!(warnings(&["--since", "0s"]), "");

    let mut pieces = pieces_in(&directory);
    fs::remove_file(pieces.pop().unwrap()).unwrap();
    assert_one_warning(&warnings(&["--since", "0s"]), &["has no end"]);
    fs::remove_file(&pieces[1]).unwrap();
    assert_has(&warnings(&[]), &["the piece after it was removed"]);
}
