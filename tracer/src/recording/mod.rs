//! Reading and writing recordings.

mod archive;
mod batches;
pub mod catalog;
pub mod destination;
mod framing;
mod migrate;
mod notes;
mod parse;
mod pieces;
pub mod reader;
pub mod recorder;
pub mod redact;
pub mod sieve;
pub mod source;
