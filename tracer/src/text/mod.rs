//! Sizes, output that never blocks, and notices on stderr.

pub mod outlet;
pub mod size;
pub mod stderr;

use crate::event::safe::Safe;

/// A line on stderr. If that is closed, there is nobody to tell.
pub fn tell(message: &str) {
    stderr::write(&format!("tracer: {message}\n"));
}

pub fn warn(message: &str) {
    tell(&format!("warning: {message}"));
}

/// Prints an error with its causes on one line.
pub fn complain(error: &anyhow::Error) {
    tell(&Safe::text(&format!("{error:#}")).to_string());
}
