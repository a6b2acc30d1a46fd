//! What the probes and the collector share: configuration, tables and record layouts.
//!
//! This is an internal crate of `tracer`, and may change in any release.
#![no_std]
#![doc(hidden)]

pub mod abi;
pub mod config;
pub mod record;
pub mod tables;
