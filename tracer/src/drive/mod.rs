//! Feeds an analysis from one of the three sources: the probes, a recording, or `/proc`.

#[cfg(any(fuzzing, test))]
pub mod fuzzing;
pub mod live;
pub mod proc;
pub mod replay;
pub mod tree;
pub mod watch;
pub mod why;
