//! Kernel memory that the collector maps.

/// `PID_MAX_LIMIT`. The scope table has a byte for each pid, so it can never fill up.
pub const PID_LIMIT: u32 = 4 << 20;
pub const SCOPE_PAGE: u32 = 4096;
pub const DISCARDED_SLOTS: usize = 256;
pub const DEBUGGED_SLOTS: usize = 64;
pub const KEY_SLOTS: usize = 1024;
pub const FOLD_SLOTS: usize = 2048;

/// Counts the repeats of one harmless event, such as a signal that is caught again and again.
#[repr(C)]
pub struct FoldSlot {
    pub key: u64,
    /// When the present window began, in jiffies.
    pub since: u64,
    pub seen: u32,
    /// Repeats that were counted and not queued. It only grows, and wraps.
    pub folded: u32,
}

#[repr(C)]
pub struct Shared {
    /// Events that did not fit in the ring buffer. It only grows, and wraps.
    pub lost: u32,
    /// The depth of the collector's pid namespace.
    pub level: u32,
    /// That namespace's address.
    pub namespace: u64,
    /// Stop signals delivered so far. Until it changes, a repeated SIGCONT has nothing to continue.
    pub stops: u32,
    /// Processes, by global pid, that lately exited under a parent that leaves no zombies.
    pub discarded: [u32; DISCARDED_SLOTS],
    /// The addresses of processes that exited under a debugger, by their innermost pid.
    pub debugged: [u64; DEBUGGED_SLOTS],
    /// Processes, by global pid, that have read from a terminal since their last signal.
    pub typed_to: [u32; KEY_SLOTS],
    pub folds: [FoldSlot; FOLD_SLOTS],
}
