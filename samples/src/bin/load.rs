//! Workloads for `cargo xtask bench`. `load NAME COUNT` prints the nanoseconds that one round took.

use std::{fs::File, io::Read, process::ExitCode, time::Instant};

use samples::kit::*;

fn repeat(count: u32, mut round: impl FnMut()) {
    let start = Instant::now();
    (0..count).for_each(|_| round());
    println!("{}", start.elapsed().as_nanos() as f64 / f64::from(count));
}

fn job() {
    let child = spawn("job", || {
        setpgid(OWN, OWN).unwrap();
        exec(&["/usr/bin/true"]);
    });
    _ = setpgid(child, child);
    reap(child);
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
        for _ in 0..count {
            until_stopped(background("reader", || _ = read_terminal()));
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
        "read" => {
            let mut zero = File::open("/dev/zero").unwrap();
            repeat(count, || zero.read_exact(&mut [0]).unwrap());
        }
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
        "job" => repeat(count, job),
        "fork" => repeat(count, || _ = reap(spawn("child", || ()))),
        "crowd" => crowd(count, false),
        "crowd-of-groups" => crowd(count, true),
        "stop" => return perform(move || background_stops(count)),
        _ => {
            eprintln!(
                "usage: load call|read|signal|continue|job|fork|crowd|crowd-of-groups|stop COUNT"
            );
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}
