//! The time-outs of `run` and `--kill-leftovers`, with and without probes.

use std::{fs, process::Command, thread};

use ::samples::kit;

use crate::support::*;

fn with_each_source(check: impl Fn(&Scratch, &dyn Fn(&[&str], &str) -> Command) + Sync) {
    thread::scope(|scope| {
        for hooks in [hooks(), "none".into()] {
            let check = &check;
            let name = format!("--hooks {hooks}");
            let work = move || {
                let scratch = Scratch::new();
                let run = |options: &[&str], script: &str| {
                    let mut run = tracer(
                        &[
                            &["run", "--hooks", &hooks],
                            options,
                            &["--", "sh", "-c", script],
                        ]
                        .concat(),
                    );
                    run.current_dir(scratch.dir());
                    run
                };
                check(&scratch, &run);
            };
            thread::Builder::new()
                .name(name)
                .spawn_scoped(scope, work)
                .unwrap();
        }
    });
}

fn noted(scratch: &Scratch, name: &str) -> Pid {
    until_file_has(&scratch.path(name), "\n");
    Pid::from_raw(
        fs::read_to_string(scratch.path(name))
            .unwrap()
            .trim()
            .parse()
            .unwrap(),
    )
}

#[test]
#[ignore = "needs root"]
fn a_timeout_ends_the_whole_tree_and_no_stranger() {
    with_each_source(|scratch, run| {
        let mut holder = command("flock");
        let holder = Guarded::spawn(
            holder
                .args(["lock", "sh", "-c", "echo $$ >stranger; exec sleep 600"])
                .current_dir(scratch.dir()),
        );
        let stranger = noted(scratch, "stranger");
        let script = "(setsid sh -c 'trap \"\" TERM; echo $$ >deaf; exec sleep 600' &)
            sh -c 'trap \"touch tidied; exit\" TERM; echo $$ >stopped; kill -STOP $$' &
            exec flock lock true";
        let options = [
            "--timeout",
            "2s",
            "--grace",
            "1s",
            "--junit",
            "junit",
            "--record",
            "trace",
        ];
        let log = run(&options, script).exits(124).stderr;
        assert_has(
            &log,
            &[
                "timed-out (timeout)",
                "blocked by a lock",
                &format!("({})", holder.pid()),
                "1 finding",
            ],
        );
        assert!(
            ["deaf", "stopped"]
                .iter()
                .all(|name| kit::has_ended(noted(scratch, name)))
        );
        assert!(fs::exists(scratch.path("tidied")).unwrap() && !kit::has_ended(stranger));
        let junit = fs::read_to_string(scratch.path("junit")).unwrap();
        assert_has(
            &junit,
            &[r#"failures="1""#, r#"errors="0""#, "blocked by a lock"],
        );
        assert_eq!(
            tracer(&["export", "--format", "junit", &scratch.path("trace")]).text(),
            junit
        );
        assert_eq!(tracer(&["replay", &scratch.path("trace")]).text(), log);
    });
}

#[test]
#[ignore = "needs root"]
fn each_kind_of_stall_is_ended() {
    let stalls = [
        ("flock lock flock lock true", "is deadlocked"),
        ("sh -c 'kill -STOP $$'; true", "is stopped"),
        ("kill -STOP $$", "is stopped"),
        ("x=$(sleep 600 &)", "output held open by sleep"),
        ("read answer", "wants input on its stdin"),
    ];
    with_each_source(|_, run| {
        for (script, verdict) in stalls {
            let (input, _kept_open) = std::io::pipe().unwrap();
            let log = run(&["--stall-timeout", "500ms", "--timeout", "30s"], script)
                .stdin(input)
                .exits(124)
                .stderr;
            assert_has(&log, &["timed-out (stall)", verdict]);
        }
    });
}

#[test]
#[ignore = "needs root and python3"]
fn work_that_may_go_on_is_no_stall() {
    let healthy = [
        "x=$(sleep 1.5)",
        "x=$( (for _ in 1 2 3 4 5 6; do sleep 0.3; echo; done) &)",
        "flock lock sleep 1.5 & sleep 0.1; flock lock true",
        "python3 -c 'import select; select.select([0], [], [], 1.5)'",
        "sh -c 'kill -STOP $$' & sleep 1.5; kill -CONT $!; wait",
    ];
    with_each_source(|_, run| {
        for script in healthy {
            let (input, _kept_open) = std::io::pipe().unwrap();
            run(&["--stall-timeout", "700ms"], script)
                .stdin(input)
                .exits(0);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn leftovers_are_reported_and_then_ended() {
    with_each_source(|scratch, run| {
        let script = "setsid sh -c 'trap \"\" TERM; echo $$ >deaf; exec sleep 600' & sleep 600 & echo $! >plain; exit 3";
        let log = run(&["--kill-leftovers", "--grace", "200ms"], script)
            .exits(3)
            .stderr;
        assert_has(
            &log,
            &[
                "left-running",
                "left-detached",
                "has ended all",
                "2 findings",
            ],
        );
        assert!(
            ["deaf", "plain"]
                .iter()
                .all(|name| kit::has_ended(noted(scratch, name)))
        );
    });
}

#[test]
#[ignore = "needs root"]
fn what_cannot_be_ended_is_named() {
    let scratch = Scratch::new();
    // Without CAP_KILL, root may not signal the process of another user.
    let mut run = command("setpriv");
    run.args([
        "--bounding-set",
        "-kill",
        TRACER,
        "run",
        "--hooks",
        "none",
        "--timeout",
        "500ms",
        "--grace",
        "100ms",
        "-o",
        "log",
    ]);
    run.args([
        "--",
        "sh",
        "-c",
        "echo $$ >other; exec setpriv --reuid 43233 sleep 600",
    ]);
    let status = Guarded::spawn(run.current_dir(scratch.dir())).wait();
    let other = noted(&scratch, "other");
    kill(other, Signal::SIGKILL).unwrap();
    assert_eq!(status.code(), Some(124));
    assert_has(
        &fs::read_to_string(scratch.path("log")).unwrap(),
        &[&format!("SIGKILL has not ended sleep ({other})")],
    );
}

#[test]
fn a_time_out_of_zero_is_refused() {
    assert_has(
        &tracer(&["run", "--timeout", "0", "--", "true"])
            .exits(125)
            .stderr,
        &["longer than 0"],
    );
}

#[test]
fn a_process_that_is_not_found_is_json_too() {
    let mut why = tracer(&["why", "--json", "nonesuch"]);
    assert_eq!(
        json_lines(&why.arg(recording("orphan")).exits(2).stdout)[0]["name"],
        "not-found"
    );
}

#[test]
fn names_form_no_workflow_command_and_no_markup() {
    let scratch = Scratch::new();
    let hostile = "::error::x";
    command("cp")
        .args(["/bin/sh", &scratch.path(hostile)])
        .exits(0);
    let words = [
        &format!("./{hostile}"),
        "-c",
        "kill -STOP $$",
        "##[error]\n::a::",
        "```<b>%0A",
    ];
    let options = [
        "run",
        "--hooks",
        "none",
        "--timeout",
        "300ms",
        "--events",
        "--record",
        "trace",
        "--",
    ];
    let mut run = tracer(&[&options[..], &words].concat());
    let log = run
        .current_dir(scratch.dir())
        .env("GITHUB_ACTIONS", "true")
        .exits(124)
        .stderr;
    let commands: Vec<_> = log
        .lines()
        .filter(|line| line.trim_start().starts_with("::"))
        .collect();
    assert!(
        matches!(commands[..], [only] if only.starts_with("::error title=tracer timed-out::") && only.contains("%250A")),
        "{log}"
    );
    let read = |words: &[&str]| tracer(words).arg(scratch.path("trace")).text();
    let markdown = read(&["export", "--format", "markdown"]);
    for text in [&log, &markdown, &read(&["replay", "--json"])] {
        assert!(text.contains("error]") && !text.contains("##["), "{text}");
    }
    let outside: String = markdown.split("\n````").step_by(2).collect();
    assert!(
        markdown.contains("<b>") && !outside.contains("<b>") && !outside.contains(hostile),
        "{markdown}"
    );
}

/// `verdicts.rs` has the kernel judge what `why` says of these graphs.
#[test]
#[ignore = "needs root"]
fn a_random_graph_is_ended_early_only_in_a_stall() {
    let check = |seed: u64| {
        let scratch = Scratch::new();
        let (seed, plan) = (seed.to_string(), scratch.path("plan"));
        let twin = Guarded::spawn(
            command("tangle")
                .arg(&seed)
                .stdout(fs::File::create(&plan).unwrap()),
        );
        until_file_has(&plan, "\n");
        until_at_rest(twin.pid());
        let story = tracer(&["why", "--json", &twin.pid().to_string()])
            .lines()
            .remove(0);
        let is_stall = ["deadlocked", "stopped", "output-held", "wants-input"]
            .contains(&story["verdict"]["state"].as_str().unwrap());
        let limit = if is_stall && story["verdict"]["state"] != "wants-input" {
            "30s"
        } else {
            "2s"
        };
        let options = [
            "--hooks",
            "none",
            "--json",
            "--stall-timeout",
            "500ms",
            "--timeout",
            limit,
            "--grace",
            "100ms",
        ];
        let lines = json_lines(
            &tracer(&[&["run"], &options[..], &["--", "tangle", &seed]].concat())
                .exits(124)
                .stderr,
        );
        let finding = of_type(&lines, "finding")
            .into_iter()
            .find(|finding| finding["kind"] == "timed-out")
            .unwrap();
        let has_stalled = finding["cause"] == "stall";
        assert!(
            if has_stalled { is_stall } else { limit == "2s" },
            "seed {seed}: {finding}\n{story}"
        );
        has_stalled
    };
    let stalled: Vec<_> = thread::scope(|scope| {
        let share =
            |first: u64| scope.spawn(move || (first..first + 10).map(check).collect::<Vec<_>>());
        [0, 10, 20, 30]
            .map(share)
            .into_iter()
            .flat_map(|worker| worker.join().unwrap())
            .collect()
    });
    assert!(stalled.contains(&true) && stalled.contains(&false));
}

#[test]
#[ignore = "needs root"]
fn a_loop_of_retries_is_told_with_the_try_that_fails_and_a_limit_ends_it() {
    let scratch = Scratch::new();
    // The last pause is long, so that the look finds the loop asleep on any machine.
    let script = "n=0; until ls missing 2>&-; do n=$((n + 1)); [ $n = $0 ] && exit; sleep $((n / 6 * 600)); done";
    let run = |limit: &str| {
        let mut run = tracer(&["run", "--timeout", "3s", "--", "sh", "-c", script, limit]);
        run.current_dir(scratch.dir());
        run
    };
    assert_has(
        &flat(&run("none").exits(124).stderr),
        &[
            "is probably in a loop",
            "`ls missing` exited with status 2",
            "give its loop a limit",
        ],
    );
    run("3").exits(0);
}

#[test]
fn a_wait_for_a_child_that_never_ends_is_cured_by_stopping_it() {
    let run = |cure: &str| {
        let script = format!("sleep 600 & {cure}; wait");
        tracer(&[
            "run",
            "--hooks",
            "none",
            "--timeout",
            "2s",
            "--",
            "sh",
            "-c",
            &script,
        ])
    };
    assert_has(
        &flat(&run("true").exits(124).stderr),
        &["have sh stop it before waiting"],
    );
    run("kill $!").exits(0);
}
