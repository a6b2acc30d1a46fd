//! `random SEED OPERATIONS` drives real processes through random job control, up to three at once.
//!
//! After each round it waits until all are at rest, and prints what `/proc` shows as a JSON line.

mod director;
mod observe;
mod puppet;

use std::process::ExitCode;

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args().skip(1).collect();
    match args
        .iter()
        .map(|arg| arg.parse::<u64>().ok())
        .collect::<Vec<_>>()[..]
    {
        [None, Some(slot)] if args[0] == puppet::FLAG => puppet::start(slot as i32),
        [Some(seed), Some(operations)] => {
            samples::kit::perform(move || director::direct(seed, operations))
        }
        _ => {
            eprintln!("usage: random SEED OPERATIONS");
            ExitCode::FAILURE
        }
    }
}
