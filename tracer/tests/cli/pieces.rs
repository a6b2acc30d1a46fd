//! One bad piece costs only that piece.

use std::fs;

use crate::{omissions::assert_one_warning, support::*};

const RUNS: [&str; 3] = ["background_read", "terminal_closes", "orphan"];

/// A directory `d` with one run in each of three pieces.
fn three_runs() -> Scratch {
    let scratch = Scratch::new();
    fs::create_dir(scratch.path("d")).unwrap();
    for (index, sample) in RUNS.iter().enumerate() {
        let piece = scratch.path(&format!("d/piece-{}.jsonl", index + 1));
        fs::copy(recording(sample), piece).unwrap();
    }
    scratch
}

fn shell(scratch: &Scratch, script: &str) -> std::process::Command {
    let mut shell = command("sh");
    shell.args(["-c", script]).current_dir(scratch.dir());
    shell
}

/// The findings after `script`, which may put an archive in the place of `d`, and the warnings.
fn after(script: &str) -> (Vec<String>, String) {
    let script = format!("p=d/piece-2.jsonl; {script}; timeout 60 tracer replay --json d");
    let ran = shell(&three_runs(), &script).exits(0);
    (briefs(&json_lines(&ran.stdout)), ran.stderr)
}

#[test]
fn a_piece_that_cannot_be_read_is_named_and_spoils_no_other() {
    let (others, stderr) = after("rm $p");
    assert_one_warning(
        &stderr,
        &["piece-3.jsonl comes after a piece that is missing"],
    );
    assert_eq!(others.len(), 2);
    for (script, told) in [
        ("head -c 3000 /dev/zero >$p", "cannot be read"),
        ("head -c 3000000 /dev/zero >$p", "limit of 1 MiB"),
        ("sed -i 1d $p", "does not begin with a header"),
        ("sed -i '1s/\"format\":2/\"format\":99/' $p", "upgrade"),
        ("rm $p; mkfifo $p", "named pipe"),
        ("rm $p; mkdir $p", "directory"),
        ("rm $p; ln -s nowhere $p", "link"),
        ("ln -sf /dev/zero $p", "not a regular file"),
        ("rm $p; printf BZh91AY >$p.bz2", "bzip2 -d"),
        (
            "rm $p; mkfifo $p; tar cf t d; rm -r d; mv t d",
            "not a regular file",
        ),
    ] {
        let (findings, stderr) = after(script);
        assert_one_warning(&stderr, &["piece-2.jsonl", told]);
        assert_eq!(findings, others, "{script}");
    }
}

#[test]
fn the_rest_of_a_damaged_piece_is_read() {
    let (findings, stderr) = after("sed -i '6,7s/^/?/' $p");
    assert_one_warning(&stderr, &["piece-2.jsonl is damaged (line 6"]);
    assert_eq!(findings.len(), after(":").0.len());
}

#[test]
fn a_copy_counts_once_and_the_better_one_is_read() {
    let (whole, _) = after(":");
    assert_eq!(after("gzip $p; gzip -c $p.gz >$p.gz.gz; rm $p.gz").0, whole);
    for script in [
        "gzip -k $p",
        "cp $p $p.bak",
        "cp $p d/piece-9.jsonl",
        "gzip -k $p; truncate -s 900 $p",
        "gzip -k $p; : >$p",
        "gzip -k $p; sed -i '6s/^/?/' $p",
        "tar cf t d; tar rf t ./$p; rm -r d; mv t d",
    ] {
        let (findings, stderr) = after(script);
        assert_one_warning(&stderr, &["piece-2.jsonl"]);
        assert_eq!(findings, whole, "{script}");
    }
}

#[test]
fn a_missing_run_is_noticed() {
    assert_has(&after("rm d/piece-1.jsonl").1, &["rotated away"]);
    assert_has(
        &after("cp d/piece-1.jsonl $p").1,
        &["piece that is missing"],
    );
}

#[test]
fn a_cut_archive_gives_the_pieces_before_the_cut() {
    let size = fs::metadata(recording(RUNS[0])).unwrap().len();
    let first = 512 + size.next_multiple_of(512);
    for length in [first, first + 100, first + 1000] {
        let (findings, stderr) = after(&format!("tar cf t d/*; rm -r d; head -c {length} t >d"));
        assert_has(&stderr, &["the archive is damaged"]);
        assert_eq!(findings.len(), 1);
    }
}

#[test]
fn many_pieces_need_few_descriptors() {
    let scratch = three_runs();
    for number in 4..1200 {
        scratch.write(&format!("d/piece-{number}.jsonl"), "");
    }
    for source in ["d", "t"] {
        let script = format!("tar cf t d; ulimit -n 32; tracer replay --json {source}");
        let ran = shell(&scratch, &script).exits(0);
        assert_eq!(briefs(&json_lines(&ran.stdout)), after(":").0);
        assert_has(&ran.stderr, &["more such faults: 1176"]);
    }
}

#[test]
fn a_directory_with_nothing_to_read_is_an_error() {
    shell(&Scratch::new(), "mkfifo piece-1.jsonl; tracer deaths .")
        .fails(2, &["no piece", "named pipe"]);
}

#[test]
fn an_endless_stream_is_checked_as_it_is_copied() {
    for (stream, told) in [
        ("yes", "not a recording"),
        ("cat /dev/zero", "not a recording"),
        ("yes | gzip", "not a recording"),
        ("cat d/piece-1.jsonl; yes", "is damaged"),
    ] {
        let script = format!("ulimit -c 0; ulimit -f 40000; ({stream}) | tracer why x -");
        shell(&three_runs(), &script).fails(2, &[told]);
    }
}
