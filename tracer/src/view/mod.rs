//! The full-screen view, live and over a recording.

mod board;
mod detail;
mod draw;
mod keyboard;
mod keys;
pub mod live;
pub mod replay;
mod rows;
mod screen;
mod state;
mod timeline;
