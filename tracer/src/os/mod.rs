//! Thin wrappers of system calls, accounts and private files.

pub mod callers_file;
pub mod memory;
pub mod private_file;
pub mod staged;
pub mod sys;
