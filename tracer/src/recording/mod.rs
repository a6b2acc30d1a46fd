//! Reading and writing recordings.

mod batches;
pub mod destination;
mod framing;
mod migrate;
mod notes;
mod parse;
mod pieces;
pub mod reader;
pub mod recorder;
mod source;
