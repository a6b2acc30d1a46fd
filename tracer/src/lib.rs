//! The implementation of the `tracer` command. It has no public Rust interface: use the command
//! and its JSON.

mod analysis;
mod audit;
mod capture;
mod cli;
mod compare;
mod doctor;
mod downtime;
mod findings;
mod live;
mod model;
mod moment;
mod output;
mod present;
mod private_file;
mod replay;
mod selection;
mod story;
mod trace;
mod user;
mod view;
mod wrapper;

/// The entry for `cargo fuzz`.
#[cfg(any(fuzzing, test))]
pub mod fuzzing;

#[doc(hidden)]
pub use cli::main;
