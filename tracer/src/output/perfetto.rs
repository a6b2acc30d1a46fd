//! `export --format perfetto`: a timeline in the JSON trace event format.
//!
//! That format nests threads in processes, so here a group plays the process and a process the
//! thread.

use std::io::{self, Write};

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::{Sink, document::Array};
use crate::{
    analysis::Analysis,
    event::{Body, Device, Event, Header, Key, Pgid, Sid, Time, View, Who, command_line},
    findings::Report,
    model::{Change, Model, Process, Sent, State},
    words,
};

/// Above every real pid.
const OVERVIEW: u32 = 1 << 23;
const FINDINGS_TRACK: u32 = OVERVIEW + 1;
const FIRST_TERMINAL_TRACK: u32 = OVERVIEW + 2;

/// A process's slices wait here: its track goes under the group that it ends in.
#[derive(Default)]
struct Track {
    state: Option<(State, Time)>,
    slices: Vec<Value>,
}

pub struct Writer<W> {
    records: Array<W>,
    origin: Option<Time>,
    tracks: FxHashMap<Key, Track>,
    /// The session in which each group has been named.
    groups: FxHashMap<Pgid, Sid>,
    terminals: FxHashMap<Device, u32>,
    /// The open span of each terminal's foreground: its track, name and start.
    owners: FxHashMap<Sid, (u32, String, Time)>,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Self {
        let (tracks, groups, terminals, owners) = Default::default();
        Self {
            records: Array::new(out),
            origin: None,
            tracks,
            groups,
            terminals,
            owners,
        }
    }

    fn offset(&self, time: Time) -> i64 {
        (time - self.origin.unwrap_or(time)).0
    }

    fn slice(&self, category: &str, name: &str, from: Time, to: Time) -> Value {
        json!({"ph": "X", "cat": category, "name": name, "ts": self.offset(from), "dur": (to - from).0})
    }

    fn put(&mut self, mut record: Value, group: u32, track: u32) -> io::Result<()> {
        (record["pid"], record["tid"]) = (group.into(), track.into());
        self.records.push(&record)
    }

    fn name(&mut self, what: &str, name: String, group: u32, track: u32) -> io::Result<()> {
        self.put(
            json!({"ph": "M", "name": what, "args": {"name": name}}),
            group,
            track,
        )
    }

    fn write_track(
        &mut self,
        who: Who,
        (pgid, sid): (Pgid, Sid),
        slices: Vec<Value>,
    ) -> io::Result<()> {
        if self.groups.insert(pgid, sid) != Some(sid) {
            self.name(
                "process_name",
                format!("session {sid}, group"),
                pgid.0,
                pgid.0,
            )?;
            self.put(
                json!({"ph": "M", "name": "process_sort_index", "args": {"sort_index": sid}}),
                pgid.0,
                pgid.0,
            )?;
        }
        self.name("thread_name", who.comm.to_string(), pgid.0, who.pid.0)?;
        slices
            .into_iter()
            .try_for_each(|slice| self.put(slice, pgid.0, who.pid.0))
    }

    /// Ends the process's open span if its state has changed; `None` ends it for good.
    fn follow(&mut self, process: &Process, state: Option<State>, now: Time) {
        let open = self.tracks.entry(process.who.key()).or_default().state;
        if open.map(|(open, _)| open) != state {
            let span = open.map(|(open, since)| {
                let mut span = self.slice("state", open.name(), since, now);
                span["args"] =
                    json!({"command": command_line(&process.program.args, process.program.truncated), "group": process.pgid});
                span
            });
            let track = self.tracks.entry(process.who.key()).or_default();
            track.slices.extend(span);
            track.state = state.map(|state| (state, now));
        }
    }

    fn close(&mut self, process: &Process, now: Time) -> io::Result<()> {
        if !self.tracks.contains_key(&process.who.key()) {
            return Ok(());
        }
        self.follow(process, None, now);
        let track = self.tracks.remove(&process.who.key()).unwrap_or_default();
        self.write_track(process.who, (process.pgid, process.sid), track.slices)
    }

    fn mark(&mut self, view: &View, slice: Value) -> io::Result<()> {
        match self.tracks.get_mut(&view.who().key()) {
            Some(track) => track.slices.push(slice),
            None => self.write_track(view.who(), (view.pgid, view.sid), vec![slice])?,
        }
        Ok(())
    }

    fn terminal(&mut self, tty: Device) -> io::Result<u32> {
        let next = FIRST_TERMINAL_TRACK + self.terminals.len() as u32;
        let track = *self.terminals.entry(tty).or_insert(next);
        if track == next {
            self.name("thread_name", format!("{tty} foreground"), OVERVIEW, track)?;
        }
        Ok(track)
    }

    /// An arrow from the sender, or from the terminal for a key.
    fn signal(&mut self, model: &Model, sent: &Sent) -> io::Result<()> {
        let end = |name: String, flow: &str| {
            let mut slice = self.slice("signal", &name, sent.at.time, sent.at.time);
            slice["args"] =
                json!({"origin": sent.origin, "handling": sent.handling, "seq": sent.at.seq});
            (slice["bind_id"], slice[flow]) = (format!("{:#x}", sent.at.seq.0).into(), true.into());
            slice
        };
        let (out, mut arrival) = (
            end(format!("sends {}", sent.signal), "flow_out"),
            end(sent.signal.to_string(), "flow_in"),
        );
        // At an equal time the arrival might be read before the sending.
        arrival["ts"] = arrival["ts"]
            .as_i64()
            .map(|micros| micros as f64 + 0.5)
            .into();
        match (&sent.sender, sent.tty) {
            (Some(sender), _) => self.mark(sender, out)?,
            (None, Some(tty)) if sent.is_group_wide() => {
                let device = Device {
                    tty,
                    mount: sent.process.mount,
                };
                let track = self.terminal(device.named_from(model.own_mount))?;
                self.put(out, OVERVIEW, track)?;
            }
            (None, _) => {
                // The importer rejects a flow that has no direction.
                arrival.as_object_mut().into_iter().for_each(|fields| {
                    fields.retain(|name, _| name != "flow_in" && name != "bind_id")
                });
            }
        }
        self.mark(&sent.process, arrival)
    }

    fn end_ownership(&mut self, sid: Sid, now: Time) -> io::Result<()> {
        let Some((track, name, since)) = self.owners.remove(&sid) else {
            return Ok(());
        };
        self.put(self.slice("foreground", &name, since, now), OVERVIEW, track)
    }

    fn follow_terminal(&mut self, model: &Model, sid: Sid, now: Time) -> io::Result<()> {
        let Some((tty, owner)) = model
            .session(sid)
            .and_then(|session| session.terminal().zip(session.foreground))
        else {
            return self.end_ownership(sid, now);
        };
        // The name follows the job's exec; the number says whether the owner is the same.
        let (name, same) = (words::group(model, owner), format!("group {owner}"));
        match self
            .owners
            .get_mut(&sid)
            .filter(|(_, open, _)| open.split(" (").next() == Some(&same))
        {
            Some((_, open, _)) => *open = name,
            None => {
                self.end_ownership(sid, now)?;
                let track = self.terminal(tty.named_from(model.own_mount))?;
                self.owners.insert(sid, (track, name, now));
            }
        }
        Ok(())
    }

    fn marker(&mut self, name: &str, time: Time, args: Value) -> io::Result<()> {
        let marker = json!({"ph": "i", "s": "t", "cat": "finding", "name": name, "ts": self.offset(time), "args": args});
        self.put(marker, OVERVIEW, FINDINGS_TRACK)
    }
}

impl<W: Write> Sink for Writer<W> {
    fn begin(&mut self, header: &Header) -> io::Result<()> {
        if self.origin.is_some() {
            return Ok(());
        }
        self.origin = Some(header.started);
        write!(
            self.records.out,
            "{{\"otherData\":{{\"started\":\"{}\"}},\"traceEvents\":[",
            header.started
        )?;
        self.name(
            "process_name",
            "findings and terminals".into(),
            OVERVIEW,
            OVERVIEW,
        )?;
        self.name("thread_name", "findings".into(), OVERVIEW, FINDINGS_TRACK)
    }

    fn event(&mut self, analysis: &Analysis, event: &Event) -> io::Result<()> {
        let (model, now) = (&analysis.model, event.time);
        if let Some(view) = event.body.process() {
            if let Some(process) = model
                .process(view.pid)
                .filter(|process| process.who == view.who())
            {
                self.follow(process, Some(process.state), now);
            }
            self.follow_terminal(model, view.sid, now)?;
        }
        for change in model.changes() {
            match change {
                Change::Sent(sent) => self.signal(model, sent)?,
                Change::Stolen { from, .. } => self.end_ownership(*from, now)?,
                _ => {}
            }
        }
        if let Body::Lost(lost) = &event.body {
            self.marker(
                &format!("{} lost", words::count(lost.count, "event")),
                now,
                json!({}),
            )?;
        }
        model
            .gone()
            .try_for_each(|process| self.close(process, now))
    }

    fn report(&mut self, _: &Analysis, report: &Report) -> io::Result<()> {
        let Report::Finding(finding) = report else {
            return Ok(());
        };
        self.marker(
            finding.kind,
            finding.time,
            json!({"severity": finding.severity, "message": finding.message, "hint": finding.hint}),
        )
    }

    fn end_of_run(&mut self, analysis: &Analysis) -> io::Result<()> {
        let now = analysis.model.now().time;
        analysis
            .model
            .oldest_first()
            .into_iter()
            .try_for_each(|process| self.close(process, now))?;
        let open: Vec<_> = self.owners.keys().copied().collect();
        open.into_iter()
            .try_for_each(|sid| self.end_ownership(sid, now))
    }

    fn end(&mut self, analysis: &Analysis) -> io::Result<()> {
        writeln!(
            self.records.out,
            "\n],\"metadata\":{{\"lost\":{}}}}}",
            analysis.summary.lost
        )
    }
}
