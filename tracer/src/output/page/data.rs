//! What the page's script draws. `script/trace.js` has the same types. Times are microseconds since
//! 1970.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::evidence::Act;
use crate::{
    analysis::{
        Analysis,
        downtime::Identity,
        story::{self, Story},
    },
    event::{Body, Event, Origin, Pgid, Pid, Seq, Sid, Time, View, Who},
    model::{Model, Process, Sent, State},
    output::describe,
    words,
};

/// A process's place and state from a moment on.
#[derive(Clone, Copy, PartialEq, Serialize)]
struct Phase {
    from: i64,
    state: State,
    ppid: Pid,
    pgid: Pgid,
    sid: Sid,
}

/// A process's name and command line from a moment on.
#[derive(Serialize)]
struct Title {
    from: i64,
    name: String,
    /// An index into `Data::commands`.
    command: usize,
}

#[derive(Default, Serialize)]
pub struct Lane {
    pid: Pid,
    /// The lane of the process that started it.
    parent: Option<usize>,
    titles: Vec<Title>,
    phases: Vec<Phase>,
    /// When it left the tree, or the trace ended.
    until: i64,
    headline: String,
    steps: Vec<(i64, String)>,
    /// Some of its earlier steps are missing.
    cut: bool,
}

#[derive(Serialize)]
struct Arrow {
    time: i64,
    seq: Seq,
    from: Option<usize>,
    to: usize,
    signal: String,
    /// A few words, for an arrow that cannot start at a lane.
    sender: String,
}

fn sender(sent: &Sent) -> String {
    match (sent.origin, sent.sent_by()) {
        _ if sent.is_self_sent() => "itself".into(),
        (Origin::Process | Origin::Keyboard, Some(sender)) => sender.to_string(),
        (Origin::Keyboard, None) => words::key(sent.signal).into(),
        (Origin::Process | Origin::Unknown, _) => "an unknown sender".into(),
        _ => "the kernel".into(),
    }
}

/// A session's terminal and foreground group from a moment on.
#[derive(Serialize)]
struct Reign {
    from: i64,
    tty: Option<String>,
    pgid: Option<Pgid>,
}

#[derive(Serialize)]
struct Line {
    time: i64,
    seq: Seq,
    lane: Option<usize>,
    /// For a signal: the lane of its sender.
    by: Option<usize>,
    text: String,
}

#[derive(Serialize)]
pub struct Mark {
    pub id: u64,
    pub time: i64,
    pub culprit: Option<usize>,
    pub subjects: Vec<usize>,
    /// The processes in its chain of waits.
    pub chain: Vec<usize>,
    pub evidence: Vec<Act>,
}

#[derive(Serialize)]
pub struct Hole {
    pub from: i64,
    pub until: i64,
    pub label: String,
}

#[derive(Default, Serialize)]
pub struct Data {
    lanes: Vec<Lane>,
    /// Each command line once, because every fork repeats that of its parent.
    commands: Vec<Arc<str>>,
    arrows: Vec<Arrow>,
    reigns: FxHashMap<u32, Vec<Reign>>,
    events: Vec<Line>,
    pub marks: Vec<Mark>,
    pub holes: Vec<Hole>,
    /// The exporter's UTC offset, in seconds.
    pub offset: i32,
    #[serde(skip)]
    numbers: FxHashMap<Identity, usize>,
    #[serde(skip)]
    command_numbers: FxHashMap<Arc<str>, usize>,
    /// The name of some program or script has a backtick.
    #[serde(skip)]
    pub has_backtick: bool,
}

impl Data {
    pub fn event_count(&self) -> usize {
        self.events.len()
    }

    /// A process's lane, which begins now if it is new.
    pub fn lane(&mut self, analysis: &Analysis, who: Who) -> Option<usize> {
        let identity = analysis.downtime.identify(who);
        if let Some(number) = self.numbers.get(&identity) {
            return Some(*number);
        }
        let process = analysis.model.find(who)?;
        let parent = process.creator.and_then(|creator| {
            self.numbers
                .get(&analysis.downtime.identify(creator))
                .copied()
        });
        self.numbers.insert(identity, self.lanes.len());
        self.lanes.push(Lane {
            pid: who.pid,
            parent,
            ..Lane::default()
        });
        self.follow(analysis, process);
        if !process.is_alive() {
            self.close(analysis, process);
        }
        Some(self.lanes.len() - 1)
    }

    fn lane_mut(&mut self, analysis: &Analysis, who: Who) -> Option<&mut Lane> {
        self.lanes
            .get_mut(*self.numbers.get(&analysis.downtime.identify(who))?)
    }

    pub fn follow(&mut self, analysis: &Analysis, process: &Process) {
        let Some(lane) = self.lane_mut(analysis, process.who) else {
            return;
        };
        lane.until = analysis.model.now().time.0;
        let phase = Phase {
            from: lane.until,
            state: process.state,
            ppid: process.ppid,
            pgid: process.pgid,
            sid: process.sid,
        };
        if lane.phases.last().is_none_or(|last| {
            Phase {
                from: phase.from,
                ..*last
            } != phase
        }) {
            lane.phases.push(phase);
        }
        self.follow_terminal(&analysis.model, process.sid);
        self.follow_title(analysis, process);
    }

    fn follow_title(&mut self, analysis: &Analysis, process: &Process) {
        let name = process.who.comm.to_string();
        self.has_backtick |=
            name.contains('`') || words::origin::label(&process.program).contains('`');
        let command = *self
            .command_numbers
            .entry(story::command(&process.program).into())
            .or_insert_with_key(|line| {
                self.commands.push(line.clone());
                self.commands.len() - 1
            });
        if let Some(lane) = self.lane_mut(analysis, process.who)
            && lane
                .titles
                .last()
                .is_none_or(|last| last.name != name || last.command != command)
        {
            lane.titles.push(Title {
                from: lane.until,
                name,
                command,
            });
        }
    }

    /// Its lane ends here, unless it is seen again.
    pub fn close(&mut self, analysis: &Analysis, process: &Process) {
        let Some(lane) = self.lane_mut(analysis, process.who) else {
            return;
        };
        let story = Story::new(&analysis.model, process);
        lane.headline = story.headline;
        lane.steps = story
            .steps
            .into_iter()
            .map(|step| (step.time.0, step.text))
            .collect();
        lane.cut = process.history.has_dropped_steps();
        lane.until = analysis.model.now().time.0;
    }

    fn follow_terminal(&mut self, model: &Model, sid: Sid) {
        let Some(session) = model.session(sid) else {
            return;
        };
        if session.last_tty.is_none() {
            return;
        }
        let reigns = self.reigns.entry(sid.0).or_default();
        let tty = session
            .terminal()
            .map(|device| device.named_from(model.own_mount).to_string());
        let pgid = session.tty.and(session.foreground);
        if reigns
            .last()
            .is_none_or(|last| last.tty != tty || last.pgid != pgid)
        {
            reigns.push(Reign {
                from: model.now().time.0,
                tty,
                pgid,
            });
        }
    }

    pub fn add_event(&mut self, analysis: &Analysis, event: &Event) {
        let lane = event
            .body
            .process()
            .map(View::who)
            .and_then(|who| self.lane(analysis, who));
        let by = match &event.body {
            Body::Signal(signal) => signal
                .sender
                .and_then(|sender| self.lane(analysis, sender.who())),
            _ => None,
        };
        self.events.push(Line {
            time: event.time.0,
            seq: event.seq,
            lane,
            by,
            text: describe(&event.body),
        });
    }

    pub fn add_signal(&mut self, analysis: &Analysis, sent: &Sent) {
        let Some(to) = self.lane(analysis, sent.target()) else {
            return;
        };
        let from = sent.sent_by().and_then(|who| self.lane(analysis, who));
        let Time(time) = sent.at.time;
        self.arrows.push(Arrow {
            time,
            seq: sent.at.seq,
            from,
            to,
            signal: sent.signal.to_string(),
            sender: sender(sent),
        });
    }
}
