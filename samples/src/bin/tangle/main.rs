//! `tangle SEED` builds a random graph of real waits, and describes it in a JSON line once all its
//! threads are asleep. Then it waits for its children, which never end by themselves.
//!
//! With `--obey` it takes orders from stdin instead, and answers each with the threads that have
//! woken so far. `release THREAD…` does for each what only the outside could do, such as to bring a
//! client. `kill PID` ends one process of the graph.

mod actor;
mod board;
mod director;
mod plan;
mod props;

use std::process::ExitCode;

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let obeys = args.get(1).is_some_and(|flag| flag == "--obey");
    match args.first().and_then(|seed| seed.parse().ok()) {
        Some(seed) if args.len() == 1 + usize::from(obeys) => {
            samples::kit::perform(move || director::direct(seed, obeys))
        }
        _ => {
            eprintln!("usage: tangle SEED [--obey]");
            ExitCode::FAILURE
        }
    }
}
