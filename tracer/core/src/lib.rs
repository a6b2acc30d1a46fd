//! Turns events into conclusions. It reads no clock, no file and no terminal, so a replay gives what
//! the live run gave.
//!
//! This crate is a part of the `tracer` command. It is no public interface.

// Each module imports only from those in the paragraphs above its own. A test checks that.

pub mod event;

pub mod limits;

pub mod model;

pub mod explain;

pub mod words;

pub mod findings;

pub mod analysis;

#[cfg(test)]
mod scene;
