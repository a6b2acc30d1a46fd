//! What is wrong with a terminal, in words.

use super::list;
use crate::{
    event::{Device, inspection::Inspection},
    explain::terminal::{Fault, Jam, JamCause},
    model::Model,
};

pub fn master_holder(jam: Jam) -> String {
    jam.holder.map_or(
        "the program that has the terminal's master".into(),
        |holder| holder.to_string(),
    )
}

pub fn jam_cause(jam: Jam) -> String {
    let holder = master_holder(jam);
    match jam.cause {
        JamCause::MasterUnread => format!("{holder} is not reading it"),
        JamCause::FlowControl => "Ctrl-S has frozen it".into(),
        JamCause::Unknown => format!("either Ctrl-S has frozen it, or {holder} is not reading it"),
    }
}

pub fn fault(model: &Model, fault: Fault) -> String {
    match fault {
        Fault::Jammed(jam) => format!("{} takes no output: {}.", jam.tty, jam_cause(jam)),
        Fault::EmptyForeground(tty, pgid) => {
            format!("Keys on {tty} reach nobody. Its foreground group {pgid} has no live process.")
        }
        Fault::StoppedForeground(tty, pgid) => format!(
            "The foreground of {tty} is {}, which is stopped. No shell has taken the terminal \
             back.",
            super::group(model, pgid)
        ),
    }
}

pub fn masters(inspection: &Inspection, device: Device) -> Option<String> {
    let holders: Vec<_> = inspection
        .masters(device)
        .iter()
        .map(|(holder, _)| holder.process)
        .collect();
    (!holders.is_empty())
        .then(|| format!("The master of {} is held by {}.", device.tty, list(holders)))
}
