//! Programs that samples exec, where what matters is what a new program inherits.

use crate::kit::*;

/// The argument that precedes a role's name.
pub const ROLE: &str = "--role";

pub fn play(name: &str) -> ! {
    match name {
        // What a runtime does: it handles SIGHUP without looking at what it inherited.
        "trainer" => exit_on(SIGHUP, name, 1),
        "server" => exit_on(SIGTERM, name, 0),
        "careful" => {
            rename(name);
            rest()
        }
        "builder" => {
            rename(name);
            let waited = nix::sys::wait::waitpid(spawn("step", || exit(3)), None);
            exit(waited.is_err().into())
        }
        _ => panic!("there is no role {name}"),
    }
}

fn exit_on(signal: Signal, name: &str, code: i32) -> ! {
    catch(&[signal]);
    rename(name);
    until_caught(signal, 1);
    exit(code)
}
