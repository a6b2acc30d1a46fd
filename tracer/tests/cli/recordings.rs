//! Recordings survive the tracer's end, and harm no other file.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::{MetadataExt, symlink},
    path::{Path, PathBuf},
    process::Stdio,
};

use crate::support::{screen::Screen, *};

fn program_ids(watch: &Watch) -> Vec<u32> {
    let infos = fs::read_dir(format!("/proc/{}/fdinfo", watch.child.pid())).unwrap();
    let infos: String = infos
        .filter_map(|entry| fs::read_to_string(entry.ok()?.path()).ok())
        .collect();
    infos
        .lines()
        .filter_map(|line| line.strip_prefix("prog_id:")?.trim().parse().ok())
        .collect()
}

#[test]
#[ignore = "needs root"]
fn however_it_ends_the_recording_replays_and_the_probes_are_gone() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    for (signal, compress) in [
        (Signal::SIGINT, false),
        (Signal::SIGTERM, true),
        (Signal::SIGHUP, false),
        (Signal::SIGKILL, false),
        (Signal::SIGKILL, true),
    ] {
        let mut watch = Watch::start(
            screen.child.pid(),
            if compress { &["--compress"] } else { &[] },
        );
        let programs = program_ids(&watch);
        screen.run("uname");
        watch.until("uname");
        watch.child.signal(signal);
        assert_eq!(watch.child.wait().success(), signal != Signal::SIGKILL);
        let ran = tracer(&["replay", "--json", &watch.recording]).exits(0);
        assert!(ran.stdout.contains("uname"));
        assert_eq!(
            ran.stderr.contains("has no end"),
            signal == Signal::SIGKILL,
            "{}",
            ran.stderr
        );
        assert!(programs.len() > 10);
        wait_for("the probes to go", || {
            programs.iter().all(|id| !is_loaded(*id)).then_some(())
        });
    }
}

fn is_loaded(id: u32) -> bool {
    const BPF_PROG_GET_NEXT_ID: i32 = 11;
    let mut attributes = [id - 1, 0, 0];
    // SAFETY: the call reads and writes only the three words that it is given.
    let found = unsafe {
        libc::syscall(
            libc::SYS_bpf,
            BPF_PROG_GET_NEXT_ID,
            attributes.as_mut_ptr(),
            12,
        )
    } == 0;
    found && attributes[1] == id
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_is_an_error_and_the_rest_replays() {
    let scratch = Scratch::new();
    let script = "mkdir small && mount -t tmpfs -o size=16k none small && { tracer run --record \
                  small/recording -- sh -c 'for i in $(seq 200); do (:); done; touch finished'; \
                  echo $?; cp small/recording .; }";
    let ran = command("unshare")
        .args(["--mount", "sh", "-c", script])
        .current_dir(scratch.dir())
        .exits(0);
    assert_eq!(ran.stdout, "125\n");
    assert_has(
        &ran.stderr,
        &["cannot write the recording", "No space left"],
    );
    assert!(
        fs::exists(scratch.path("finished")).unwrap(),
        "the command is not disturbed"
    );
    let replayed = tracer(&["replay", "--json", &scratch.path("recording")]).exits(0);
    assert!(replayed.stdout.contains("\"fork\"") && replayed.stderr.contains("has no end"));
}

#[test]
#[ignore = "needs root"]
fn no_file_is_overwritten_unasked_or_through_a_link() {
    let scratch = Scratch::new();
    let (precious, link, hard) = (
        scratch.write("precious", "keep"),
        scratch.path("link"),
        scratch.path("hard"),
    );
    symlink(&precious, &link)
        .and_then(|()| fs::hard_link(&precious, &hard))
        .unwrap();
    tracer(&["run", "--record", &precious, "--", "true"]).fails(125, &["exists", "--force"]);
    tracer(&["run", "--force", "--record", &link, "--", "true"]).fails(125, &["symbolic link"]);
    tracer(&["run", "--force", "--record", &hard, "--", "true"]).exits(0);
    assert_eq!(fs::read_to_string(precious).unwrap(), "keep");
    assert_eq!(fs::metadata(hard).unwrap().mode() & 0o777, 0o600);
}

#[test]
#[ignore = "needs root"]
fn rotation_keeps_to_its_budget_and_each_piece_stands_alone() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    // The collector is stopped meanwhile, so it rotates when the processes are long gone.
    let script = "c=$(cut -d' ' -f2 /proc/$PPID/task/$PPID/children); kill -STOP $c; sleep 600 \
                  & for i in $(seq 700); do env true \"$0\"; done; sample background_read; kill \
                  $!; wait; kill -CONT $c";
    let mut run = tracer(&["run", "--json", "--max-size", "1M", "--record", &directory]);
    let live = run
        .args(["--", "sh", "-c", script, &"x".repeat(900)])
        .exits(0);
    let pieces = pieces_in(&directory);
    assert!(
        pieces.len() > 3 && !pieces[0].ends_with("piece-00000001.jsonl"),
        "{pieces:?}"
    );
    assert!(
        pieces
            .iter()
            .map(|piece| fs::metadata(piece).unwrap().len())
            .sum::<u64>()
            <= 1 << 20
    );
    for piece in &pieces[..pieces.len() - 1] {
        assert_has(
            &tracer(&["tree", "--at", "0s"]).arg(piece).text(),
            &["sleep 600"],
        );
    }
    let whole = tracer(&["replay", "--json", &directory]).exits(0);
    assert_eq!(whole.stderr.lines().count(), 1, "{}", whole.stderr);
    assert_has(&whole.stderr, &["rotated away"]);
    assert_eq!(
        briefs(&json_lines(&whole.stdout)),
        briefs(&json_lines(&live.stderr))
    );
    let lines = json_lines(&whole.stdout);
    assert!(
        of_type(&lines, "exec")
            .windows(2)
            .all(|pair| pair[0]["time"] != pair[1]["time"]),
        "times are kept"
    );
    assert_has(
        &tracer(&["why", "sleep", &directory]).text(),
        &["died of SIGTERM from sh"],
    );
    assert_has(
        &tracer(&["export", "--format", "json", &directory]).text(),
        &["background-stop"],
    );
}

#[test]
#[ignore = "needs root"]
fn a_directory_takes_one_run_after_another() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    for sample in ["background_read", "orphan"] {
        tracer(&[
            "run",
            "--compress",
            "--max-size",
            "1M",
            "--record",
            &directory,
            "--",
            "sample",
            sample,
        ])
        .exits(0);
    }
    let lines = tracer(&["replay", "--json", &directory]).lines();
    assert_eq!(
        (briefs(&lines).len(), &lines.last().unwrap()["lost"]),
        (2, &0.into())
    );
    assert!(
        lines
            .iter()
            .filter_map(|line| line["seq"].as_u64())
            .is_sorted_by(|earlier, later| earlier < later)
    );
    assert_has(
        &tracer(&["why", "compiler", &directory]).text(),
        &["stopped on SIGTTIN"],
    );
}

#[test]
#[ignore = "needs root"]
fn a_snapshot_beyond_the_budget_is_a_warning_and_leaves_room_for_events() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    // Each subshell is listed with this long command line.
    let script = "for i in $(seq 40); do (sleep 600; :) & done; for i in $(seq 2000); do (:); \
                  done; kill -KILL 0";
    let mut run = tracer(&[
        "run",
        "--max-size",
        "1M",
        "--record",
        &directory,
        "--",
        "setsid",
        "--wait",
    ]);
    let stderr = run
        .args(["sh", "-c", script, &"\x01".repeat(1500)])
        .exits(137)
        .stderr;
    assert_eq!(
        stderr
            .matches("too long to keep to --max-size; allow")
            .count(),
        1,
        "{stderr}"
    );
    let newest = fs::read_dir(&directory)
        .unwrap()
        .map(|entry| entry.unwrap().file_name())
        .max()
        .unwrap();
    assert!(*newest < *"piece-00000012.jsonl", "{newest:?}");
}

fn contents(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(directory).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(contents(&path));
        }
        files.insert(path.clone(), fs::read(path).unwrap_or_default());
    }
    files
}

#[test]
#[ignore = "needs root"]
fn a_start_that_fails_changes_nothing() {
    let scratch = Scratch::new();
    scratch.write("old", "keep");
    fs::create_dir(scratch.path("full")).unwrap();
    for number in 1..=3 {
        scratch.write(&format!("full/piece-{number}.jsonl"), vec![b'\n'; 1 << 19]);
    }
    let before = contents(scratch.dir());
    for target in [
        &["old", "--force"][..],
        &["new"],
        &["full", "--max-size", "1M"],
        &["a/b", "--max-size", "1M"],
    ] {
        let mut watch = tracer(&["watch", "--plain", "--pid", "4194304", "--record"]);
        watch
            .args(target)
            .current_dir(scratch.dir())
            .fails(2, &["there is no process"]);
        assert!(contents(scratch.dir()) == before, "{target:?}");
    }
    for target in [
        &["nowhere/file"][..],
        &["old/pieces", "--max-size", "1M"],
        &["old", "--max-size", "1M"],
    ] {
        let mut run = tracer(&["run", "--record"]);
        run.args(target)
            .args(["--", "touch", "ran"])
            .current_dir(scratch.dir())
            .fails(125, &["cannot", target[0]]);
        assert!(contents(scratch.dir()) == before, "{target:?}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_second_recorder_is_refused_for_as_long_as_the_first_lives() {
    let idle = Guarded::spawn(command("sleep").arg("600"));
    for options in [&["--max-size", "1M"][..], &["--force"]] {
        let scratch = Scratch::new();
        let (path, output) = (scratch.path("recording"), scratch.path("output"));
        let mut first = tracer(&[
            "watch",
            "--json",
            "--pid",
            &idle.pid().to_string(),
            "--record",
            &path,
        ]);
        let mut first = Guarded::spawn(
            first
                .args(options)
                .stdout(fs::File::create(&output).unwrap()),
        );
        until_file_has(&output, "snapshot-end");
        let mut second = tracer(&["run", "--record", &path]);
        second.args(options).args(["--", "true"]);
        second.fails(125, &["another tracer is recording"]);
        assert_has(&tracer(&["tree", &path]).text(), &["sleep 600"]);
        first.signal(Signal::SIGKILL);
        first.wait();
        second.exits(0);
    }
}

#[test]
#[ignore = "needs root"]
fn a_piece_cut_within_a_filtered_run_is_one_note_and_a_loss() {
    let scratch = Scratch::new();
    let (directory, output) = (scratch.path("pieces"), scratch.path("output"));
    let script = "read _; for i in $(seq 200); do env true \"$0\"; done";
    let mut shell = Guarded::spawn(
        command("sh")
            .args(["-c", script, &"x".repeat(900)])
            .stdin(Stdio::piped()),
    );
    let mut watch = tracer(&[
        "watch",
        "--json",
        "--max-size",
        "1M",
        "--record",
        &directory,
        "--pid",
    ]);
    let mut watch = Guarded::spawn(
        watch
            .arg(shell.pid().to_string())
            .stdout(fs::File::create(&output).unwrap()),
    );
    until_file_has(&output, "snapshot-end");
    drop(shell.0.stdin.take());
    shell.wait();
    watch.signal(Signal::SIGINT);
    watch.wait();
    let piece = pieces_in(&directory).remove(1);
    let whole = fs::read(&piece).unwrap();
    let header = whole.iter().position(|byte| *byte == b'\n').unwrap() + 1;
    let last_line = whole
        .trim_ascii_end()
        .iter()
        .rposition(|byte| *byte == b'\n')
        .unwrap()
        + 1;
    for length in [0, 20, header, header + 20, last_line, last_line + 20] {
        fs::write(&piece, &whole[..length]).unwrap();
        let ran = tracer(&["replay", "--json", &directory]).exits(0);
        assert_eq!(ran.stderr.lines().count(), 1, "{length}: {}", ran.stderr);
        assert_has(&ran.stderr, &[piece.to_str().unwrap(), "cut short"]);
        assert_ne!(json_lines(&ran.stdout).last().unwrap()["lost"], 0);
    }
}
