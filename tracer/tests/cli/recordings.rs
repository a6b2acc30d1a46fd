//! Recordings survive the tracer's end, and harm no other file.

use std::{
    fs,
    os::unix::fs::{MetadataExt, symlink},
};

use crate::support::{screen::Screen, *};

fn program_ids(watch: &Watch) -> Vec<u32> {
    let infos = fs::read_dir(format!("/proc/{}/fdinfo", watch.child.pid())).unwrap();
    let infos: String = infos.filter_map(|entry| fs::read_to_string(entry.ok()?.path()).ok()).collect();
    infos.lines().filter_map(|line| line.strip_prefix("prog_id:")?.trim().parse().ok()).collect()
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
        let mut watch = Watch::start(screen.child.pid(), if compress { &["--compress"] } else { &[] });
        let programs = program_ids(&watch);
        screen.run("uname");
        watch.until("uname");
        watch.child.signal(signal);
        assert_eq!(watch.child.wait().success(), signal != Signal::SIGKILL);
        let ran = tracer(&["replay", "--json", &watch.recording]).exits(0);
        assert!(ran.stdout.contains("uname"));
        assert_eq!(ran.stderr.contains("has no end"), signal == Signal::SIGKILL, "{}", ran.stderr);
        assert!(programs.len() > 10);
        wait_for("the probes to go", || programs.iter().all(|id| !is_loaded(*id)).then_some(()));
    }
}

fn is_loaded(id: u32) -> bool {
    const BPF_PROG_GET_NEXT_ID: i32 = 11;
    let mut attributes = [id - 1, 0, 0];
    // SAFETY: the call reads and writes only the three words that it is given.
    let found = unsafe { libc::syscall(libc::SYS_bpf, BPF_PROG_GET_NEXT_ID, attributes.as_mut_ptr(), 12) } == 0;
    found && attributes[1] == id
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_is_an_error_and_the_rest_replays() {
    let scratch = Scratch::new();
    let script = "mkdir small && mount -t tmpfs -o size=16k none small && { tracer run --record small/recording -- sh \
                  -c 'for i in $(seq 200); do (:); done; touch finished'; echo $?; cp small/recording .; }";
    let ran = command("unshare").args(["--mount", "sh", "-c", script]).current_dir(scratch.dir()).exits(0);
    assert_eq!(ran.stdout, "125\n");
    assert_has(&ran.stderr, &["cannot write the recording", "No space left"]);
    assert!(fs::exists(scratch.path("finished")).unwrap(), "the command is not disturbed");
    let replayed = tracer(&["replay", "--json", &scratch.path("recording")]).exits(0);
    assert!(replayed.stdout.contains("\"fork\"") && replayed.stderr.contains("has no end"));
}

#[test]
#[ignore = "needs root"]
fn no_file_is_overwritten_unasked_or_through_a_link() {
    let scratch = Scratch::new();
    let (precious, link, hard) = (scratch.write("precious", "keep"), scratch.path("link"), scratch.path("hard"));
    symlink(&precious, &link).and_then(|()| fs::hard_link(&precious, &hard)).unwrap();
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
    let script = "c=$(cut -d' ' -f2 /proc/$PPID/task/$PPID/children); kill -STOP $c; sleep 600 & \
                  for i in $(seq 700); do env true \"$0\"; done; sample background_read; kill $!; wait; kill -CONT $c";
    let mut run = tracer(&["run", "--json", "--max-size", "1M", "--record", &directory]);
    let live = run.args(["--", "sh", "-c", script, &"x".repeat(900)]).exits(0);
    let mut pieces: Vec<_> = fs::read_dir(&directory).unwrap().map(|entry| entry.unwrap().path()).collect();
    pieces.sort();
    assert!(pieces.len() > 3 && !pieces[0].ends_with("piece-00000001.jsonl"), "{pieces:?}");
    assert!(pieces.iter().map(|piece| fs::metadata(piece).unwrap().len()).sum::<u64>() <= 1 << 20);
    for piece in &pieces[..pieces.len() - 1] {
        assert_has(&tracer(&["tree", "--at", "0s"]).arg(piece).text(), &["sleep 600"]);
    }
    let whole = tracer(&["replay", "--json", &directory]).exits(0);
    assert_eq!((whole.stderr.as_str(), briefs(&json_lines(&whole.stdout))), ("", briefs(&json_lines(&live.stderr))));
    let lines = json_lines(&whole.stdout);
    assert!(of_type(&lines, "exec").windows(2).all(|pair| pair[0]["time"] != pair[1]["time"]), "times are kept");
    assert_has(&tracer(&["why", "sleep", &directory]).text(), &["died of SIGTERM from sh"]);
    assert_has(&tracer(&["export", "--format", "json", &directory]).text(), &["background-stop"]);
}

#[test]
#[ignore = "needs root"]
fn a_directory_takes_one_run_after_another() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    for sample in ["background_read", "orphan"] {
        tracer(&["run", "--compress", "--max-size", "1M", "--record", &directory, "--", "sample", sample]).exits(0);
    }
    let lines = tracer(&["replay", "--json", &directory]).lines();
    assert_eq!((briefs(&lines).len(), &lines.last().unwrap()["lost"]), (2, &0.into()));
    assert!(lines.iter().filter_map(|line| line["seq"].as_u64()).is_sorted_by(|earlier, later| earlier < later));
    assert_has(&tracer(&["why", "compiler", &directory]).text(), &["stopped on SIGTTIN"]);
}

#[test]
#[ignore = "needs root"]
fn a_snapshot_beyond_the_budget_is_a_warning_and_leaves_room_for_events() {
    let scratch = Scratch::new();
    let directory = scratch.path("pieces");
    // Each subshell is listed with this long command line.
    let script = "for i in $(seq 40); do (sleep 600; :) & done; for i in $(seq 2000); do (:); done; kill -KILL 0";
    let mut run = tracer(&["run", "--max-size", "1M", "--record", &directory, "--", "setsid", "--wait"]);
    let stderr = run.args(["sh", "-c", script, &"\x01".repeat(1500)]).exits(137).stderr;
    assert_eq!(stderr.matches("too long to keep to --max-size; allow").count(), 1, "{stderr}");
    let newest = fs::read_dir(&directory).unwrap().map(|entry| entry.unwrap().file_name()).max().unwrap();
    assert!(*newest < *"piece-00000012.jsonl", "{newest:?}");
}
