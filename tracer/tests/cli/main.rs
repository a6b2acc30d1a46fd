//! Black-box tests of the binary. Those that need root are ignored by a plain `cargo test`;
//! `cargo xtask test` runs them all.

mod containers;
mod differential;
mod explain;
mod files;
#[cfg(feature = "guest-tests")]
mod guest;
mod hostile;
mod loss;
mod ordinary;
mod recordings;
mod replay;
mod run;
mod samples;
mod setup;
mod support;
mod watch;
mod why;
