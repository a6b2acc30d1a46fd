//! Runs one sample, or lists them all.

use std::process::ExitCode;

fn main() -> ExitCode {
    let Some(name) = std::env::args().nth(1) else {
        samples::all().for_each(|sample| println!("{}", sample.name));
        return ExitCode::SUCCESS;
    };
    if name == samples::ROLE {
        samples::play(&std::env::args().nth(2).unwrap_or_default());
    }
    let Some(sample) = samples::all().find(|sample| sample.name == name) else {
        eprintln!("there is no sample {name:?}; run `sample` for a list");
        return ExitCode::FAILURE;
    };
    samples::kit::perform(sample.run)
}
