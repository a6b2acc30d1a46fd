//! Black-box tests of the binary. Those that need root are ignored by a plain `cargo test`;
//! `cargo xtask test` runs them all.

mod audit;
mod compare;
mod containers;
mod corners;
mod cut;
mod deaths;
mod differential;
mod downtime;
mod explain;
mod export;
mod files;
mod gate;
#[cfg(feature = "guest-tests")]
mod guest;
mod hangs;
mod hostile;
mod layers;
mod leading;
mod loss;
mod omissions;
mod ordinary;
mod packages;
mod page;
mod pieces;
mod recorder;
mod recordings;
mod replay;
mod run;
mod samples;
mod setup;
mod sudo;
mod support;
mod unruly_terminal;
mod view;
mod watch;
mod why;
