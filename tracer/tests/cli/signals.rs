//! `run` passes each signal on once, whatever the moment and the state of its collector.

use std::{fs, os::unix::process::CommandExt, process::Stdio};

use ::samples::kit;

use crate::support::*;

/// Logs each signal as it comes. The kernel queues real-time signals, so a double one would show.
const LOGGER: &str = "
import os, signal
every = signal.valid_signals()
signal.pthread_sigmask(signal.SIG_BLOCK, every)
log = open('log', 'w', buffering=1)
log.write(f'{os.getpid()}\\n')
while True:
    log.write(f'{signal.sigwaitinfo(every).si_signo}\\n')
";
/// A process takes its signals in the order of their numbers, so this one comes last.
const LAST: i32 = 64;

#[derive(Clone, Copy, Debug)]
enum Collector {
    Running,
    Stopped,
    Killed,
}

const STATES: [Collector; 3] = [Collector::Running, Collector::Stopped, Collector::Killed];

struct Job {
    child: Guarded,
    scratch: Scratch,
    front: Pid,
    command: Pid,
}

fn send(target: Pid, signal: i32) {
    // SAFETY: the call takes no pointers.
    assert_eq!(unsafe { libc::kill(target.as_raw(), signal) }, 0);
}

fn parent(pid: Pid) -> Pid {
    Pid::from_raw(kit::stat(pid).unwrap().ppid)
}

fn named(root: Pid, name: &str) -> Vec<Pid> {
    let all = kit::descendants(root).into_iter();
    all.filter(|stat| stat.comm == name)
        .map(|stat| Pid::from_raw(stat.pid))
        .collect()
}

impl Drop for Job {
    /// With its collector dead, a command without probes is no descendant of the front.
    fn drop(&mut self) {
        if !kit::has_ended(self.command) {
            _ = kill(self.command, Signal::SIGKILL);
        }
    }
}

impl Job {
    /// The command writes its pid and a newline to `log`. The front leads a new group, or else
    /// shares one with a shell that outlives signals.
    fn start(leads: bool, words: &[&str]) -> Self {
        let scratch = Scratch::new();
        let script = match leads {
            true => "exec \"$@\"",
            false => "trap : $(seq 16) $(seq 18 31) $(seq 34 64); \"$@\"; exit",
        };
        let mut shell = command("bash");
        shell
            .args(["-c", script, "-", TRACER, "run", "--hooks", &hooks()])
            .args(["--record", "recording", "--"])
            .args(words)
            .current_dir(scratch.dir())
            .stderr(Stdio::null())
            .process_group(0);
        let child = Guarded::spawn(&mut shell);
        until_file_has(&scratch.path("log"), "\n");
        let log = fs::read_to_string(scratch.path("log")).unwrap();
        let command = Pid::from_raw(log.trim().parse().unwrap());
        Self {
            child,
            scratch,
            front: if has_probes() {
                parent(command)
            } else {
                parent(parent(parent(command)))
            },
            command,
        }
    }

    fn logger(leads: bool, state: Collector) -> Self {
        let job = Self::start(leads, &["/usr/bin/python3", "-c", LOGGER]);
        job.set_collector(state);
        job
    }

    fn set_collector(&self, state: Collector) {
        let collector = named(self.front, "tracer")[0];
        match state {
            Collector::Running => {}
            Collector::Stopped => {
                send(collector, libc::SIGSTOP);
                kit::until_stopped(collector);
            }
            Collector::Killed => {
                send(collector, libc::SIGKILL);
                kit::until_ended(collector);
            }
        }
    }

    fn group(&self) -> Pid {
        Pid::from_raw(-self.child.pid().as_raw())
    }

    fn logged(&self) -> Vec<i32> {
        let log = fs::read_to_string(self.scratch.path("log")).unwrap();
        let numbers = log.split_whitespace().skip(1);
        numbers.map(|number| number.parse().unwrap()).collect()
    }

    /// What the command gets from `act`, of which there must be something.
    fn gets(&self, act: impl FnOnce()) -> Vec<i32> {
        let before = self.logged().len();
        act();
        wait_for("a signal", || (self.logged().len() > before).then_some(()));
        send(self.front, LAST);
        let logged = wait_for("the last signal", || {
            Some(self.logged()).filter(|logged| logged.last() == Some(&LAST))
        });
        logged[before..logged.len() - 1].to_vec()
    }
}

#[test]
#[ignore = "needs root and python3"]
fn every_signal_comes_once() {
    let catchable = (1..LAST).filter(|signal| ![9, 19, 32, 33].contains(signal));
    for (leads, state) in [true, false]
        .into_iter()
        .flat_map(|leads| STATES.map(|state| (leads, state)))
    {
        let job = Job::logger(leads, state);
        for signal in catchable.clone() {
            for target in [job.front, job.group()] {
                let got = job.gets(|| send(target, signal));
                assert_eq!(got, [signal], "to {target}, leads: {leads}, {state:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs root and python3"]
fn a_signal_to_each_of_the_tracers_processes_is_passed_on() {
    let job = Job::logger(false, Collector::Killed);
    let each = || {
        for name in ["signal-witness", "signal-guard"] {
            send(named(job.front, name)[0], libc::SIGTERM);
        }
        send(job.front, libc::SIGTERM);
    };
    assert_eq!(job.gets(each), [libc::SIGTERM]);
}

#[test]
#[ignore = "needs root and python3"]
fn sentries_that_are_stopped_or_killed_are_put_right() {
    let job = Job::logger(false, Collector::Running);
    for name in ["signal-guard", "signal-witness"] {
        for harm in [libc::SIGSTOP, libc::SIGKILL] {
            send(named(job.front, name)[0], harm);
            assert_eq!(job.gets(|| send(job.front, 40)), [40]);
            assert_eq!(job.gets(|| send(job.group(), 40)), [40]);
        }
    }
}

#[test]
#[ignore = "needs root"]
fn sigkill_reaches_whom_it_would_have() {
    for state in STATES {
        for is_for_group in [true, false] {
            let job = Job::start(true, &["sh", "-c", "sleep 600 & echo $$ >log; wait"]);
            let sleep = wait_for("sleep", || named(job.command, "sleep").pop());
            let collector = named(job.front, "tracer")[0];
            let guard = named(job.front, "signal-guard")[0];
            job.set_collector(state);
            send(
                if is_for_group { job.group() } else { job.front },
                libc::SIGKILL,
            );
            kit::until_ended(job.command);
            kit::until_ended(guard);
            if !is_for_group {
                assert!(!kit::has_ended(sleep));
                send(sleep, libc::SIGKILL);
            }
            kit::until_ended(sleep);
            if let Collector::Stopped = state {
                send(collector, libc::SIGCONT);
            }
        }
    }
}

#[test]
#[ignore = "needs root"]
fn stops_are_mirrored_and_the_status_is_the_commands() {
    for state in STATES {
        let mut job = Job::start(true, &["sh", "-c", "echo $$ >log; exec sleep 600"]);
        job.set_collector(state);
        // The group comes last. Its SIGCONT may reach the command twice, by the collector and by the
        // front, and the later one would undo a stop that follows at once.
        let stops = [
            (job.command, libc::SIGSTOP),
            (job.front, libc::SIGTSTP),
            (job.group(), libc::SIGSTOP),
        ];
        for (target, signal) in stops {
            send(target, signal);
            kit::until_stopped(job.command);
            kit::until_stopped(job.front);
            send(target, libc::SIGCONT);
            wait_for("both to go on", || {
                (!kit::is_stopped(job.command) && !kit::is_stopped(job.front)).then_some(())
            });
        }
        send(job.front, libc::SIGTERM);
        assert_eq!(job.child.wait().code(), Some(143), "{state:?}");
    }
}

#[test]
#[ignore = "needs root"]
fn a_dead_collector_is_no_success() {
    let script = "trap 'exit 0' TERM; echo $$ >log; while :; do sleep 0.01; done";
    let mut job = Job::start(true, &["sh", "-c", script]);
    job.set_collector(Collector::Killed);
    send(job.front, libc::SIGTERM);
    assert_eq!(job.child.wait().code(), Some(125));
}

#[test]
#[ignore = "needs root"]
fn a_signal_before_the_start_keeps_the_command_from_running() {
    let scratch = Scratch::new();
    // The collector cannot start, since nobody opens the other end.
    command("mkfifo").arg(scratch.path("fifo")).exits(0);
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGUSR1, 40] {
        let mut run = tracer(&["run", "--force", "--record", "fifo", "--", "touch", "ran"]);
        let mut front = Guarded::spawn(run.current_dir(scratch.dir()));
        let children = wait_for("two children", || {
            Some(named(front.pid(), "tracer")).filter(|children| children.len() >= 2)
        });
        send(front.pid(), signal);
        assert_eq!(front.wait().code(), Some(128 + signal));
        children.into_iter().for_each(kit::until_ended);
        assert!(!fs::exists(scratch.path("ran")).unwrap());
    }
}

#[test]
#[ignore = "needs root"]
fn a_signal_while_the_collector_lingers_ends_the_run() {
    for (own, expected) in [(0, 143), (7, 7)] {
        // The leftover gives the collector a reason to stay.
        let script = format!(
            "echo $$ >log; until [ -e go ]; do sleep 0.01; done; sleep 3 >/dev/null & exit {own}"
        );
        let mut job = Job::start(true, &["sh", "-c", &script]);
        job.scratch.write("go", "");
        wait_for("the reaping", || {
            kit::stat(job.command).is_none().then_some(())
        });
        send(job.front, libc::SIGTERM);
        assert_eq!(job.child.wait().code(), Some(expected));
        until_file_has(&job.scratch.path("recording"), "\"type\":\"end\"");
    }
}

#[test]
#[ignore = "needs root"]
fn the_trace_has_the_true_sender_and_no_sentry() {
    for leads in [true, false] {
        let script = "trap : USR1; kill -USR1 0; echo $$ >log; exec sleep 600";
        let mut job = Job::start(leads, &["sh", "-c", script]);
        send(job.front, libc::SIGTERM);
        assert_eq!(job.child.wait().code(), Some(143));
        let recording = fs::read_to_string(job.scratch.path("recording")).unwrap();
        assert!(!recording.contains("signal-witness"), "{recording}");
        let lines = json_lines(&recording);
        let mut signals = of_type(&lines, "signal");
        signals.retain(|event| event["signal"] == "SIGTERM");
        assert_eq!(signals.len(), 1);
        assert_eq!(signals[0]["sender"]["pid"], std::process::id());
    }
}
