//! Who waits for whom: `why` with no recording, and `run --explain-after`.

use std::{fs, process::Stdio};

use ::samples::kit;

use crate::support::{screen::Screen, *};

fn why(pid: Pid) -> String {
    tracer(&["why", &pid.to_string()]).text()
}

/// Asks once. The processes must have reached their waits.
#[track_caller]
fn answer(args: &[&str], parts: &[&str]) -> String {
    let text = flat(&tracer(args).text());
    assert_has(&text, parts);
    text
}

/// Asks about `pid`, once it and its descendants are all asleep.
#[track_caller]
fn told(pid: Pid, parts: &[&str]) -> String {
    until_at_rest(pid);
    answer(&["why", &pid.to_string()], parts)
}

/// Runs the command in the hint that begins with `start`.
#[track_caller]
fn apply(answer: &str, start: &str) {
    let line = answer
        .split('`')
        .find(|part| part.starts_with(start))
        .unwrap();
    command("bash").args(["-c", line]).exits(0);
}

fn python(code: &str) -> Guarded {
    let prelude = "import os, select, signal, socket, subprocess, sys, threading, time\n";
    Guarded::spawn(
        command("python3")
            .args(["-c", &format!("{prelude}{code}")])
            .stdout(Stdio::null()),
    )
}

#[test]
#[ignore = "needs root"]
fn a_substitution_names_the_leftover_and_ending_that_cures_it() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.press("x=$(sleep 600 & echo $! >sleeper)\n");
    until_file_has(&home.path("sleeper"), "\n");
    let sleeper = fs::read_to_string(home.path("sleeper")).unwrap();
    kit::until_named(Pid::from_raw(sleeper.trim().parse().unwrap()), "sleep");
    let answer = told(
        screen.child.pid(),
        &[
            "waits for output held open by sleep (",
            "to read from a pipe",
            "redirect the output of sleep",
        ],
    );
    apply(answer.split_once("hint:").unwrap().1, "kill ");
    screen.run("true");
}

#[test]
#[ignore = "needs root and python3"]
fn a_parent_that_waits_before_it_reads_is_a_deadlock() {
    let start =
        "child = subprocess.Popen(['head', '-c1000000', '/dev/zero'], stdout=subprocess.PIPE)\n";
    let parent = python(&format!("{start}child.wait()"));
    told(
        parent.pid(),
        &[
            "is deadlocked",
            "waits for its child head",
            "room in a pipe that is full",
            "communicate()",
        ],
    );
    assert!(
        python(&format!("{start}child.communicate()"))
            .wait()
            .success()
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_parent_that_reads_one_output_after_the_other_is_told_to_read_both() {
    let start = "child = subprocess.Popen(['seq', '1000000'], stdout=subprocess.PIPE, stderr=subprocess.PIPE)\n";
    let parent = python(&format!("{start}child.stderr.read()"));
    told(
        parent.pid(),
        &[
            "is deadlocked",
            "read the stdout of seq while",
            "communicate()",
        ],
    );
    assert!(
        python(&format!("{start}child.communicate()"))
            .wait()
            .success()
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_process_that_will_not_exit_is_told_what_keeps_it_and_that_cures_it() {
    let event_loop = "import asyncio\nasync def main():\n timer = asyncio.create_task(asyncio.sleep(600))\n CURE\n await asyncio.wait([timer], timeout=600)\nwake = os.eventfd(0); loop = asyncio.new_event_loop(); loop.add_reader(wake, int); loop.run_until_complete(main())";
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let connected = format!(
        "near = socket.create_connection(('127.0.0.1', {}))\nCURE\ntry: near.recv(1)\nexcept TimeoutError: pass",
        server.local_addr().unwrap().port()
    );
    for (code, words, cure) in [
        (
            "s = socket.create_server(('127.0.0.1', 0))\nCURE\nif s.fileno() > 0: s.accept()",
            "close its listener",
            "s.close()",
        ),
        (event_loop, "cancel its timers", "timer.cancel()"),
        (
            "t = threading.Thread(target=threading.Event().wait)\nCURE\nt.start()",
            "make them daemon threads",
            "t.daemon = True",
        ),
        (
            "os.dup2(os.openpty()[1], 0); t = threading.Thread(target=os.read, args=(0, 1))\nCURE\nt.start()",
            "without waiting for the thread that reads",
            "t.daemon = True",
        ),
        (
            "os.dup2(os.openpty()[1], 0)\nCURE\nos.read(0, 1)",
            "`</dev/null`",
            "os.dup2(os.open('/dev/null', 0), 0)",
        ),
        (
            &connected,
            "put a time limit on the wait",
            "near.settimeout(0.01)",
        ),
        (
            "s = socket.create_server(('127.0.0.1', 0), backlog=0); first = socket.create_connection(s.getsockname())\nCURE\ntry: socket.create_connection(s.getsockname())\nexcept TimeoutError: pass",
            "a time limit for connecting",
            "socket.setdefaulttimeout(0.01)",
        ),
    ] {
        let stuck = python(&code.replace("CURE", "pass"));
        told(stuck.pid(), &[words]);
        assert!(
            python(&code.replace("CURE", cure)).wait().success(),
            "{code}"
        );
    }
}

#[test]
#[ignore = "needs root and python3"]
fn every_kind_of_wait_on_a_stream_leads_to_its_holder() {
    let waits = [
        "os.read(r, 1)",
        "select.select([r], [], [])",
        "p = select.poll(); p.register(r, select.POLLIN); p.poll()",
        "p = select.epoll(); p.register(r, select.EPOLLIN); p.poll()",
        "t = threading.Thread(target=os.read, args=(r, 1)); t.start(); t.join()",
    ];
    for (channel, medium) in [
        ("os.pipe()", "pipe"),
        (
            "[end.detach() for end in socket.socketpair()]",
            "socket pair",
        ),
    ] {
        for wait in waits {
            let waiter = python(&format!(
                "r, w = {channel}\nchild = subprocess.Popen(['sleep', '600'], stdout=w); \
                 os.close(w)\n{wait}"
            ));
            let answer = told(
                waiter.pid(),
                &[medium, "which is sleeping", "as its stdout"],
            );
            assert!(
                !answer.contains("hint") && !answer.contains("deadlock"),
                "{answer}"
            );
        }
    }
}

#[test]
#[ignore = "needs root"]
fn frozen_output_is_told_from_the_process_and_from_the_terminal() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.press("yes\n");
    let writer = screen.find("yes");
    screen.until_in_front(writer);
    screen.press("\x13");
    until_at_rest(writer);
    answer(
        &["why", "--verbose", &writer.to_string()],
        &[
            "Ctrl-S has frozen it",
            "press Ctrl-Q",
            "The master of",
            "Ctrl-C would end it",
        ],
    );
    answer(
        &["why", "--tty", &screen.tty],
        &["takes no output", "yes (", "press Ctrl-Q"],
    );
    let printed = screen.raw().len();
    screen.press("\x11");
    wait_for("more output", || {
        (screen.raw().len() > printed).then_some(())
    });
    screen.press("\x03");
    kit::until_ended(writer);
    screen.run("true");
}

#[test]
#[ignore = "needs root and python3"]
fn a_master_that_nobody_reads_is_not_taken_for_ctrl_s() {
    let server = python("m, s = os.openpty(); subprocess.run(['yes'], stdout=s)");
    told(server.pid(), &["yes (", "is not reading it"]);
}

#[test]
#[ignore = "needs root and python3"]
fn keys_are_told_as_they_would_act_and_the_way_to_end_it_works() {
    let cases = [
        ("import tty; tty.setraw(0)", "signal keys are off", "kill "),
        (
            "signal.signal(2, signal.SIG_IGN); signal.signal(15, signal.SIG_IGN)",
            "Ctrl-C does nothing to it, as it ignores SIGINT",
            "kill -s KILL",
        ),
        (
            "signal.pthread_sigmask(0, [2, 15]); os.kill(os.getpid(), 2)",
            "SIGINT is pending, as it blocks that",
            "kill -s KILL",
        ),
        (
            "pass",
            "Ctrl-C would run its handler for SIGINT. Ctrl-Z does nothing, as its group is \
             orphaned",
            "kill ",
        ),
    ];
    for (setup, expected, ending) in cases {
        let mut program = command("python3");
        program.args(["-c", &format!("import os, signal; {setup}; signal.pause()")]);
        let mut screen = Screen::start(program);
        until_at_rest(screen.child.pid());
        let pid = screen.child.pid().to_string();
        apply(
            &answer(
                &["why", "--verbose", &pid],
                &[expected, "waits for a signal"],
            ),
            ending,
        );
        screen.child.wait();
    }
}

#[test]
#[ignore = "needs root"]
fn a_terminal_with_a_stopped_foreground_is_mended_by_its_hint() {
    let mut program = command("sh");
    program.args(["-c", "kill -STOP $$"]);
    let mut screen = Screen::start(program);
    kit::until_stopped(screen.child.pid());
    apply(
        &answer(&["why", "--tty", &screen.tty], &["which is stopped"]),
        "kill -s CONT",
    );
    assert!(screen.child.wait().success());
}

#[test]
#[ignore = "needs root and python3"]
fn a_terminal_with_a_dead_foreground_says_so() {
    let mut program = command("python3");
    program.args([
        "-c",
        "import os, signal; signal.signal(22, signal.SIG_IGN); os.fork() or (os.setpgid(0, 0), \
         os.tcsetpgrp(0, os.getpid()), os._exit(0)); os.wait(); signal.pause()",
    ]);
    let screen = Screen::start(program);
    until_at_rest(screen.child.pid());
    answer(
        &["why", "--tty", &screen.tty],
        &["has no live process", "tcsetpgrp"],
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_zombie_has_its_status_and_its_parent() {
    let parent = python("os.fork() or os._exit(37); signal.pause()");
    let zombie = wait_for("a zombie", || {
        kit::descendants(parent.pid())
            .into_iter()
            .find(|stat| stat.state == 'Z' && stat.exit_code == Some(37 << 8))
    });
    assert_has(
        &why(Pid::from_raw(zombie.pid)),
        &[
            "is a zombie",
            "status 37",
            &format!("({})", parent.pid()),
            "wait for its children",
        ],
    );
}

#[test]
#[ignore = "needs root"]
fn the_survey_lists_only_what_looks_wrong() {
    // The second `sleep` is a leftover once its parent has exited, and it has become a child of init.
    let script = "sleep 600 | cat & tracer why; sh -c 'x=$(sleep 600 &)' &
        until [ $(ps -o s=,comm= --ppid 1 | grep -c '^S sleep') = 2 ] && ps -o s= $! | grep -q S
        do :; done; tracer why";
    let told = command("unshare")
        .args(["--pid", "--fork", "--mount-proc", "sh", "-c", script])
        .text();
    let (before, after) = told.split_once('\n').unwrap();
    assert_has(before, &["Nothing looks wrong among 3 processes"]);
    assert_has(after, &["sh -c", "redirect the output of sleep"]);
    assert!(!after.contains("cat"), "{after}");
}

#[test]
fn a_job_number_is_for_the_shell_to_resolve() {
    tracer(&["why", "%1"]).fails(2, &["jobs -p %1"]);
}

#[test]
#[ignore = "needs root"]
fn it_says_what_root_would_add() {
    let scratch = Scratch::new();
    let copy = scratch.public_tracer();
    let sleeper = Guarded::spawn(command("sleep").arg("600"));
    let told = command("setpriv")
        .args(["--reuid", "43216", &copy, "why", &sleeper.pid().to_string()])
        .text();
    assert_has(&told, &["It would to root"]);
}

#[test]
#[ignore = "needs root"]
fn a_run_that_hangs_leaves_its_reason_in_the_log_and_the_recording() {
    let scratch = Scratch::new();
    let (log, file) = (scratch.path("log"), scratch.path("recording"));
    let mut run = tracer(&[
        "run",
        "--explain-after",
        "2s",
        "--record",
        &file,
        "--",
        "sh",
        "-c",
        "x=$(sleep 600 &); true",
    ]);
    let mut run = Guarded::spawn(run.stderr(fs::File::create(&log).unwrap()));
    until_file_has(&log, "is still running after");
    let live = fs::read_to_string(&log).unwrap();
    assert_has(&live, &["stream-held-open", "held open by sleep"]);
    apply(&flat(&live), "kill ");
    assert!(run.wait().success());
    assert_eq!(
        tracer(&["replay", &file]).text(),
        fs::read_to_string(&log).unwrap()
    );
}

#[test]
#[ignore = "needs root and python3"]
fn inspections_stay_bounded_in_a_storm_and_with_many_descriptors() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let many = "import os, resource, time\nmost = min(100_100, resource.getrlimit(7)[1]); \
                resource.setrlimit(7, (most, most))\n[os.dup(1) for _ in range(most - 100)]; \
                time.sleep(8)";
    let script =
        "(python3 -c \"$1\" &) | cat & for _ in $(seq 300); do (sleep 8 &); done | cat; wait";
    tracer(&[
        "run", "--record", &file, "--", "sh", "-c", script, "sh", many,
    ])
    .exits(0);
    let lines = tracer(&["replay", "--json", &file]).lines();
    let inspections = of_type(&lines, "inspection");
    assert!(
        (1..100).contains(&inspections.len()),
        "{}",
        inspections.len()
    );
    assert!(
        inspections
            .iter()
            .all(|line| line.to_string().len() < 200_000)
    );
    assert_eq!(lines.last().unwrap().get("holes"), None);
    assert!(of_type(&lines, "lost").is_empty());
}

#[test]
#[ignore = "needs root and python3"]
fn a_command_that_eats_the_commands_of_its_shell_is_given_another_stdin() {
    let driver = |line: &str| {
        python(&format!(
            "shell = subprocess.Popen('bash', stdin=-1, stdout=-1, bufsize=0)\n\
             shell.stdin.write(b'{line}\\necho done\\n'); shell.stdout.readline()"
        ))
    };
    let stuck = driver("grep needle");
    told(
        stuck.pid(),
        &["give grep `</dev/null`", "bash takes its commands"],
    );
    assert!(driver("grep needle </dev/null").wait().success());
}

#[test]
#[ignore = "needs root and python3"]
fn a_child_that_outlives_its_parent_is_told_so_and_the_cure_ends_it() {
    let orphan = |cure: &str| {
        let scratch = Scratch::new();
        let file = scratch.path("child");
        let mut parent = python(&format!(
            "os.setsid()\nif not os.fork():\n {cure}\n print(os.getpid(), file=open('{file}', 'w'), flush=True)\ntime.sleep(600)"
        ));
        until_file_has(&file, "\n");
        let child = Pid::from_raw(fs::read_to_string(&file).unwrap().trim().parse().unwrap());
        assert!(!told(child, &["is sleeping"]).contains("outlived"));
        parent.signal(Signal::SIGKILL);
        parent.wait();
        child
    };
    let child = orphan("pass");
    let answer = flat(&why(child));
    kill(child, Signal::SIGKILL).unwrap();
    assert_has(
        &answer,
        &["probably outlived its parent", "PR_SET_PDEATHSIG"],
    );
    let child = orphan("import ctypes; ctypes.CDLL(None).prctl(1, 9)");
    wait_for("the child's end", || {
        let stat = procfs::process::Process::new(child.as_raw()).and_then(|one| one.stat());
        stat.map_or(true, |stat| stat.state == 'Z').then_some(())
    });
}

#[test]
#[ignore = "needs root and python3"]
fn a_parent_and_a_filter_that_wait_for_each_other_are_cured_by_a_close_or_a_flush() {
    let driver = |wrapper: &str, cure: &str| {
        python(&format!(
            "child = subprocess.Popen('{wrapper} grep a'.split(), stdin=-1, stdout=-1, bufsize=0)\n\
             child.stdin.write(b'a\\n'); {cure}; child.stdout.readline()"
        ))
    };
    let stuck = driver("", "pass");
    told(
        stuck.pid(),
        &["is deadlocked", "close the stdin of grep", "stdbuf -oL"],
    );
    assert!(driver("", "child.stdin.close()").wait().success());
    assert!(driver("stdbuf -oL", "pass").wait().success());
}

#[test]
#[ignore = "needs root and python3"]
fn a_thread_that_fills_its_own_pipe_is_no_event_loop() {
    let code = "import multiprocessing; q = multiprocessing.Queue(); q.put('x' * 300000)";
    let stuck = python(code);
    told(
        stuck.pid(),
        &[
            "is deadlocked",
            "that is full",
            "read the pipe before it waits",
        ],
    );
    assert!(python(&format!("{code}; q.get()")).wait().success());
}

#[test]
#[ignore = "needs root and python3"]
fn an_event_loop_that_leaves_a_childs_output_unread_is_told_so() {
    let driver = |output: &str| {
        python(&format!(
            "child = subprocess.Popen(['seq', '100000'], stdout={output}, stderr=-1)\n\
             select.select([child.stderr, os.eventfd(0)], [], [])"
        ))
    };
    let stuck = driver("subprocess.PIPE");
    let answer = told(
        stuck.pid(),
        &["nobody is reading its stdout", "to /dev/null"],
    );
    assert!(!answer.contains("deadlock"), "{answer}");
    assert!(driver("subprocess.DEVNULL").wait().success());
}

#[test]
#[ignore = "needs root and python3"]
fn a_leftover_that_holds_a_pty_is_named_and_its_redirection_cures_it() {
    let driver = |redirection: &str| {
        python(&format!(
            "master, slave = os.openpty()\n\
             subprocess.run('exec 3<&0; sleep 20 <&3 3<&- {redirection} &', shell=True, stdin=slave, stdout=slave, stderr=slave, start_new_session=True)\n\
             os.close(slave)\ntry: os.read(master, 1)\nexcept OSError: pass"
        ))
    };
    let cure = "</dev/null >/dev/null 2>&1";
    let mut stuck = driver("");
    let answer = told(
        stuck.pid(),
        &["output held open by sleep", "still has the pty", cure],
    );
    apply(&answer, "kill ");
    assert!(stuck.wait().success());
    assert!(driver(cure).wait().success());
}

#[test]
#[ignore = "needs root and gcc"]
fn a_mutex_that_is_locked_twice_is_told_with_the_handler_that_did_it() {
    let scratch = Scratch::new();
    let start = |handler: &str, between: &str| {
        scratch.write(
            "twice.c",
            format!(
                "#include <pthread.h>\n#include <signal.h>\n\
             pthread_mutex_t m; volatile int flag; void tidy(int s) {{ {handler}; }}\n\
             int main() {{ signal(SIGTERM, tidy); pthread_mutex_lock(&m); {between}; return 0; }}"
            ),
        );
        command("gcc")
            .args(["twice.c", "-o", "twice"])
            .current_dir(scratch.dir())
            .exits(0);
        Guarded::spawn(&mut command(scratch.path("twice")))
    };
    let (lock, raise) = ("pthread_mutex_lock(&m)", "raise(SIGTERM)");
    told(
        start(lock, raise).pid(),
        &["same thread", "its handler for SIGTERM"],
    );
    assert!(start("flag = 1", raise).wait().success());
    told(start("", lock).pid(), &["unlock the mutex before"]);
    assert!(
        start("", &format!("pthread_mutex_unlock(&m); {lock}"))
            .wait()
            .success()
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_handler_that_does_not_exit_is_offered_as_the_reason_why_kill_fails() {
    let server = |handler: &str| {
        let server = python(&format!(
            "signal.signal(15, lambda *_: {handler}); time.sleep(600)"
        ));
        told(
            server.pid(),
            &["It handles SIGTERM", "have that handler exit"],
        );
        server.signal(Signal::SIGTERM);
        server
    };
    told(server("0").pid(), &["is sleeping"]);
    assert!(server("sys.exit()").wait().success());
}
