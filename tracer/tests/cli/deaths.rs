//! `deaths`, periods, and questions in people's own words.

use std::fs;

use serde_json::Value;

use crate::support::*;

fn deaths(args: &[&str]) -> Vec<Value> {
    let lines = tracer(&[&["deaths", "--json"], args].concat()).lines();
    crate::export::assert_valid(&lines);
    lines
}

fn sample(name: &str) -> String {
    recording(name).to_str().unwrap().to_owned()
}

#[test]
fn each_death_has_its_cause() {
    let file = sample("head_without_pipefail");
    assert_has(
        &tracer(&["deaths", &file]).text(),
        &["died of SIGPIPE", "whose reader, head", "root"],
    );
    let first = &deaths(&[&file, "--killed"])[0];
    assert_eq!(
        [&first["comm"], &first["signal"], &first["user"]],
        ["seq", "SIGPIPE", "root"]
    );
}

#[test]
fn a_period_includes_both_its_ends_and_nothing_else() {
    let file = sample("terminal_closes");
    let all = deaths(&[&file]);
    let time = all[0]["time"].as_str().unwrap();
    assert!(all.len() > 1);
    assert_eq!(deaths(&[&file, "--since", time, "--until", time]), all[..1]);
    assert_eq!(
        deaths(&[&file, "--since", all[1]["time"].as_str().unwrap()]),
        all[1..]
    );
    assert_eq!(
        deaths(&[&file, "--since", &time[11..26], "--until", &time[11..26]]),
        all[..1]
    );
    assert_has(
        &tracer(&["deaths", &file, "--since", "1h"]).exits(0).stderr,
        &["the recording ends at"],
    );
    tracer(&["deaths", &file, "--since", "2s", "--until", "1s"]).fails(2, &["after --until"]);
    assert!(briefs(&tracer(&["replay", "--json", &file, "--until", "0s"]).lines()).is_empty());
}

#[test]
fn values_are_taken_as_people_type_them() {
    let file = sample("background_read");
    let plain = tracer(&[
        "replay",
        &file,
        "--uid",
        "0",
        "--tty",
        "pts/0",
        "--min-severity",
        "warning",
    ])
    .text();
    assert_has(&plain, &["background-stop"]);
    for tty in ["0", "PTS/0"] {
        assert_eq!(
            tracer(&[
                "replay",
                &file,
                "--uid",
                "root",
                "--tty",
                tty,
                "--min-severity",
                "WARNING"
            ])
            .text(),
            plain
        );
    }
    assert_has(
        &tracer(&["replay", &file, "--ignore", "Background-Stop"]).text(),
        &["0 findings"],
    );
    let pid =
        |name| tracer(&["why", name, &file, "--json"]).lines()[0]["process"]["pid"].to_string();
    let (one, other) = (pid("reader"), pid("COMPILER"));
    let stories = tracer(&["why", &one, &other, &file, "--json"]).lines();
    crate::export::assert_valid(&stories);
    assert_eq!(stories.len(), 2);
    let lines = tracer(&[
        "replay",
        &file,
        "--json",
        "--pid",
        &format!("{one},{other}"),
    ])
    .lines();
    assert_eq!(of_type(&lines, "exit").len(), 2);
    crate::export::assert_valid(&lines);
}

#[test]
fn explain_takes_signals_statuses_and_messages() {
    for (words, told) in [
        ("SIGTTIN", "background-stop"),
        ("ttou", "background-stop"),
        ("143", "SIGTERM"),
        ("exit 137", "out-of-memory"),
        ("tty input", "background-stop"),
        ("Hangup", "SIGHUP"),
    ] {
        assert_has(&tracer(&["explain", words]).text(), &[told]);
    }
}

#[test]
#[ignore = "needs root"]
fn a_script_is_found_in_a_night_whose_start_has_rotated_away() {
    let scratch = Scratch::new();
    scratch.write("nightly.sh", "sleep 600");
    let script = "sh nightly.sh --token & pad=$(printf %1500s x); for _ in $(seq 1200); do \
                  /bin/true \"$pad\"; done; kill -KILL $(cat /proc/$!/task/$!/children) $!; wait";
    scratch.write("night", script);
    tracer(&[
        "run",
        "--record",
        "night.d",
        "--max-size",
        "1M",
        "--",
        "sh",
        "night",
    ])
    .current_dir(scratch.dir())
    .exits(0);
    let night = scratch.path("night.d");
    assert!(!fs::exists(format!("{night}/piece-00000001.jsonl")).unwrap());
    let story = tracer(&["why", "nightly.sh", &night]).text();
    assert_has(&story, &["sh nightly.sh --token, started by night"]);
    assert_eq!(tracer(&["why", "nightly.sh --tok", &night]).text(), story);
    for flags in ["-cf", "-czf"] {
        command("tar")
            .args([flags, "night.tar", "night.d"])
            .current_dir(scratch.dir())
            .exits(0);
        assert_eq!(
            tracer(&["why", "nightly.sh", &scratch.path("night.tar")]).text(),
            story
        );
        assert_eq!(
            tracer(&["why", "nightly.sh", "-"])
                .stdin(fs::File::open(scratch.path("night.tar")).unwrap())
                .text(),
            story
        );
    }
    let as_recorder = "mount -t tmpfs none /var/log && cp -r $0 /var/log/tracer && tracer \
                       deaths && tracer why nightly.sh";
    let ran = command("unshare")
        .args([
            "--pid",
            "--fork",
            "--mount-proc",
            "sh",
            "-c",
            as_recorder,
            &night,
        ])
        .exits(0);
    assert!(ran.stdout.ends_with(&story) && ran.stdout.contains("SIGKILL"));
    assert_eq!(
        ran.stderr
            .matches("flight recorder in /var/log/tracer")
            .count(),
        2
    );
}

#[test]
#[ignore = "needs root"]
fn only_the_pieces_of_a_period_are_read() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    for _ in 0..3 {
        tracer(&[
            "run",
            "--record",
            &directory,
            "--max-size",
            "1.5G",
            "--",
            "false",
        ])
        .exits(1);
    }
    let all = deaths(&[&directory]);
    let time = all[0]["time"].as_str().unwrap();
    // Moves the last run to a later year, and damages it.
    let last = format!("{directory}/piece-00000003.jsonl");
    fs::write(
        &last,
        fs::read_to_string(&last)
            .unwrap()
            .replace(&format!("\"{}-", &time[..4]), "\"2999-")
            + "damage\n",
    )
    .unwrap();
    let warnings = |args: &[&str]| tracer(&["deaths", &directory]).args(args).exits(0).stderr;
    assert_has(&warnings(&[]), &["piece-00000003.jsonl is damaged"]);
    assert!(!warnings(&["--until", "now"]).contains("damaged"));
    assert_eq!(
        of_type(&deaths(&[&directory, "--until", "now"]), "death").len(),
        2
    );
}
