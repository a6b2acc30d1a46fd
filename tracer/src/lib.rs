//! The implementation of the `tracer` command. It has no public Rust interface: use the command
//! and its JSON.

// Each module imports only from those in the paragraphs above its own. A test checks that.

use tracer_core::{analysis, event, explain, findings, limits, model, words};

mod text;
mod users;

mod os;

mod capture;
mod recording;

mod options;
mod output;

mod driver;

mod audit;
mod doctor;
mod view;
mod wrapper;

mod schema;

mod cli;

#[doc(hidden)]
pub use cli::main;
/// The entry for `cargo fuzz`.
#[cfg(any(fuzzing, test))]
pub use driver::fuzzing;
