//! `run` without probes: in real confinement, and beside what the probes find.

use std::{collections::BTreeSet, env, fs, process::Command, sync::Mutex, thread};

use ::samples::kit;
use serde_json::Value;

use crate::support::{screen::Screen, *};

const LEAK: &str = "setsid sleep 600 >/dev/null 2>&1 & x=$(sleep 2 &); echo worked";

fn kinds(lines: &[Value]) -> BTreeSet<String> {
    let shown = of_type(lines, "finding")
        .into_iter()
        .filter(|finding| finding["routine"] == false);
    shown
        .map(|finding| finding["kind"].as_str().unwrap().to_owned())
        .collect()
}

fn confined(scratch: &Scratch, confinement: &str, words: &[&str]) -> Command {
    let mut shell = command("setsid");
    shell
        .arg("--wait")
        .args(confinement.split(' '))
        .arg(scratch.public_tracer())
        .args(words)
        .current_dir(scratch.dir());
    shell
}

pub fn check_confinement(confinement: &str) {
    let scratch = Scratch::new();
    let ran = confined(
        &scratch,
        confinement,
        &[
            "run",
            "--json",
            "--kill-leftovers",
            "--fail-on",
            "info",
            "--",
            "sh",
            "-c",
            LEAK,
        ],
    )
    .exits(1);
    let lines = json_lines(&ran.stderr);
    assert_eq!(
        (ran.stdout.as_str(), &lines[0]["hooks"]),
        ("worked\n", &"none".into())
    );
    assert_eq!(of_type(&lines, "note")[0]["name"], "no-probes");
    assert_eq!(
        Vec::from_iter(kinds(&lines)),
        ["left-detached", "stream-held-open"]
    );
    let clean = confined(
        &scratch,
        confinement,
        &[
            "run",
            "--fail-on",
            "info",
            "--",
            "sh",
            "-c",
            "yes | head -n 1",
        ],
    )
    .exits(0);
    assert_eq!(clean.stderr.lines().count(), 1, "{}", clean.stderr);
    let refused = confined(
        &scratch,
        confinement,
        &["run", "--hooks", "ebpf", "--", "echo", "worked"],
    )
    .exits(125);
    assert_eq!(refused.stdout, "");
}

#[test]
#[ignore = "needs root"]
fn as_a_user_with_no_sudo() {
    check_confinement("setpriv --reuid 43231 --regid 43231 --clear-groups env PATH=/usr/bin:/bin");
}

#[test]
#[ignore = "needs root"]
fn as_root_with_no_capabilities() {
    check_confinement("setpriv --bounding-set -all --inh-caps -all --no-new-privs");
}

const SANDBOX: &str =
    "bwrap --dev-bind / / --proc /proc --unshare-pid --unshare-user --cap-drop ALL --as-pid-1";

#[test]
#[ignore = "needs root and bubblewrap"]
fn in_a_sandbox_as_its_pid_1() {
    check_confinement(SANDBOX);
    let scratch = Scratch::new();
    // The loop ends only when the orphan's zombie has been reaped.
    let script = "orphan=$(true & echo $!); while [ -e /proc/$orphan ]; do sleep 0.01; done; ./tracer why --verbose $$";
    let told = confined(
        &scratch,
        SANDBOX,
        &["run", "--hooks", "none", "--", "sh", "-c", script],
    )
    .text();
    assert!(
        !told.contains("group 0") && !told.contains("session 0"),
        "{told}"
    );
    assert_has(
        &confined(&scratch, SANDBOX, &["doctor"]).exits(2).stdout,
        &["`tracer run` works without"],
    );
}

#[test]
#[ignore = "needs root"]
fn the_tests_of_transparency_pass_without_probes() {
    let names = [
        "leading::",
        "run::a_hangup",
        "run::ctrl_z",
        "run::only_the_command",
        "run::signals_to",
        "run::statuses",
        "run::the_command_inherits",
        "run::under_sudo",
        "signals::every_signal",
        "signals::sentries",
        "signals::sigkill",
        "signals::stops",
        "signals::a_dead",
        "signals::a_signal_before",
        "signals::a_signal_while",
    ];
    let mut tests = command(env::current_exe().unwrap());
    let ran = tests
        .args(["--include-ignored", "--test-threads=2"])
        .args(names)
        .env("TRACER_TEST_HOOKS", "none")
        .ran();
    assert!(
        ran.status.success() && ran.stdout.matches("... ok").count() >= names.len(),
        "{}",
        ran.stdout
    );
}

#[test]
fn a_stopped_orphan_still_gets_its_hangup() {
    let scratch = Scratch::new();
    let child = "trap 'touch hangup; exit' HUP; kill -STOP $$";
    // A shell would itself signal its stopped job at its exit, so the parent kills itself.
    let parent = format!(
        "set -m; sh -c \"{}\" & wait; kill -KILL $$",
        child.replace('$', "\\$")
    );
    let script = "bash -c \"$0\"; until [ -e hangup ]; do sleep 0.01; done";
    let mut run = tracer(&["run", "--hooks", "none", "--", "sh", "-c", script, &parent]);
    run.current_dir(scratch.dir());
    assert!(Screen::start(run).child.wait().success());
}

#[test]
fn a_sigstop_to_the_tracer_alone_stops_the_command() {
    let front = Guarded::spawn(&mut tracer(&[
        "run", "--hooks", "none", "--", "sleep", "600",
    ]));
    let find = || {
        kit::descendants(front.pid())
            .into_iter()
            .find(|stat| stat.comm == "sleep")
    };
    let sleep = Pid::from_raw(wait_for("sleep", find).pid);
    front.signal(Signal::SIGSTOP);
    kit::until_stopped(sleep);
    front.signal(Signal::SIGCONT);
    wait_for("the command to go on", || {
        (!kit::is_stopped(sleep)).then_some(())
    });
}

#[test]
fn what_cannot_be_seen_is_said_and_is_no_hole() {
    let gate = [
        "run",
        "--hooks",
        "none",
        "--fail-on",
        "error",
        "--severity",
        "hangup=error",
        "--",
        "true",
    ];
    tracer(&gate).fails(0, &["the gate names hangup, which cannot be seen"]);
    let log = tracer(&["run", "--hooks", "none", "--", "sh", "-c", "exit 137"])
        .exits(137)
        .stderr;
    assert!(!log.contains("It was sent no"), "{log}");
    tracer(&["watch", "--hooks", "none"]).exits(2);
}

/// The kinds in the manual's table.
fn documented() -> BTreeSet<String> {
    let page = fs::read_to_string(root().join("docs/run.md")).unwrap();
    let section = page
        .split("## Without probes")
        .nth(1)
        .unwrap()
        .split("\n## ")
        .next()
        .unwrap();
    let cells = section
        .lines()
        .filter_map(|line| line.strip_prefix("| `")?.split(" | ").next());
    cells
        .flat_map(|cell| cell.split(", "))
        .map(|kind| kind.trim_matches('`').to_owned())
        .collect()
}

#[test]
#[ignore = "needs root and python3"]
fn each_kind_in_the_manuals_table_is_found() {
    let taker = "import os, signal, time; signal.signal(22, signal.SIG_IGN); os.setpgid(0, 0); os.tcsetpgrp(0, os.getpid()); time.sleep(1)";
    let lines = [
        ("background-stop", "timeout 3 cat".to_owned()),
        ("cancelled", "flock . flock . sleep 0 & sleep 7 && kill $$ & wait".into()),
        ("foreground-abandoned", "python3 -c 'import subprocess; subprocess.run([\"sh\", \"inner\"], preexec_fn=__import__(\"os\").setpgrp)'".into()),
        ("left-detached", "setsid sleep 3 &".into()),
        ("left-running", "sleep 3 &".into()),
        ("modes-not-restored", "stty -echo; true".into()),
        ("stream-held-open", "x=$(sleep 3 &)".into()),
        ("timed-out", "sleep 600".into()),
        ("zombies-unreaped", "for _ in 1 2 3 4 5 6; do sleep 0.1 & done; exec sleep 5".into()),
    ];
    assert_eq!(
        documented(),
        lines.iter().map(|(kind, _)| kind.to_string()).collect()
    );
    thread::scope(|scope| {
        for (kind, line) in &lines {
            scope.spawn(move || {
                let home = Scratch::new();
                let mut screen = Screen::bash(home.dir());
                home.write("job", line);
 home.write("inner", format!("python3 -c '{taker}'; cat"));
                screen.press("tracer run --hooks none --json -o report --timeout 9s --kill-leftovers -- sh job\n");
                until_file_has(&home.path("report"), &format!(r#""type":"finding","kind":"{kind}""#));
                until_file_has(&home.path("report"), r#""type":"summary""#);
                screen.run("true");
            });
        }
    });
}

#[test]
#[ignore = "needs root"]
fn no_sample_gives_a_finding_that_the_probes_refute() {
    let (samples, wrong) = (
        Mutex::new(Vec::from_iter(::samples::all())),
        Mutex::new(Vec::new()),
    );
    let next = || samples.lock().unwrap().pop();
    let work = || {
        while let Some(sample) = next() {
            let ran = tracer(&[
                "run",
                "--hooks",
                "none",
                "--json",
                "--",
                "sh",
                "-c",
                "exec sample $0 2>&1",
                sample.name,
            ])
            .exits(0);
            let by_probes = kinds(
                &tracer(&["replay", "--json"])
                    .arg(recording(sample.name))
                    .lines(),
            );
            let found = kinds(&json_lines(&ran.stderr));
            if !found.is_subset(&by_probes) || !found.is_subset(&documented()) {
                wrong
                    .lock()
                    .unwrap()
                    .push(format!("{}: {found:?}", sample.name));
            }
        }
    };
    // The samples mostly wait.
    thread::scope(|scope| (0..8).for_each(|_| _ = scope.spawn(work)));
    assert_eq!(wrong.into_inner().unwrap(), [""; 0]);
}

#[test]
fn the_death_of_a_child_that_its_parent_reaps_is_told_where_the_kernel_keeps_it() {
    let scratch = Scratch::new();
    let trace = scratch.path("trace");
    let script =
        "sleep 600 & until grep -q '\"comm\":\"sleep' $0; do :; done; kill -KILL $!; wait $!";
    let log = tracer(&[
        "run", "--hooks", "none", "--record", &trace, "--", "sh", "-c", script, &trace,
    ])
    .exits(137)
    .stderr;
    let kernel = procfs::KernelVersion::current().unwrap();
    if kernel >= procfs::KernelVersion::new(6, 15, 0) {
        assert_has(&log, &["repeats the status of sleep", "died of SIGKILL"]);
    } else {
        assert_has(&log, &["SIGKILL", "probes"]);
    }
}

#[test]
#[ignore = "needs root and python3"]
fn a_job_that_lost_the_terminal_is_told_apart_from_one_that_was_put_in_the_background() {
    let taker = "python3 -c 'import os, signal; signal.signal(22, signal.SIG_IGN); os.setpgid(0, 0); os.tcsetpgrp(0, os.getpid())'";
    for (first, is_robbed) in [(taker, true), ("kill -TSTP $$", false)] {
        let home = Scratch::new();
        let screen = Screen::bash(home.dir());
        home.write("job", format!("{first}; read line"));
        screen.press("tracer run --hooks none --json -o report --record trace -- sh job\n");
        until_file_has(&home.path("trace"), r#""stopped":true"#);
        if !is_robbed {
            screen.press("bg\n");
        }
        until_file_has(&home.path("report"), r#""kind":"background-stop""#);
        let report = fs::read_to_string(home.path("report")).unwrap();
        assert_eq!(
            report.contains("probably took the terminal"),
            is_robbed,
            "{report}"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn ctrl_z_on_a_reader_is_no_finding() {
    for job in ["cat", "sh -c 'cat; true'"] {
        let home = Scratch::new();
        let screen = Screen::bash(home.dir());
        screen.press(&format!(
            "tracer run --hooks none --json -o report --record trace -- {job}\n"
        ));
        until_file_has(&home.path("trace"), r#""comm":"cat""#);
        until_at_rest(screen.child.pid());
        screen.press("\x1a");
        screen.until_shown("Stopped");
        // Only a look at the job in the background could mislead.
        let shell = screen.child.pid();
        until_file_has(&home.path("trace"), &format!(r#""foreground":{shell},"#));
        screen.press("fg\n");
        wait_for("the job to go on", || {
            let all = kit::descendants(shell);
            all.iter().all(|one| one.state != 'T').then_some(())
        });
        screen.press("\x04");
        until_file_has(&home.path("report"), r#""type":"summary""#);
        let trace = fs::read_to_string(home.path("trace")).unwrap();
        assert!(!trace.contains("terminal_call"), "{trace}");
    }
}

#[test]
#[ignore = "needs root and python3"]
fn a_daemon_that_is_seen_between_its_two_forks_is_no_leftover() {
    let scratch = Scratch::new();
    let trace = scratch.path("trace");
    let code = "import os, sys, time
if os.fork(): os.wait(); sys.exit()
os.setsid()
daemon = os.fork()
if not daemon: time.sleep(600)
while f'\"pid\":{daemon},' not in open(sys.argv[1]).read(): time.sleep(0.01)";
    let ran = tracer(&[
        "run",
        "--hooks",
        "none",
        "--json",
        "--kill-leftovers",
        "--record",
        &trace,
    ])
    .args(["--", "python3", "-c", code, &trace])
    .exits(0);
    assert_eq!(
        kinds(&json_lines(&ran.stderr)),
        BTreeSet::from(["left-detached".into()])
    );
}
