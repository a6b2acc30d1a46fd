//! Names and arguments stay text.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

use serde_json::Value;

use crate::support::*;

pub const NAME: &[u8] = b"\x1b[2J\n\xc2\x9b\xe2\x80\xae\xff\"\\";

/// Reverses the escape for raw bytes that docs/json.md describes.
fn bytes(text: &Value) -> Vec<u8> {
    let raw = |character: char| match u32::from(character) {
        code @ 0xf780..=0xf7ff => vec![code as u8],
        _ => character.to_string().into_bytes(),
    };
    text.as_str().unwrap().chars().flat_map(raw).collect()
}

#[track_caller]
pub fn assert_inert(output: &str) {
    assert!(
        !output.contains(['\x1b', '\u{9b}', '\u{202e}', '\r']) && !output.contains("[2J\n"),
        "{output:?}"
    );
}

#[test]
#[ignore = "needs root"]
fn hostile_names_are_harmless_in_text_and_whole_in_json() {
    let scratch = Scratch::new();
    let (program, file) = (
        scratch.dir().join(OsStr::from_bytes(NAME)),
        scratch.path("recording"),
    );
    std::os::unix::fs::symlink(
        command("sh").args(["-c", "command -v dash"]).text().trim(),
        &program,
    )
    .unwrap();
    let mut run = tracer(&["run", "--events", "--record", &file, "--"]);
    let live = run
        .arg(&program)
        .args(["-c", "kill -TERM -$$ 2>&-; true"])
        .arg(OsStr::from_bytes(NAME))
        .exits(0)
        .stderr;
    let lines = tracer(&["replay", "--json", &file]).lines();
    let exec = of_type(&lines, "exec")[0];
    assert_eq!(
        [bytes(&exec["process"]["comm"]), bytes(&exec["args"][3])],
        [NAME, NAME]
    );
    assert_eq!(
        bytes(&of_type(&lines, "finding")[0]["culprit"]["comm"]),
        NAME
    );
    let (pid, time) = (
        exec["process"]["pid"].to_string(),
        exec["time"].as_str().unwrap(),
    );
    for text in [
        live,
        tracer(&["tree", &file, "--at", time]).text(),
        tracer(&["why", &pid, &file]).text(),
    ] {
        assert_inert(&text);
        assert!(text.contains(r"\x1b[2J\n\u{9b}\u{202e}\xff"), "{text}");
    }
    for args in [
        &["replay", "--json"][..],
        &["tree", "--json", "--at", time],
        &["export", "--format", "json"],
        &["export", "--format", "perfetto"],
    ] {
        assert_inert(&tracer(args).arg(&file).text());
    }
    assert_inert(
        &tracer(&["replay"])
            .arg(program.with_extension("missing"))
            .exits(2)
            .stderr,
    );
}
