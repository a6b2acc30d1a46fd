//! Workloads for `cargo xtask bench`. `load NAME COUNT` prints the nanoseconds that one round took.

use std::{fs::File, io::Read, process::ExitCode, time::Instant};

use samples::kit::*;

fn repeat(count: u32, mut round: impl FnMut()) {
    let start = Instant::now();
    (0..count).for_each(|_| round());
    println!("{}", start.elapsed().as_nanos() as f64 / f64::from(count));
}

fn reads(count: u32) {
    let mut zero = File::open("/dev/zero").unwrap();
    repeat(count, || zero.read_exact(&mut [0]).unwrap());
}

fn job() {
    let child = spawn("job", || {
        setpgid(OWN, OWN).unwrap();
        exec(&["/usr/bin/true"]);
    });
    _ = setpgid(child, child);
    reap(child);
}

/// A key goes to a session's leader, and its answer comes back.
fn terminal_traffic(count: u32) {
    let (terminal, ready) = (Terminal::new(), Cue::new());
    let echo = terminal.leader("echo", || {
        set_modes(LocalFlags::ECHO | LocalFlags::ICANON, false).unwrap();
        ready.give();
        for _ in 0..count {
            read_terminal().unwrap();
            nix::unistd::write(std::io::stdin(), b"y").unwrap();
        }
    });
    ready.wait();
    repeat(count, || {
        terminal.press("x");
        terminal.master().read_exact(&mut [0]).unwrap();
    });
    reap(echo);
}

fn shell(script: &str) {
    reap(spawn("shell", || exec(&["sh", "-c", script])));
}

fn pipeline() {
    shell("echo x | cat | cat >/dev/null");
}

/// Some of everything, with trouble that rules must report and inspect.
fn mixed() {
    (0..2000).for_each(|_| _ = reap(spawn("child", || ())));
    (0..100).for_each(|_| job());
    (0..20).for_each(|_| pipeline());
    for _ in 0..50 {
        let sleeper = spawn("sleeper", || rest());
        [SIGSTOP, SIGCONT, SIGTERM]
            .into_iter()
            .for_each(|signal| kill(sleeper, signal).unwrap());
        reap(sleeper);
    }
    shell("(x=$(sleep 2 &); true) >/dev/null &");
    reap(spawn("login", || {
        let terminal = Terminal::new();
        reap(terminal.shell(|| until_stopped(background("reader", || _ = read_terminal()))));
    }));
}

/// Keeps processes asleep until stdin closes.
fn crowd(count: u32, own_groups: bool) {
    for _ in 0..count {
        let sleeper = spawn("sleeper", || _ = std::io::stdin().read(&mut [0]));
        if own_groups {
            setpgid(sleeper, sleeper).unwrap();
        }
    }
    println!("ready");
    while nix::sys::wait::wait().is_ok() {}
}

fn background_stops(count: u32) {
    in_shell(|| {
        take_terminal();
        for number in 0..count {
            // Findings about processes of one name would be reported once, and then counted.
            let name = format!("reader{number}");
            until_stopped(background(&name, || _ = read_terminal()));
            std::thread::sleep(std::time::Duration::from_millis(103));
        }
    });
}

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let (name, count) = (
        args.first().map(String::as_str),
        args.get(1)
            .and_then(|count| count.parse().ok())
            .unwrap_or(1),
    );
    match name.unwrap_or_default() {
        "call" => repeat(count, || _ = getppid()),
        "read" => reads(count),
        "signal" => {
            catch(&[SIGINT]);
            let own = getpid();
            repeat(count, || kill(own, SIGINT).unwrap());
        }
        // SIGCONT is folded only between stops, so it has a path of its own.
        "continue" => {
            let own = getpid();
            repeat(count, || kill(own, SIGCONT).unwrap());
        }
        "read-on-terminal" => {
            let terminal = Terminal::new();
            reap(terminal.leader("reader", || reads(count)));
        }
        "terminal" => terminal_traffic(count),
        "pipeline" => repeat(count, pipeline),
        "mixed" => repeat(count, mixed),
        "job" => repeat(count, job),
        "fork" => repeat(count, || _ = reap(spawn("child", || ()))),
        "crowd" => crowd(count, false),
        "crowd-of-groups" => crowd(count, true),
        "stop" => return perform(move || background_stops(count)),
        _ => {
            eprintln!(
                "usage: load \
                 call|read|read-on-terminal|signal|continue|terminal|pipeline|mixed|job|fork|crowd|crowd-of-groups|stop \
                 COUNT"
            );
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
