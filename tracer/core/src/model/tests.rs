//! Whatever events come, in whatever order, the model's counts and indexes stay true.

use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use super::*;
use crate::event::{Seq, Time};

/// Few ids, so that they collide all the time.
fn view() -> impl Strategy<Value = Value> {
    let parts = (
        prop::array::uniform5(0..6u32),
        prop::array::uniform6(prop::bool::weighted(0.2)),
    );
    parts.prop_map(|([pid, ppid, pgid, sid, foreground], flags)| {
        let [reused, tty, stopped, ended, tied, inner] = flags;
        json!({
            "pid": pid, "comm": "p", "start": u8::from(reused), "ppid": ppid, "pgid": pgid, "sid": sid % 3,
            "foreground": foreground, "tty": (!tty).then_some("pts/0"), "stopped": stopped, "ended": ended,
            "tied": tied, "ns_pid": inner.then_some(ppid),
        })
    })
}

/// It waits for its children and on one end of a pipe, and holds the other.
fn inspected(process: &Value, reads: bool) -> Value {
    let end =
        |read: bool| json!({"descriptor": 1, "channel": "pipe:1", "read": read, "write": !read});
    json!({"process": process, "waits": [{"call": "poll", "child": 0, "ends": [end(reads)]}], "holds": [end(reads)]})
}

/// Every field of every type of event; each type takes those that it has.
fn body() -> impl Strategy<Value = Body> {
    let pick = |names: &'static [&'static str]| prop::sample::select(names);
    let names = (
        pick(Body::NAMES),
        pick(&[
            "SIGHUP", "SIGINT", "SIGKILL", "SIGCONT", "SIGSTOP", "SIGTSTP", "SIGTTIN",
        ]),
        pick(&[
            "process",
            "keyboard",
            "background-read",
            "leader-exit",
            "terminal-closed",
            "orphaned-group",
        ]),
        pick(&["default", "default", "caught", "ignored"]),
        pick(&["TIOCSPGRP", "TIOCSCTTY", "TCSETS"]),
        prop::option::weighted(0.2, pick(&["EPERM", "EACCES", "ESRCH", "ENXIO"])),
    );
    let parts = (
        names,
        view(),
        view(),
        prop::array::uniform3(0..6u32),
        any::<bool>(),
    );
    parts.prop_map(|(names, process, sender, [first, second, third], flag)| {
        let (name, signal, origin, handling, request, error) = names;
        let modes = |local| json!({"input": 0, "output": 0, "local": local});
        let fields = json!({
            "process": process, "sender": sender, "signal": signal, "origin": origin, "handling": handling,
            "result": "queued", "request": request, "error": error, "tty": "pts/0", "controlling": true,
            "argument": first, "before": modes(10), "after": modes(third),
            "pid": first, "pgid": second, "creator": first, "reaper": second, "by": third, "aim": -i64::from(third),
            "parent_discards": flag, "heir_discards": flag, "tied_outside": flag, "reason": if name == "ending" { "timeout" } else { "loss" }, "count": 1,
            "of": first, "uid": first, "name": "n", "cgroup": "/a.service", "other": second, "outcome": (["closed", "shared", "would-block"][third as usize % 3]),
            "purpose": if flag { "rule" } else { "user" }, "about": [process["pid"]], "processes": [inspected(&process, true), inspected(&sender, false)],
        });
        Body::read(name, fields).unwrap()
    })
}

fn check(model: &Model) {
    for process in model.processes() {
        let pid = process.who.pid;
        assert!(model.children[&process.ppid].contains(&pid));
        assert!(model.groups[&process.pgid].members.contains(&pid));
        let zombies = model
            .children(pid)
            .into_iter()
            .filter(|child| !child.is_alive());
        assert_eq!(model.zombie_count(pid), zombies.count());
        assert_eq!(process.ties, model.is_tie(process));
        assert!(model.groups[&process.pgid].sid == process.sid);
        assert!(process.stop.is_none() || process.state == State::Stopped);
    }
    for group in model.groups.values() {
        let members = model.members(group.pgid);
        assert!(!members.is_empty() && members.len() == group.members.len());
        assert_eq!(
            group.live,
            members.iter().filter(|member| member.is_alive()).count()
        );
        assert_eq!(
            group.ties,
            members.iter().filter(|member| member.ties).count()
        );
        assert!(model.sessions[&group.sid].groups.contains(&group.pgid));
        assert!(
            model.touched.contains(&group.pgid)
                || group.orphaned == (group.ties == 0 && !group.tied_outside)
        );
    }
    for session in model.sessions() {
        assert!(
            !session.groups.is_empty()
                && session
                    .groups
                    .iter()
                    .all(|pgid| model.groups[pgid].sid == session.sid)
        );
    }
    assert_eq!(
        model
            .children
            .values()
            .map(|children| children.len())
            .sum::<usize>(),
        model.processes.len()
    );
}

/// Events in no sensible order, 20 ms apart.
pub fn any_events() -> impl Strategy<Value = Vec<Event>> {
    let event = |(seq, body)| Event {
        seq: Seq(seq),
        time: Time(seq as i64 * 20_000),
        body,
    };
    prop::collection::vec(body(), 0..120)
        .prop_map(move |bodies| (1..).zip(bodies).map(event).collect())
}

pub fn repeatable() -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(repeatable())]

    #[test]
    fn invariants_hold_after_every_event(events in any_events(), nested: bool, partial: bool) {
        let mut model = Model::new(&Header { nested, partial, ..Header::default() });
        for event in events {
            model.apply(&event);
            check(&model);
        }
    }
}
