//! The limits that the samples must outlast. They include this file.

pub const SETTLE: i64 = 25;
pub const GRACE: i64 = 1000;
pub const PATIENCE: i64 = 2000;
