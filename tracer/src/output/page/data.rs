//! What the page's script draws. `script/trace.js` has the same types. Times are microseconds since
//! 1970.

use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::{
    analysis::{Analysis, downtime::Identity, story},
    event::{Event, Pgid, Pid, Seq, Sid, Time, View, Who, command_line},
    model::{Model, Process, Sent, State},
    output::{describe, tree::shorten},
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

#[derive(Default, Serialize)]
pub struct Lane {
    pid: Pid,
    name: String,
    command: String,
    fate: String,
    phases: Vec<Phase>,
    /// When it left the tree, or the trace ended.
    until: i64,
}

#[derive(Serialize)]
struct Arrow {
    time: i64,
    seq: Seq,
    from: Option<usize>,
    to: usize,
    label: String,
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
    text: String,
}

#[derive(Serialize)]
pub struct Mark {
    pub time: i64,
    pub culprit: Option<usize>,
    pub subjects: Vec<usize>,
    pub evidence: Vec<Seq>,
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
    arrows: Vec<Arrow>,
    reigns: FxHashMap<u32, Vec<Reign>>,
    events: Vec<Line>,
    pub marks: Vec<Mark>,
    pub holes: Vec<Hole>,
    /// The exporter's UTC offset, in seconds.
    pub offset: i32,
    #[serde(skip)]
    numbers: FxHashMap<Identity, usize>,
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
        self.numbers.insert(identity, self.lanes.len());
        self.lanes.push(Lane {
            pid: who.pid,
            ..Lane::default()
        });
        self.follow(analysis, process);
        self.close(analysis, process);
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
        let phase = Phase {
            from: analysis.model.now().time.0,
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
    }

    /// Its lane ends here, unless it is seen again.
    pub fn close(&mut self, analysis: &Analysis, process: &Process) {
        let Some(lane) = self.lane_mut(analysis, process.who) else {
            return;
        };
        lane.name = process.who.comm.to_string();
        lane.command = shorten(command_line(
            &process.program.args,
            process.program.truncated,
        ));
        lane.fate = story::state(&analysis.model, process);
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
        self.events.push(Line {
            time: event.time.0,
            seq: event.seq,
            lane,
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
            label: format!("{} {}", sent.signal, words::source(sent)),
        });
    }
}
