//! The deaths and the findings that a directory keeps for longer than its events.

use std::io;

use serde::{Deserialize, Serialize};

use super::{Sink, deaths::Death};
use crate::{
    analysis::{
        Analysis,
        story::{Line, Story},
    },
    event::{Body, Cgroup, Device, Event, Filter, Pid, Sid, Time, json},
    findings::Report,
    model::Process,
};

const LAST_STEPS: usize = 8;

/// What the filters go by.
#[derive(Default, Serialize, Deserialize)]
pub struct Place {
    pid: Pid,
    sid: Sid,
    terminal: Option<Device>,
    uid: u32,
    cgroup: Option<Cgroup>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Entry {
    /// One that `deaths --killed` lists, with the last steps of its story.
    Death(Place, Box<Death>, Vec<Line>),
    /// As `--json` prints it, with the sentences about its programs.
    Finding(Place, Time, serde_json::Value, Vec<String>),
    Lost(Time, u64),
}

impl Place {
    fn of(process: &Process) -> Self {
        Self {
            pid: process.who.pid,
            sid: process.sid,
            terminal: process.terminal(),
            uid: process.uid,
            cgroup: process.cgroup.clone(),
        }
    }

    /// A summary does not show who descends from whom, so `--pid` means that process alone.
    pub fn passes(&self, filter: &Filter) -> bool {
        (filter.pid.is_empty() || filter.roots().any(|pid| pid == self.pid))
            && filter.admits(self.sid, self.terminal, self.uid)
            && filter.admits_cgroup(self.cgroup.as_ref())
    }
}

impl Entry {
    pub fn time(&self) -> Time {
        match self {
            Self::Death(_, death, _) => death.time,
            Self::Finding(_, time, ..) | Self::Lost(time, _) => *time,
        }
    }
}

/// The lines that the recorder has yet to take.
#[derive(Default)]
pub struct Entries(pub Vec<u8>);

impl Sink for Entries {
    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        if let Body::Lost(lost) = &event.body {
            return json::write_line(&mut self.0, &Entry::Lost(event.time, lost.count));
        }
        for (process, death) in Death::latest(analysis, true) {
            let mut steps = if death.is_routine() {
                Vec::new()
            } else {
                Story::new(&analysis.model, process).steps
            };
            steps.drain(..steps.len().saturating_sub(LAST_STEPS));
            json::write_line(
                &mut self.0,
                &Entry::Death(Place::of(process), death.into(), steps),
            )?;
        }
        Ok(())
    }

    fn report(&mut self, analysis: &Analysis, report: &Report) -> io::Result<()> {
        let Report::Finding(finding) = report else {
            return Ok(());
        };
        if finding.routine {
            return Ok(());
        }
        let mut parties = finding.subjects.iter().chain(&finding.culprit);
        let place = parties
            .find_map(|who| analysis.model.find(*who))
            .map(Place::of)
            .unwrap_or_default();
        json::write_line(
            &mut self.0,
            &Entry::Finding(
                place,
                finding.time,
                serde_json::to_value(finding)?,
                finding.context(),
            ),
        )
    }
}
