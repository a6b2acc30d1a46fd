//! Every sample gives the findings that it declares: from its recording, and live.

use std::fs;

use ::samples::Sample;
use serde_json::Value;

use crate::support::*;

fn expected(sample: &Sample) -> Vec<String> {
    let mut expected: Vec<_> = sample
        .expected
        .iter()
        .map(|finding| finding.to_string())
        .collect();
    expected.sort();
    expected
}

/// A look-alike must say whether its rule judged it routine, or never fired.
fn found(sample: &Sample, lines: &[Value]) -> Vec<String> {
    let mut found = briefs(lines);
    let over = of_type(lines, "rename")
        .into_iter()
        .find(|event| event["process"]["comm"] == ::samples::SWEEPER);
    for finding in of_type(lines, "finding") {
        let in_time = finding["time"].as_str() < over.unwrap()["time"].as_str();
        if finding["routine"] == true && finding["kind"] == sample.kind && in_time {
            found.push(brief(finding).replacen("info", "routine", 1));
        }
    }
    found.sort();
    found
}

fn kinds() -> Vec<String> {
    // These are about the command of `run` itself, so `account.rs` and `timeouts.rs` stage them.
    let of_the_command = ["cancelled", "left-detached", "timed-out"];
    tracer(&["explain"])
        .text()
        .lines()
        .map(|line| line.split(' ').next().unwrap().to_owned())
        .filter(|kind| !of_the_command.contains(&kind.as_str()))
        .collect()
}

#[test]
fn every_kind_has_a_sample_and_an_innocent_look_alike() {
    for kind in kinds() {
        let innocence: Vec<_> = ::samples::all()
            .filter(|sample| sample.kind == kind)
            .map(Sample::is_innocent)
            .collect();
        assert!(
            innocence.contains(&true) && innocence.contains(&false),
            "{kind}"
        );
    }
}

#[test]
fn recordings_give_their_findings_and_their_text() {
    for sample in ::samples::all() {
        let file = recording(sample.name);
        assert_eq!(
            found(sample, &tracer(&["replay", "--json"]).arg(&file).lines()),
            expected(sample),
            "{}",
            sample.name
        );
        let ran = tracer(&["replay"]).arg(&file).exits(0);
        assert_eq!(
            ran.stdout,
            fs::read_to_string(file.with_extension("txt")).unwrap(),
            "{}",
            sample.name
        );
        assert_eq!(ran.stderr, "");
    }
}

#[test]
fn evidence_names_events_of_the_trace() {
    for sample in ::samples::all() {
        let lines = tracer(&["replay", "--json"])
            .arg(recording(sample.name))
            .lines();
        for finding in of_type(&lines, "finding") {
            let evidence = finding["evidence"].as_array().unwrap();
            let times: Vec<_> = lines
                .iter()
                .filter(|line| evidence.contains(&line["seq"]))
                .map(|event| &event["time"])
                .collect();
            assert_eq!(times.len(), evidence.len(), "{finding}");
            assert!(times.contains(&&finding["time"]), "{finding}");
        }
    }
}

/// For each start, the lines dated from it up to the next.
fn split_at_starts(lines: &[Value], starts: &[&Value]) -> Vec<Vec<Value>> {
    let mut parts = vec![Vec::new(); starts.len()];
    for line in lines {
        let time = line["time"].as_str();
        let started = starts.partition_point(|start| start["time"].as_str() <= time);
        if let Some(index) = started.checked_sub(1) {
            parts[index].push(line.clone());
        }
    }
    parts
}

/// One tracer sees them all in turn, since starting it is slow on an emulated machine.
fn check_live(samples: impl Iterator<Item = &'static Sample>) {
    let (samples, scratch): (Vec<_>, _) = (samples.collect(), Scratch::new());
    let (file, script) = (
        scratch.path("recording"),
        "for name; do sample $name 2>&1 || exit; done",
    );
    let mut run = tracer(&[
        "run", "--json", "--record", &file, "--", "sh", "-c", script, "sh",
    ]);
    let live = run
        .args(samples.iter().map(|sample| sample.name))
        .exits(0)
        .stderr;
    let replayed = tracer(&["replay", "--json", &file]).text();
    for (live, replayed) in live.lines().zip(replayed.lines()) {
        assert_eq!(live, replayed);
    }
    assert_eq!(live.len(), replayed.len());
    let lines = json_lines(&live);
    let execs = of_type(&lines, "exec");
    let start = |sample: &&Sample| {
        *execs
            .iter()
            .find(|exec| exec["args"][1] == sample.name)
            .unwrap()
    };
    let starts: Vec<_> = samples.iter().map(start).collect();
    let mut wrong = Vec::new();
    for (index, own) in split_at_starts(&lines, &starts).iter().enumerate() {
        let sample = samples[index];
        if found(sample, own) != expected(sample) {
            let pid = starts[index]["process"]["pid"].to_string();
            wrong.push(format!(
                "{}: {:?}\n{}",
                sample.name,
                found(sample, own),
                tracer(&["replay", "--events", "--pid", &pid, &file]).text()
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
#[ignore = "needs root"]
fn faults_are_found_live() {
    check_live(::samples::all().filter(|sample| !sample.is_innocent()));
}

#[test]
#[ignore = "needs root"]
fn look_alikes_are_spared_live() {
    check_live(::samples::all().filter(|sample| sample.is_innocent()));
}

/// The first of the cures in the hint of a sample's own finding.
fn first_cure(sample: &Sample) -> String {
    let lines = tracer(&["replay", "--json"])
        .arg(recording(sample.name))
        .lines();
    let own = of_type(&lines, "finding")
        .into_iter()
        .find(|finding| finding["kind"] == sample.kind && finding["routine"] == false);
    let hint = own.unwrap()["hint"].as_str().unwrap();
    let ends = ["; or ", ". ", ", or "].map(|separator| hint.find(separator).unwrap_or(hint.len()));
    hint[..ends.into_iter().min().unwrap()].to_owned()
}

fn check_cure(sample: &Sample) -> Result<(), String> {
    let ran = tracer(&[
        "run",
        "--json",
        "--",
        "sample",
        sample.name,
        ::samples::CURED,
    ])
    .ran();
    let (applied, hinted) = (ran.stdout.trim(), first_cure(sample));
    if !ran.status.success() {
        return Err(format!(
            "{}: the trouble stays:\n{}",
            sample.name, ran.stderr
        ));
    }
    if applied.is_empty() || !hinted.contains(applied) {
        return Err(format!(
            "{}: it applies {applied:?}, and the hint says {hinted:?}",
            sample.name
        ));
    }
    match briefs(&json_lines(&ran.stderr))
        .into_iter()
        .find(|finding| finding.contains(sample.kind))
    {
        Some(finding) => Err(format!("{}: still {finding}", sample.name)),
        None => Ok(()),
    }
}

#[test]
#[ignore = "needs root"]
fn the_first_cure_of_each_fault_works() {
    let faults: Vec<_> = ::samples::all()
        .filter(|sample| !sample.is_innocent())
        .collect();
    let failures: Vec<_> = std::thread::scope(|scope| {
        let check_all = |share: &[&Sample]| {
            share
                .iter()
                .filter_map(|sample| check_cure(sample).err())
                .collect::<Vec<_>>()
        };
        let workers: Vec<_> = faults
            .chunks(faults.len().div_ceil(3))
            .map(|share| scope.spawn(move || check_all(share)))
            .collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap())
            .collect()
    });
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
