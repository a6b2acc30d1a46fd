//! `export`, the JSON Schema, and the recipes in the manual.

use std::{fs, sync::LazyLock};

use serde_json::Value;

use crate::support::*;

fn export(sample: &str, format: &str) -> Value {
    serde_json::from_str(
        &tracer(&["export", "--format", format])
            .arg(recording(sample))
            .text(),
    )
    .unwrap()
}

static SCHEMA: LazyLock<jsonschema::Validator> = LazyLock::new(|| {
    let published = fs::read_to_string(root().join("docs/schema.json")).unwrap();
    assert!(
        published == tracer(&["generate", "schema"]).text(),
        "run `cargo xtask docs`"
    );
    jsonschema::validator_for(&serde_json::from_str(&published).unwrap()).unwrap()
});

#[track_caller]
pub fn assert_valid(values: &[Value]) {
    values
        .iter()
        .for_each(|value| assert!(SCHEMA.is_valid(value), "{value}"));
}

#[test]
fn all_json_output_follows_the_published_schema() {
    for sample in ::samples::all().filter(|sample| !sample.is_innocent()) {
        for args in [
            &["replay", "--json"][..],
            &["tree", "--json", "--at", "30ms"],
            &["compare", "--json", "--rules", "sysv"],
        ] {
            assert_valid(&tracer(args).arg(recording(sample.name)).lines());
        }
        assert_valid(&[export(sample.name, "json")]);
    }
    assert!(!SCHEMA.is_valid(&serde_json::json!({"type": "finding", "kind": "hangup"})));
}

#[test]
fn the_document_has_each_process_with_its_fate() {
    let document = export("terminal_closes", "json");
    let named = |name: &str| {
        document["processes"]
            .as_array()
            .unwrap()
            .iter()
            .find(|process| process["comm"] == name)
            .unwrap()
    };
    let (job, shell) = (named("job"), named("shell"));
    assert_eq!(
        [
            &job["fate"],
            &job["signal"],
            &job["sender"]["comm"],
            &shell["fate"],
            &shell["origin"]
        ],
        ["killed", "SIGHUP", "shell", "exited", "terminal-closed"]
    );
    assert_eq!(job["groups"], serde_json::json!([shell["pid"], job["pid"]]));
    assert!(job["born"].as_str() < job["ended"].as_str());
    assert!(
        document["findings"]
            .as_array()
            .unwrap()
            .iter()
            .all(|finding| finding["host"] == "sample"
                && finding["boot_id"] == document["runs"][0]["boot_id"])
    );
}

#[test]
fn the_timeline_has_spans_arrows_and_markers() {
    let timeline = export("background_read", "perfetto");
    let records = timeline["traceEvents"].as_array().unwrap();
    let on_track = |name: &str| {
        let track = records
            .iter()
            .find(|record| record["name"] == "thread_name" && record["args"]["name"] == name)
            .unwrap();
        records
            .iter()
            .filter(|record| record["ph"] != "M" && record["tid"] == track["tid"])
            .collect::<Vec<_>>()
    };
    let spans: Vec<_> = on_track("compiler")
        .into_iter()
        .filter(|record| record["cat"] == "state")
        .collect();
    assert_eq!(
        spans.iter().map(|span| &span["name"]).collect::<Vec<_>>(),
        ["running", "stopped", "running", "zombie"]
    );
    assert!(spans.windows(2).all(|pair| pair[0]["ts"].as_i64().unwrap()
        + pair[0]["dur"].as_i64().unwrap()
        == pair[1]["ts"]));
    let arrival = on_track("compiler")
        .into_iter()
        .find(|record| record["name"] == "SIGTTIN")
        .unwrap();
    assert!(
        on_track("reader")
            .iter()
            .any(|record| record["flow_out"] == true && record["bind_id"] == arrival["bind_id"])
    );
    assert!(
        on_track("findings")
            .iter()
            .any(|record| record["name"] == "background-stop")
    );
    assert_has(
        on_track("pts/0 foreground")[0]["name"].as_str().unwrap(),
        &["(shell)"],
    );
}

#[test]
fn a_failed_export_leaves_the_old_file() {
    let scratch = Scratch::new();
    let (old, damaged) = (
        scratch.write("old", "keep"),
        scratch.write("damaged", "no recording"),
    );
    tracer(&["export", "--format", "json", "--output", &old])
        .arg(recording("orphan"))
        .fails(2, &["--force"]);
    tracer(&[
        "export", "--format", "json", "--force", "--output", &old, &damaged,
    ])
    .fails(2, &["not a recording"]);
    assert_eq!(fs::read_to_string(old).unwrap(), "keep");
}

/// Each command of the manual, and its output there.
fn recipes() -> Vec<(String, String)> {
    let manual = fs::read_to_string(root().join("docs/analysis.md")).unwrap();
    let split = |block: &str| {
        let recipe = block.split("```").next().unwrap();
        let mut breaks = recipe.match_indices('\n').map(|(index, _)| index);
        let end = breaks
            .find(|index| !recipe[index + 1..].starts_with(' '))
            .unwrap();
        (recipe[..end].to_owned(), recipe[end + 1..].to_owned())
    };
    let recipes: Vec<_> = manual.split("```console\n$ ").skip(1).map(split).collect();
    assert!(recipes.len() >= 4);
    recipes
}

fn cook(recipe: &str, scratch: &Scratch) -> String {
    command("sh")
        .args(["-ec", recipe])
        .current_dir(scratch.dir())
        .env("PYTHONPATH", root().join("target/python"))
        .text()
}

#[test]
#[ignore = "needs jq and DuckDB"]
fn the_recipes_give_what_the_manual_says() {
    let scratch = Scratch::new();
    fs::copy(recording("terminal_closes"), scratch.path("t.jsonl")).unwrap();
    fs::create_dir(scratch.path("hosts")).unwrap();
    for (host, sample) in [("one", "orphan"), ("two", "terminal_closes")] {
        let lines = tracer(&["replay", "--json"]).arg(recording(sample)).text();
        scratch.write(&format!("hosts/{host}.jsonl"), lines);
    }
    for (recipe, output) in recipes() {
        assert_eq!(cook(&recipe, &scratch), output);
    }
}

#[test]
#[ignore = "needs root, jq and DuckDB"]
fn the_recipes_find_what_comes_after_100_000_events() {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("hosts")).unwrap();
    let script = "for _ in $(seq 35000); do (:); done; sample terminal_closes";
    let args = [
        "run",
        "--buffer-size",
        "64M",
        "--record",
        "t.jsonl",
        "--",
        "sh",
        "-c",
        script,
    ];
    tracer(&args).current_dir(scratch.dir()).exits(0);
    let lines = tracer(&["replay", "--json", &scratch.path("t.jsonl")]).text();
    assert!(lines.lines().position(|line| line.contains("hangup")) > Some(100_000));
    scratch.write("hosts/one.jsonl", lines);
    for (recipe, _) in recipes() {
        let output = cook(&recipe, &scratch).to_lowercase();
        assert!(
            ["hangup", "sighup", "killed"]
                .iter()
                .any(|word| output.contains(word)),
            "{recipe}: {output}"
        );
    }
}

#[test]
fn every_flow_of_the_timeline_has_a_direction() {
    let timeline = export("head_without_pipefail", "perfetto");
    let signals: Vec<_> = timeline["traceEvents"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|record| record["cat"] == "signal")
        .collect();
    assert!(signals.iter().any(|record| record["name"] == "SIGPIPE"));
    for record in signals {
        assert_eq!(
            record["bind_id"].is_string(),
            record["flow_in"] == true || record["flow_out"] == true
        );
    }
}
