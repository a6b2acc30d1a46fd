//! The recorder keeps recording, whatever happens to its files and its disk.

use std::fs;

use crate::support::*;

/// Shell functions for the traced command. `settle` waits until a new event has reached
/// a piece that is not compressed.
const TOOLS: &str = r#"
work() { for _ in $(seq $1); do env true "$(head -c 600 /dev/urandom | base64 -w0)"; done; }
settle() { until grep -qrs "\"true\",\"$1" disk/d; do env true "$1"; done; }
die() { sh -c 'kill -KILL $$'; true; }
"#;

/// Records `script` in `disk/d`, on a disk of its own. Gives the result of the run and of `deaths`.
fn record(disk: &str, options: &str, script: &str) -> (Ran, Ran) {
    let scratch = Scratch::new();
    scratch.write("script", format!("{TOOLS}{script}"));
    fs::create_dir(scratch.path("disk")).unwrap();
    let outer = format!(
        "mount -t tmpfs -o {disk} none disk && timeout 120 tracer run --hooks {} --record disk/d \
         {options} -- sh script; status=$?; cp -r disk/d .; exit $status",
        hooks()
    );
    let run = command("unshare")
        .args(["--mount", "sh", "-c", &outer])
        .current_dir(scratch.dir())
        .exits(0);
    let deaths = tracer(&["deaths", "--killed", &scratch.path("d")]).exits(0);
    assert_has(&deaths.stdout, &["SIGKILL"]);
    assert!(!deaths.stderr.contains("has no end"), "{}", deaths.stderr);
    (run, deaths)
}

#[test]
#[ignore = "needs root"]
fn it_goes_on_after_its_file_was_taken_away() {
    for (options, removal) in [
        ("--max-size 10M", "rm disk/d/*"),
        ("--max-size 10M --compress", "mv disk/d disk/old"),
        ("--max-size 10M", "mv disk/d/* disk"),
        ("--max-size 10M", "truncate -s 0 disk/d/*"),
        ("", "rm disk/d"),
    ] {
        let script = format!("{removal}; until grep -qrs . disk/d; do env true; done; die");
        let (run, deaths) = record("size=20m", options, &script);
        assert_has(&run.stderr, &["goes on in a new file"]);
        assert_has(&deaths.stderr, &["warning"]);
    }
}

#[test]
#[ignore = "needs root"]
fn on_a_full_disk_it_deletes_its_oldest_pieces() {
    for (disk, options) in [
        ("size=600k", "--max-size 1M"),
        ("size=200k", "--max-size 1M --compress"),
        ("size=20m,nr_inodes=5", "--max-size 1M"),
    ] {
        let (run, deaths) = record(disk, options, "work 400; die");
        assert_eq!(run.stderr.matches("is full").count(), 1, "{}", run.stderr);
        assert!(!run.stderr.contains("Events are lost"), "{}", run.stderr);
        assert_eq!(deaths.stderr.lines().count(), 1, "{}", deaths.stderr);
        assert_has(&deaths.stderr, &["rotated away"]);
    }
}

#[test]
#[ignore = "needs root"]
fn events_that_could_not_be_written_are_an_omission() {
    // The second name keeps the space of the piece in use, so deleting the piece frees nothing.
    let script = "ln disk/d/* disk/kept; cat /dev/zero >disk/filler; while test -e \
                  disk/d/piece-00000001.jsonl; do work 1; done; work 20; rm disk/filler; settle \
                  again; die";
    let (run, deaths) = record("size=2m", "--max-size 10M", script);
    assert_has(&run.stderr, &["No space left", "recording to disk/d again"]);
    assert_has(&deaths.stderr, &["could not write some events"]);
}

#[test]
#[ignore = "needs root"]
fn odd_files_in_its_directory_do_not_stop_it() {
    let script = "cd disk/d; mkdir piece-0.jsonl; mkfifo piece-0.jsonl.gz; : \
                  >piece-18446744073709551615.jsonl; cd ../..; work 400; die";
    let (run, _) = record("size=20m", "--max-size 1M", script);
    assert!(!run.stderr.contains("cannot"), "{}", run.stderr);
}
