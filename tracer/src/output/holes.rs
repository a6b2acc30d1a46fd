//! The holes of a trace, in words.

use crate::{analysis::completeness::Hole, recording::missing::Missing, words};

/// A whole sentence that says what is missing.
pub fn fact(hole: &Hole) -> String {
    match hole {
        Hole::LostEvents(1) => "1 event was lost.".into(),
        Hole::LostEvents(count) => format!("{count} events were lost."),
        Hole::EndedEarly(command) => {
            format!("The collector ended while {command} was still running.")
        }
        Hole::Omitted(omission) => Missing(omission).to_string(),
        Hole::MissedInspections(count) => format!(
            "The collector was too late for {} at what leftover processes held open.",
            words::count(*count, "look")
        ),
        Hole::Unread(processes) if processes.is_empty() => {
            "The collector could not read all that leftover processes held open.".into()
        }
        Hole::Unread(processes) => format!(
            "The collector could not read the descriptors or the waits of {}.",
            words::list(processes)
        ),
    }
}

/// A whole sentence that says how to get a trace without the hole.
pub fn remedy(hole: &Hole) -> &'static str {
    match hole {
        Hole::LostEvents(_) => {
            "Use the unchanged recording, or trace again with a larger --buffer-size."
        }
        Hole::EndedEarly(_) => "Trace again, and let no signal reach the collector.",
        Hole::Omitted(omission) => omission.remedy(),
        Hole::MissedInspections(_) => "Trace again, and let nothing stop or starve the collector.",
        Hole::Unread(_) => "Trace as root, with CAP_SYS_PTRACE and CAP_DAC_READ_SEARCH.",
    }
}

/// What is missing and what to do, for the first few.
pub fn explain(holes: &[Hole]) -> String {
    const MOST: usize = 4;
    let mut sentences: Vec<String> = holes.iter().take(MOST).map(fact).collect();
    if let Some(more @ 1..) = holes.len().checked_sub(MOST) {
        sentences.push(format!("There are {more} more such holes."));
    }
    for remedy in holes.iter().map(remedy) {
        if !sentences.iter().any(|said| said == remedy) {
            sentences.push(remedy.into());
        }
    }
    sentences.join(" ")
}
