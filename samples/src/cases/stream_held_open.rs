use std::io::{Read, Write};
use std::os::{fd::OwnedFd, unix::net::UnixStream};

use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    unistd::{dup2_stdout, pipe},
};

use crate::kit::*;

samples! { "stream-held-open":
    substitution_waits_for_a_helper => ["warning stream-held-open helper > script"],
    thread_polls_a_socket_pair => ["warning stream-held-open helper > runner"],
    helper_has_its_output_redirected => [],
    slow_writer_is_still_at_work => [],
}

/// Reads the output of a step that leaves a helper, and returns whether the end came.
fn collect(
    name: &str,
    redirects: bool,
    channel: fn() -> (OwnedFd, OwnedFd),
    wait: fn(OwnedFd),
) -> bool {
    let left = Cue::new();
    let reader = background(name, || {
        let (reading, writing) = channel();
        let step = spawn("step", || {
            dup2_stdout(&writing).unwrap();
            close_all_but_standard_streams();
            let ready = Cue::new();
            spawn("helper", || {
                setsid().unwrap();
                if redirects {
                    dup2_stdout(null()).unwrap();
                }
                ready.give();
                rest();
            });
            ready.wait();
        });
        drop(writing);
        reap(step);
        left.give();
        wait(reading);
    });
    left.wait();
    outlast_inspection();
    has_ended(reader)
}

fn read_to_end(reading: OwnedFd) {
    std::fs::File::from(reading)
        .read_to_end(&mut Vec::new())
        .unwrap();
}

fn substitution_waits_for_a_helper() {
    let cured = cure("redirect the output");
    assert_eq!(
        collect("script", cured, || pipe().unwrap(), read_to_end),
        cured
    );
}

fn thread_polls_a_socket_pair() {
    use std::os::fd::AsFd;

    let cured = cure("redirect the output");
    let pair = || {
        let (one, other) = UnixStream::pair().unwrap();
        (one.into(), other.into())
    };
    let wait = |reading: OwnedFd| {
        let poller = move || {
            poll(
                &mut [PollFd::new(reading.as_fd(), PollFlags::POLLIN)],
                PollTimeout::NONE,
            )
        };
        std::thread::spawn(poller).join().unwrap().unwrap();
    };
    assert_eq!(collect("runner", cured, pair, wait), cured);
}

fn helper_has_its_output_redirected() {
    assert!(collect("script", true, || pipe().unwrap(), read_to_end));
}

/// A step of the writer has left a helper too, but the pipe would be open anyway.
fn slow_writer_is_still_at_work() {
    reap(background("pipeline", || {
        let (reading, writing) = pipe().unwrap();
        spawn("writer", || {
            dup2_stdout(&writing).unwrap();
            close_all_but_standard_streams();
            let ready = Cue::new();
            reap(spawn("step", || {
                spawn("helper", || {
                    setsid().unwrap();
                    ready.give();
                    rest();
                });
                ready.wait();
            }));
            outlast_inspection();
            std::io::stdout().write_all(b"done\n").unwrap();
        });
        drop(writing);
        assert_eq!(nix::unistd::read(reading, &mut [0; 8]), Ok(5));
        nix::sys::wait::wait().unwrap();
    }));
}
