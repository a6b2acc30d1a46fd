//! What `run` tells when its command has ended, and how it names what it tells of.

use std::{fs, net::TcpListener, os::unix::process::CommandExt};

use serde_json::Value;

use crate::support::{screen::Screen, *};

struct Job {
    scratch: Scratch,
}

impl Job {
    fn new(files: &[(&str, &str)]) -> Self {
        let scratch = Scratch::new();
        files
            .iter()
            .for_each(|(name, text)| _ = scratch.write(name, text));
        Self { scratch }
    }

    fn command(&self, options: &[&str], words: &[&str]) -> std::process::Command {
        let mut run = tracer(
            &[
                &["run", "--record", "trace", "--force"],
                options,
                &["--"],
                words,
            ]
            .concat(),
        );
        run.current_dir(self.scratch.dir());
        run
    }

    fn log(&self, words: &[&str], status: i32) -> String {
        self.command(&[], words).exits(status).stderr
    }

    fn read(&self, words: &[&str]) -> String {
        tracer(words).arg(self.scratch.path("trace")).text()
    }

    fn notes(&self) -> Vec<Value> {
        of_type(&json_lines(&self.read(&["replay", "--json"])), "note")
            .into_iter()
            .cloned()
            .collect()
    }

    /// Starts the command, waits for the first look at its waits, and signals its whole group.
    fn cancel(&self, words: &[&str]) -> String {
        let log = self.scratch.path("log");
        let mut command = self.command(&[], words);
        let mut run = Guarded::spawn(
            command
                .process_group(0)
                .stderr(fs::File::create(&log).unwrap()),
        );
        until_file_has(&self.scratch.path("trace"), r#""purpose":"quiet""#);
        kill(Pid::from_raw(-run.pid().as_raw()), Signal::SIGTERM).unwrap();
        run.wait();
        fs::read_to_string(log).unwrap()
    }
}

fn free_port() -> String {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
        .to_string()
}

const SERVER: &str = "import socket, sys, time
server = socket.create_server(('127.0.0.1', int(sys.argv[1])))
open('ready', 'w')
time.sleep(4)";

#[test]
#[ignore = "needs root"]
fn a_failure_with_nothing_behind_it_is_silent() {
    let job = Job::new(&[]);
    assert_eq!(
        job.log(&["sh", "-c", "yes | head -n 1 >/dev/null; exit 3"], 3),
        ""
    );
    // The script that had the child killed went on, and succeeded.
    assert_eq!(
        job.log(
            &["sh", "-c", "sh -c 'sleep 9 & kill $!; wait' 2>&-; exit 3"],
            3
        ),
        ""
    );
    assert_eq!(
        job.log(&["sh", "-c", "exec 2>&-; sleep 9 & kill $!; wait"], 0),
        ""
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_death_further_down_is_in_the_log_and_in_every_export() {
    let step = "import subprocess\ntry: subprocess.run(['sleep', '30'], timeout=0.3)\n\
                except subprocess.TimeoutExpired: raise SystemExit(3)";
    let job = Job::new(&[("step.py", step), ("ci.sh", "python3 step.py || exit 1")]);
    let parts = ["sleep (", "died of SIGKILL", "[step.py]", "may be why"];
    let log = job.log(&["sh", "ci.sh"], 1);
    assert_has(&log, &parts);
    assert!(job.read(&["replay"]).starts_with(&log));
    assert_eq!(job.notes()[0]["name"], "death-below");
    for format in ["junit", "json"] {
        assert_has(&job.read(&["export", "--format", format]), &parts);
    }
    assert_has(
        &job.read(&["export", "--format", "junit"]),
        &[r#"failures="0""#],
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_daemon_is_reported_with_its_port_until_its_starter_stops_it() {
    let port = free_port();
    let start = format!(
        "rm -f ready; setsid python3 serve.py {port} >/dev/null 2>&1 &\nuntil [ -e ready ]; do sleep 0.01; done\n"
    );
    let cured = format!("{start}kill $!; wait");
    let job = Job::new(&[
        ("serve.py", SERVER),
        ("leak.sh", &start),
        ("cured.sh", &cured),
    ]);
    let gate = ["--fail-on", "info"];
    assert_eq!(job.command(&gate, &["sh", "cured.sh"]).exits(0).stderr, "");
    let log = job.command(&gate, &["sh", "leak.sh"]).exits(1).stderr;
    assert_has(
        &log,
        &[
            "left-detached",
            "serve.py",
            &format!("port {port}"),
            "have leak.sh stop",
        ],
    );
    assert!(job.notes().is_empty());
}

#[test]
#[ignore = "needs root and python3"]
fn a_port_that_is_taken_is_told_with_its_holder() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let job = Job::new(&[("serve.py", SERVER)]);
    let holder = format!("({}) had", std::process::id());
    assert_has(
        &job.log(&["python3", "serve.py", &port], 1),
        &[&format!("could not bind port {port}"), &holder],
    );
}

#[test]
#[ignore = "needs root"]
fn a_cancelled_job_tells_what_it_waited_for() {
    let job = Job::new(&[("build.sh", "flock cache.lock flock cache.lock true; true")]);
    let parts = [
        "cancelled",
        "is deadlocked",
        "cache.lock",
        "release the lock",
    ];
    assert_has(&job.cancel(&["sh", "build.sh"]), &parts);
    assert_has(
        &job.read(&["export", "--format", "junit"]),
        &[&parts[..], &["<failure"]].concat(),
    );
    assert!(
        !job.read(&["export", "--format", "json", "--redact"])
            .contains("cache.lock")
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_server_that_is_stopped_is_nothing_to_tell() {
    let log = Job::new(&[]).cancel(&[
        "python3",
        "-m",
        "http.server",
        "-b",
        "127.0.0.1",
        &free_port(),
    ]);
    assert!(!log.contains("cancelled"), "{log}");
}

#[test]
#[ignore = "needs root"]
fn no_args_keeps_paths_and_the_test_out_of_the_recording() {
    let job = Job::new(&[(
        "job",
        "PYTEST_CURRENT_TEST=private-test setsid flock private.lock sleep 3 >&- 2>&- &",
    )]);
    for (options, is_kept) in [(&["--no-args"][..], false), (&[], true)] {
        fs::remove_file(job.scratch.path("private.lock")).ok();
        job.command(options, &["sh", "job"]).exits(0);
        let recording = fs::read_to_string(job.scratch.path("trace")).unwrap();
        assert_eq!(recording.contains("/private.lock"), is_kept);
        assert_eq!(recording.contains("private-test"), is_kept);
    }
}

#[test]
#[ignore = "needs root"]
fn a_terminal_that_is_left_changed_is_told_and_its_cure_works() {
    let home = Scratch::new();
    home.write("ask.sh", "stty -echo; exit 1");
    let mut screen = Screen::bash(home.dir());
    screen.run("tracer run -- sh ask.sh 2>log; stty sane; stty -a >modes");
    let read = |name| fs::read_to_string(home.path(name)).unwrap();
    assert_has(
        &read("log"),
        &["echo off", "started by ask.sh", "`stty sane`"],
    );
    assert_has(&read("modes"), &[" echo "]);
    screen
        .run("tracer run -- sh -c 'stty -echo; stty echo' 2>log; tracer run -- stty -echo 2>>log");
    assert_eq!(read("log"), "");
}

#[test]
#[ignore = "needs root and python3"]
fn a_runner_that_hangs_by_itself_is_told_with_its_test() {
    let runner = "import os, threading\nos.environ['TOKEN'] = 'hunter2'\n\
                  os.environ['PYTEST_CURRENT_TEST'] = 'test_api.py::test_login'\nthreading.Event().wait()";
    let job = Job::new(&[("runner.py", runner)]);
    assert_has(
        &job.cancel(&["python3", "runner.py"]),
        &["runner.py", "in the test test_api.py::test_login"],
    );
    assert!(
        !fs::read_to_string(job.scratch.path("trace"))
            .unwrap()
            .contains("hunter2")
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_daemon_that_fails_on_its_closed_stderr_is_told_and_a_file_cures_it() {
    let daemon = "import os, sys, time\nwhile not os.path.exists('go'): time.sleep(0.01)\n\
                  os.write(2, b'ready')\nopen('served', 'w')";
    let start = "import socket, subprocess, sys\nown, far = socket.socketpair()\n\
                 log = open('log', 'w') if sys.argv[1:] else far\n\
                 print(subprocess.Popen(['python3', 'daemon.py'], stdout=log, stderr=log).pid)";
    let script = "rm -f go; daemon=$(python3 start.py $1); touch go\n\
                  while grep -qs 'State:.[RSD]' /proc/$daemon/status; do sleep 0.01; done; test -e served";
    let job = Job::new(&[
        ("daemon.py", daemon),
        ("start.py", start),
        ("ci.sh", script),
    ]);
    assert_has(
        &job.log(&["sh", "ci.sh"], 1),
        &[
            "a write to its stderr had failed",
            "send the output of daemon.py to a file",
        ],
    );
    assert_eq!(job.log(&["sh", "ci.sh", "cured"], 0), "");
}

#[test]
#[ignore = "needs root"]
fn a_script_that_kills_its_ancestor_by_pid_is_told_to_check_the_pid() {
    let job = Job::new(&[
        ("tidy.sh", "kill -KILL $1"),
        ("ci.sh", "sleep 9 & sh tidy.sh ${1:-$!}; wait"),
    ]);
    let log = job.log(&["sh", "-c", "sh ci.sh $$ >&- 2>&-; true"], 137);
    assert_has(&log, &["tidy.sh signalled a process that had started it"]);
    assert_eq!(job.log(&["sh", "-c", "sh ci.sh 2>&-; true"], 0), "");
}

#[test]
#[ignore = "needs root"]
fn a_stranger_that_kills_a_worker_is_called_one() {
    let scratch = Scratch::new();
    let (report, worker) = (scratch.path("report"), scratch.path("worker"));
    let script = "sleep 600 & echo $! >$0; wait $! || exit 1";
    let mut run = Guarded::spawn(&mut tracer(&[
        "run", "-o", &report, "--", "sh", "-c", script, &worker,
    ]));
    until_file_has(&worker, "\n");
    command("sh")
        .args(["-c", "kill -KILL $(cat $0)", &worker])
        .exits(0);
    assert_eq!(run.wait().code(), Some(1));
    assert_has(
        &flat(&std::fs::read_to_string(report).unwrap()),
        &["is no part of the command", "a pid file can be old"],
    );
}
