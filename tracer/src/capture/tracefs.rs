//! Access to tracefs, which names the system-call tracepoints.

use std::{fs, io::ErrorKind, thread};

use anyhow::{Context, Result, anyhow, bail};
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
};

const PLACES: [&str; 2] = ["/sys/kernel/tracing", "/sys/kernel/debug/tracing"];

fn mount_privately() -> nix::Result<()> {
    const NONE: Option<&str> = None;
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_FS)?;
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE)?;
    mount(
        Some("tracefs"),
        PLACES[0],
        Some("tracefs"),
        MsFlags::empty(),
        NONE,
    )
}

/// Runs `act` where tracefs is mounted: if need be, on a thread with a mount namespace of its own.
pub fn with<T: Send>(act: impl FnOnce() -> T + Send) -> Result<T> {
    match PLACES.map(|place| fs::metadata(format!("{place}/events")).map_err(|error| error.kind()))
    {
        [Ok(_), _] | [_, Ok(_)] => return Ok(act()),
        [Err(ErrorKind::PermissionDenied), _] => {
            bail!(
                "cannot read tracefs at {}; use sudo, or grant CAP_DAC_READ_SEARCH",
                PLACES[0]
            )
        }
        _ => {}
    }
    let mounted = || {
        mount_privately().with_context(|| {
            format!(
                "tracefs is needed and cannot be mounted; as root, run `mount -t tracefs \
                 tracefs {}`",
                PLACES[0]
            )
        })?;
        Ok(act())
    };
    thread::scope(|scope| scope.spawn(mounted).join())
        .map_err(|_| anyhow!("attaching the probes failed"))?
}
