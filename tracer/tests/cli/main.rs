//! Black-box tests of the binary. Those that need root are ignored by a plain `cargo test`;
//! `cargo xtask test` runs them all.

mod explain;
mod ordinary;
mod replay;
mod run;
mod samples;
mod setup;
mod support;
mod watch;
mod why;
