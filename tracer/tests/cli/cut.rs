//! `export --format recording`, and `--redact`.

use std::fs;

use serde_json::Value;

use crate::support::*;

fn cut(file: &str, args: &[&str], scratch: &Scratch) -> String {
    let ran = tracer(&[&["export", "--format", "recording", file], args].concat()).exits(0);
    assert_eq!(ran.stderr, "", "{file} {args:?}");
    scratch.write("cut", ran.stdout)
}

/// And the count of lost events.
fn messages(args: &[&str]) -> Vec<Value> {
    let ran = tracer(&[&["replay", "--json"], args].concat()).exits(0);
    let lines = json_lines(&ran.stdout);
    let messages = of_type(&lines, "finding")
        .into_iter()
        .map(|finding| &finding["message"]);
    messages
        .chain([&lines.last().unwrap()["lost"]])
        .cloned()
        .collect()
}

#[test]
fn every_sample_can_be_cut_to_its_finding_and_to_its_culprit() {
    let scratch = Scratch::new();
    for sample in ::samples::all().filter(|sample| !sample.is_innocent()) {
        let file = recording(sample.name);
        let file = file.to_str().unwrap();
        let lines = tracer(&["replay", "--json", file]).lines();
        let finding = of_type(&lines, "finding")[0];
        assert!(
            messages(&[&cut(file, &["--finding", "1"], &scratch)]).contains(&finding["message"]),
            "{file}"
        );
        let pid = finding["culprit"]["pid"]
            .as_u64()
            .or(finding["subjects"][0]["pid"].as_u64())
            .unwrap()
            .to_string();
        for narrowing in [
            ["--pid", &pid],
            ["--since", finding["time"].as_str().unwrap()],
        ] {
            assert_eq!(
                messages(&[&cut(file, &narrowing, &scratch)]),
                messages(&[file, narrowing[0], narrowing[1]]),
                "{file}"
            );
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_cut_leaves_out_other_processes_and_other_times() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    tracer(&[
        "run",
        "--record",
        &file,
        "--",
        "sh",
        "-c",
        "false; /bin/false early; sample orphan",
    ])
    .exits(0);
    let lines = tracer(&["replay", "--json", &file]).lines();
    let time = of_type(&lines, "finding")[0]["time"].as_str().unwrap();
    for narrowing in [["--finding", "orphan-hangup"], ["--since", time]] {
        let small = cut(&file, &narrowing, &scratch);
        assert_eq!(messages(&[&small]), messages(&[&file]));
        assert!(!fs::read_to_string(&small).unwrap().contains("\"early\""));
        crate::export::assert_valid(&tracer(&["replay", "--json", &small]).lines());
    }
    tracer(&["export", "--format", "recording", "--finding", "99", &file])
        .fails(2, &["no such finding"]);
}

#[test]
fn an_old_recording_can_be_cut() {
    let (scratch, old) = (Scratch::new(), root().join("tracer/tests/formats/1.jsonl"));
    let old = old.to_str().unwrap();
    assert_eq!(
        messages(&[&cut(old, &["--redact"], &scratch)]),
        messages(&[old])
    );
}

#[test]
#[ignore = "needs root"]
fn redaction_leaves_nothing_private_in_any_format() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let script = "hostname privatehost; tracer run --user daemon --record $0 -- sh -c 'ulimit \
                  -c 0; kill -SEGV $$' --token=hunter2";
    command("unshare")
        .args(["--uts", "sh", "-c", script, &file])
        .exits(139);
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
    for secret in ["hunter2", "privatehost", "daemon", boot.trim()] {
        assert!(fs::read_to_string(&file).unwrap().contains(secret));
        for format in ["recording", "json", "perfetto", "html", "junit"] {
            let redacted = tracer(&["export", "--redact", "--format", format, &file]).text();
            assert!(
                redacted.contains("SIGSEGV") && !redacted.contains(secret),
                "{secret} in {format}"
            );
        }
    }
}
