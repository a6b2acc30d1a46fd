//! Lines on stderr. A live trace queues them, since a terminal that is stopped or unread blocks a
//! write.

use std::{
    io::{self, IsTerminal, Write},
    sync::{Mutex, MutexGuard, PoisonError},
};

use super::outlet::Outlet;

static QUEUE: Mutex<Option<Outlet>> = Mutex::new(None);

fn queue() -> MutexGuard<'static, Option<Outlet>> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on no notice waits for the terminal. Starts a thread; call `finish` before the exit.
pub fn never_wait() {
    if io::stderr().is_terminal() {
        *queue() = Some(Outlet::new(io::stderr()));
    }
}

/// If stderr is closed, there is nobody to tell.
pub fn write(line: &str) {
    _ = match queue().as_mut() {
        Some(outlet) => outlet
            .write_all(line.as_bytes())
            .and_then(|()| outlet.flush()),
        None => io::stderr().write_all(line.as_bytes()),
    };
}

/// Waits for the queued notices, for as long as the terminal takes them.
pub fn finish() {
    if let Some(outlet) = queue().as_mut() {
        outlet.drain();
    }
}
