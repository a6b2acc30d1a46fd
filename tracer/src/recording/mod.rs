//! Reading and writing recordings.

mod archive;
mod arrange;
mod batches;
pub mod catalog;
pub mod destination;
mod directory;
pub mod filter;
mod framing;
mod mentions;
mod migrate;
pub mod missing;
mod names;
mod notes;
mod omissions;
mod order;
mod parse;
mod piece;
pub mod reader;
pub mod recorder;
pub mod redact;
pub mod source;
mod spool;
pub mod summary;
mod vocabulary;
mod writer;
mod writing;
