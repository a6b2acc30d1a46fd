//! Recordings as users bring them, and as they should not be.

use std::{fs, io::Write};

use serde_json::{Value, json};

use crate::support::*;

fn clean() -> String {
    fs::read_to_string(recording("terminal_closes")).unwrap()
}

fn replay(bytes: impl AsRef<[u8]>) -> Ran {
    tracer(&[
        "replay",
        "--json",
        &Scratch::new().write("recording", bytes),
    ])
    .ran()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder
        .write_all(bytes)
        .and_then(|()| encoder.finish())
        .unwrap()
}

fn edited(edit: impl Fn(usize, &mut Value)) -> String {
    let mut lines = json_lines(&clean());
    lines
        .iter_mut()
        .enumerate()
        .for_each(|(index, line)| edit(index, line));
    lines.iter().map(|line| format!("{line}\n")).collect()
}

#[test]
fn every_form_gives_the_same_result() {
    let (text, path) = (clean(), recording("terminal_closes"));
    let expected = replay(&text).stdout;
    let jq = |args: &[&str]| command("jq").args(args).arg(&path).text().into_bytes();
    let marked = format!("\u{feff}{text}");
    let forms = [
        ("CRLF", text.replace('\n', "\r\n").into_bytes()),
        ("no final newline", text.trim_end().into()),
        ("byte-order mark", marked.clone().into_bytes()),
        (
            "UTF-16LE",
            utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        ),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(&text, u16::to_le_bytes)),
        (
            "blank lines",
            format!("\n \n{}", text.replace('\n', "\n\t\n\n")).into_bytes(),
        ),
        ("jq", jq(&["."])),
        ("jq with sorted keys", jq(&["-S", "-c", "."])),
        ("jq array", jq(&["-s", "--tab", "."])),
        ("gzip", gzip(text.as_bytes())),
        ("gzip of UTF-16", gzip(&utf16(&marked, u16::to_le_bytes))),
        ("zstd", zstd::encode_all(text.as_bytes(), 3).unwrap()),
        ("saved output", expected.clone().into_bytes()),
    ];
    for (name, bytes) in forms {
        let ran = replay(bytes);
        assert_eq!(
            (&ran.stdout, ran.stderr.as_str()),
            (&expected, ""),
            "{name}"
        );
    }
    assert_eq!(
        tracer(&["replay", "--json", "-"])
            .stdin(fs::File::open(path).unwrap())
            .text(),
        expected
    );
}

#[test]
fn unknown_fields_and_types_are_passed_over_with_a_note() {
    let mut text = edited(|_, line| line["colour"] = json!({"deep": [1]}));
    text.insert_str(text.find('\n').unwrap() + 1, "{\"type\":\"weather\"}\n");
    let ran = replay(text);
    assert_eq!(ran.stdout, replay(clean()).stdout);
    assert_has(
        &ran.stderr,
        &["unknown field `colour`", "unknown event type `weather`"],
    );
    assert_eq!(ran.stderr.lines().count(), 2);
}

#[track_caller]
fn refused(bytes: impl AsRef<[u8]>, parts: &[&str]) {
    let scratch = Scratch::new();
    // 200 MB of address space is far less than any of the bombs below holds.
    let capped = format!(
        "ulimit -v 200000; exec tracer replay {}",
        scratch.write("recording", bytes)
    );
    command("sh")
        .args(["-c", &capped])
        .env("MALLOC_ARENA_MAX", "1")
        .fails(2, parts);
}

#[test]
fn what_cannot_be_read_is_named() {
    refused("", &["not a recording", "empty"]);
    refused(clean().replace('\n', "\r"), &["bare CR"]);
    refused("hello\n", &["not a recording", "line 1"]);
    refused(b"\x7fELF\x02\x01\0\0\xff\n", &["not a recording"]);
    refused(
        clean().split_once('\n').unwrap().1,
        &["does not begin with a header"],
    );
    refused(
        clean().replacen("\"format\":2", "\"format\":99,\"host\":[]", 1),
        &["format version 99", "upgrade"],
    );
    refused(
        edited(|index, line| _ = (index == 6).then(|| line["process"]["pid"] = "x".into())),
        &["line 7 is damaged", "invalid type"],
    );
    refused(
        clean().replacen("\"seq\":6,", "\"seq\":6\n", 1),
        &["line 7 is damaged"],
    );
    let mut damaged = gzip(clean().as_bytes());
    damaged[40..60].fill(0xff);
    refused(damaged, &["recording"]);
    tracer(&["replay", "/nonesuch"]).fails(2, &["cannot open /nonesuch", "No such file"]);
    tracer(&["replay", &Scratch::new().path("")]).fails(2, &["directory"]);
}

#[test]
fn limits_are_met_quickly_and_in_little_memory() {
    let header = clean().split_inclusive('\n').next().unwrap().to_owned();
    // Each is a gigabyte when decompressed.
    let bomb = |start: &str, filler: &str| {
        let frame = |text: String| zstd::encode_all(text.as_bytes(), 1).unwrap();
        [
            frame(format!("{header}{start}")),
            frame(filler.repeat((1 << 20) / filler.len())).repeat(1024),
        ]
        .concat()
    };
    refused(bomb("{\"type\":\"", "x"), &["line 2", "limit of 1 MiB"]);
    refused(bomb("{\n", "\"key\": 1,\n"), &["line 2", "limit of 1 MiB"]);
    refused(bomb("", "\n"), &["limit of 1 MiB"]);
    refused(
        format!(
            "{header}{{\"type\":\"tick\",\"deep\":{}\n",
            "[".repeat(100_000)
        ),
        &["line 2", "limit of 32"],
    );
}

#[test]
fn a_file_cut_anywhere_replays_up_to_there() {
    let text = clean();
    let findings_end = text.rfind("\"type\":\"exit\"").unwrap();
    for ran in [
        replay(&text[..findings_end]),
        replay(&text[..text.len() - 9]),
        replay(gzip(text.as_bytes()).split_last_chunk::<20>().unwrap().0),
    ] {
        assert!(
            ran.status.success() && ran.stdout.contains("terminal-closed"),
            "{}",
            ran.stderr
        );
        assert_has(&ran.stderr, &["warning", "last moments may be missing"]);
    }
}

#[test]
fn a_removed_line_shows_as_a_gap() {
    let text: String = clean()
        .split_inclusive('\n')
        .enumerate()
        .filter(|(index, _)| *index != 6)
        .map(|(_, line)| line)
        .collect();
    let lines = json_lines(&replay(text).stdout);
    assert_eq!(lines.last().unwrap()["lost"], 1);
    assert!(
        of_type(&lines, "finding")
            .iter()
            .all(|finding| finding["incomplete"] == true)
    );
}

#[test]
fn impossible_contents_cause_no_panic_and_no_hang() {
    let set = |line: &mut Value, name: &str, value: Value| {
        _ = line.get_mut("process").map(|process| process[name] = value)
    };
    let cycles = edited(|index, line| {
        let pid = line["process"]["pid"].clone();
        set(
            line,
            "ppid",
            if index % 2 == 0 {
                pid.clone()
            } else {
                10.into()
            },
        );
        _ = line.get_mut("creator").map(|creator| *creator = pid);
    });
    let backwards = edited(|index, line| {
        _ = line
            .get_mut("time")
            .map(|time| *time = format!("{}-01-01T00:00:00Z", 9000 - index).into())
    });
    let one_group = edited(|index, line| set(line, "sid", (index % 3).into()));
    assert_has(&replay(&backwards).stderr, &["time runs backwards"]);
    for text in [cycles, backwards, one_group] {
        let scratch = Scratch::new();
        let file = scratch.write("recording", text);
        for args in [
            &["replay", "--events", &file][..],
            &["tree", &file],
            &["why", "shell", &file],
            &["replay", "--pid", "10", &file],
        ] {
            assert!(
                matches!(tracer(args).ran().status.code(), Some(0 | 2)),
                "{args:?}"
            );
        }
    }
}

/// These files are never renewed: every release must read each format that one before it wrote.
#[test]
fn every_released_format_opens_whole() {
    let kinds = [
        "background-stop",
        "hangup",
        "orphan-hangup",
        "terminal-io-error",
        "background-spin",
    ];
    for version in 1..=u64::from(tracer_core::event::header::FORMAT) {
        let file = root().join(format!("tracer/tests/formats/{version}.jsonl"));
        let ran = tracer(&["replay", "--json"]).arg(&file).exits(0);
        assert_eq!(ran.stderr, "");
        let (written, read) = (
            json_lines(&fs::read_to_string(file).unwrap()),
            json_lines(&ran.stdout),
        );
        let events = |lines: &[Value]| {
            lines
                .iter()
                .filter(|line| line.get("seq").is_some())
                .cloned()
                .collect::<Vec<_>>()
        };
        assert_eq!(
            (&written[0]["format"], events(&written)),
            (&version.into(), events(&read))
        );
        assert!(kinds.iter().all(|kind| {
            of_type(&read, "finding")
                .iter()
                .any(|finding| finding["kind"] == *kind)
        }));
    }
}

/// The first release recorded `sleep 9 & kill $!; wait; sleep 9 & kill 0` on Linux 7.3, and blamed
/// the kernel.
#[test]
fn an_old_recording_regains_its_senders() {
    let file = root().join("tracer/tests/formats/1-on-linux-7.3.jsonl");
    let (written, read) = (
        json_lines(&fs::read_to_string(&file).unwrap()),
        tracer(&["replay", "--json"]).arg(file).lines(),
    );
    assert!(
        of_type(&written, "signal")
            .iter()
            .all(|signal| signal["origin"] == "kernel")
    );
    assert_eq!(of_type(&read, "signal").len(), 3);
    for signal in of_type(&read, "signal") {
        assert_eq!(
            (&signal["origin"], &signal["sender"]["comm"]),
            (&"process".into(), &"sh".into())
        );
    }
    assert_eq!(
        read.iter().filter(|line| line.get("seq").is_some()).count(),
        written.len() - 1
    );
}

#[test]
fn a_piece_cut_anywhere_earns_one_note_and_spoils_no_other() {
    let runs = [
        ("background_read", "background-stop"),
        ("terminal_closes", "hangup"),
        ("orphan", "orphan-hangup"),
    ];
    type Pack = fn(&[u8]) -> Vec<u8>;
    let packings: [Pack; 3] = [<[u8]>::to_vec, gzip, |bytes| {
        zstd::encode_all(bytes, 1).unwrap()
    }];
    for pack in packings {
        let pieces = runs.map(|(sample, _)| pack(&fs::read(recording(sample)).unwrap()));
        let name = |index: usize| format!("piece-{}.jsonl", index + 1);
        for (cut, whole) in pieces.iter().enumerate() {
            for length in [0, 1, 3, 4, 20, 100, 450, whole.len() / 2, whole.len() - 30] {
                let scratch = Scratch::new();
                for (index, piece) in pieces.iter().enumerate() {
                    scratch.write(
                        &name(index),
                        if index == cut {
                            &piece[..length]
                        } else {
                            piece
                        },
                    );
                }
                let ran = tracer(&["replay", "--json", &scratch.path("")]).exits(0);
                assert_eq!(ran.stderr.lines().count(), 1, "{length}: {}", ran.stderr);
                assert_has(&ran.stderr, &[&name(cut), "cut short"]);
                let lines = json_lines(&ran.stdout);
                for (index, (_, kind)) in runs.iter().enumerate() {
                    let found = of_type(&lines, "finding")
                        .iter()
                        .any(|finding| finding["kind"] == *kind);
                    assert!(
                        found || index == cut,
                        "{kind} is missing with {length} bytes of piece {cut}"
                    );
                }
            }
        }
    }
}

#[test]
fn zeros_after_a_power_cut_are_a_cut() {
    let text = clean();
    let ran = replay([&text.as_bytes()[..text.len() - 9], &[0; 4096]].concat());
    assert!(
        ran.status.success() && ran.stdout.contains("terminal-closed"),
        "{}",
        ran.stderr
    );
    assert_has(&ran.stderr, &["has no end"]);
}

#[test]
fn a_lone_file_cut_in_its_first_block_is_named_as_cut() {
    refused(
        &zstd::encode_all(clean().as_bytes(), 1).unwrap()[..20],
        &["cut short"],
    );
}
