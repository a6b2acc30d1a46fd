//! A trial of healthy work: the tracer must say nothing false about real programs in ordinary use.

mod attended;
mod checks;
mod running;
mod unattended;
mod workload;

use std::{
    panic::{self, AssertUnwindSafe},
    sync::Mutex,
    thread,
};

use workload::Workload;

/// The workloads mostly sleep, so a few can share a processor.
const AT_ONCE: usize = 4;

/// Tries every workload. One that breaks does not keep the others from their turn, and is returned
/// as a failure.
fn each_workload(trial: impl Fn(&'static Workload) + Sync) -> Vec<String> {
    let rows = Mutex::new(attended::ROWS.iter().chain(unattended::ROWS));
    let next = || rows.lock().unwrap().next();
    let broken = Mutex::new(Vec::new());
    let work = || {
        while let Some(row) = next() {
            let Err(panic) = panic::catch_unwind(AssertUnwindSafe(|| trial(row))) else {
                continue;
            };
            let reason = panic.downcast_ref::<String>().map_or("", String::as_str);
            let failure = format!("[{}] could not be tried: {reason}", row.name);
            broken.lock().unwrap().push(failure);
        }
    };
    thread::scope(|scope| {
        for _ in 0..AT_ONCE {
            scope.spawn(work);
        }
    });
    broken.into_inner().unwrap()
}
