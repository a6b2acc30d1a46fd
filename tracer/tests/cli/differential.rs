//! The kernel as oracle: after each round of random job control, the model equals `/proc`.
//!
//! `TRACER_TEST_OPERATIONS` and `TRACER_TEST_SEED` choose a longer or another run.

use std::fs;

use serde_json::Value;

use crate::support::*;

const PER_SEED: u64 = 400;
const RECORDING: &str = "recording.jsonl.zst";
const MOMENTS: &str = "proc.jsonl.zst";

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

fn time(micros: &Value) -> String {
    format!(
        "{:.6}",
        jiff::Timestamp::from_microsecond(micros.as_i64().unwrap()).unwrap()
    )
}

fn tree_faults(file: &str, moment: &Value) -> Vec<String> {
    let mut rows =
        tree_rows(&tracer(&["tree", file, "--json", "--at", &time(&moment["at"])]).lines()[0]);
    // The director is in a session outside the namespace.
    rows.retain(|row| row["sid"] != 0);
    let real = moment["processes"].as_array().unwrap();
    let extra = rows
        .iter()
        .filter(|row| !real.iter().any(|real| real["pid"] == row["pid"]))
        .map(|row| format!("{row} is gone"));
    let wrong = real.iter().filter_map(|real| {
        let row = rows
            .iter()
            .find(|row| row["pid"] == real["pid"])
            .unwrap_or(&Value::Null);
        real.as_object()
            .unwrap()
            .iter()
            .any(|(name, value)| row[name] != *value)
            .then(|| format!("{row} should be {real}"))
    });
    extra.chain(wrong).collect()
}

/// Compares the SIGHUPs that reached the puppets with those that the findings rest on.
fn hangup_faults(lines: &[Value], since: &str, moment: &Value) -> Vec<String> {
    let until = time(&moment["at"]);
    let in_round = |line: &&Value| {
        line["time"]
            .as_str()
            .is_some_and(|time| since < time && time <= &*until)
    };
    let sent: Vec<_> = lines
        .iter()
        .filter(in_round)
        .filter(|line| line["type"] == "signal" && line["signal"] == "SIGHUP")
        .collect();
    let findings: Vec<_> = lines
        .iter()
        .filter(in_round)
        .filter(|line| line["type"] == "finding" && line["kind"] == "orphan-hangup")
        .collect();
    let fault = |watched: &Value| {
        let (pid, got) = (&watched[0], watched[1] == true);
        let real = moment["processes"]
            .as_array()
            .unwrap()
            .iter()
            .find(|real| real["pid"] == *pid)
            .unwrap();
        // Only a leader can gain another terminal in the same round.
        let lost_terminal = real["tty"].is_null() || real["sid"] == *pid;
        let mut sent = sent
            .iter()
            .filter(|signal| signal["process"]["pid"] == *pid);
        let reported = |signal: &&Value| {
            findings.iter().any(|finding| {
                finding["evidence"]
                    .as_array()
                    .unwrap()
                    .contains(&signal["seq"])
            })
        };
        let explained = sent.any(|signal| {
            if signal["origin"] == "orphaned-group" {
                reported(signal)
            } else {
                lost_terminal
            }
        });
        (got != explained).then(|| format!("{pid} got SIGHUP: {got}; the tracer says: {explained}"))
    };
    moment["watched"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(fault)
        .collect()
}

/// Compares a recording with what `random` printed. Returns the number of orphan hangups, or the
/// first mismatch.
fn compare(file: &str, moments: &[Value]) -> Result<usize, String> {
    let lines = tracer(&["replay", "--json", file]).lines();
    let mut since = String::new();
    for moment in moments {
        let faults = [
            tree_faults(file, moment),
            hangup_faults(&lines, &since, moment),
        ]
        .concat();
        let until = time(&moment["at"]);
        if !faults.is_empty() {
            let round = lines.iter().filter(|line| {
                line["time"]
                    .as_str()
                    .is_some_and(|time| *since < *time && *time <= *until)
            });
            return Err(format!(
                "{faults:#?}\n{}",
                round.map(|line| format!("{line}\n")).collect::<String>()
            ));
        }
        since = until;
    }
    Ok(of_type(&lines, "finding")
        .iter()
        .filter(|finding| finding["kind"] == "orphan-hangup")
        .count())
}

#[test]
#[ignore = "needs root"]
fn the_model_equals_proc() {
    let (first, operations) = (
        setting("TRACER_TEST_SEED", 1),
        setting("TRACER_TEST_OPERATIONS", 3 * PER_SEED),
    );
    let (mut points, mut hangups, mut failed) = (0, 0, 0);
    for seed in first..first + operations.div_ceil(PER_SEED) {
        let scratch = Scratch::new();
        let (file, count) = (scratch.path(RECORDING), PER_SEED.min(operations));
        // In a pid namespace, a stale pid in a puppet's order cannot name anybody else's process.
        let script = format!(
            "hostname sample && tracer run --hooks {} --record {file} -- random {seed} {count} \
             || exit",
            hooks()
        );
        let printed = command("unshare")
            .args([
                "--pid",
                "--fork",
                "--mount-proc",
                "--uts",
                "sh",
                "-c",
                &script,
            ])
            .text();
        let moments = json_lines(&printed);
        match compare(&file, &moments) {
            Ok(count) => (points, hangups) = (points + moments.len(), hangups + count),
            Err(mismatch) => {
                scratch.write(MOMENTS, zstd::encode_all(printed.as_bytes(), 19).unwrap());
                eprintln!(
                    "seed {seed}, kept in {}: {mismatch}",
                    scratch.keep().display()
                );
                failed += 1;
            }
        }
    }
    eprintln!("{operations} operations, {points} comparisons, {hangups} orphan hangups");
    assert_eq!(failed, 0, "runs with a mismatch");
    assert!(
        hangups > 0 || operations < 3 * PER_SEED,
        "no orphan hangup was tried"
    );
}

/// A seed seldom repeats a race, so the runs that met one are kept.
#[test]
fn kept_races_replay_as_the_kernel_had_them() {
    let races: Vec<_> = fs::read_dir(root().join("tracer/tests/races"))
        .unwrap()
        .map(|race| race.unwrap().path())
        .collect();
    for race in &races {
        let printed = zstd::decode_all(fs::File::open(race.join(MOMENTS)).unwrap()).unwrap();
        let result = compare(
            race.join(RECORDING).to_str().unwrap(),
            &json_lines(str::from_utf8(&printed).unwrap()),
        );
        assert!(
            result.is_ok(),
            "{}: {}",
            race.display(),
            result.unwrap_err()
        );
    }
    assert!(!races.is_empty());
}
