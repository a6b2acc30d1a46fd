//! The kernel as judge: `why` is asked once about a random graph of real waits, and then the graph
//! is released to see whether the answer was true.
//!
//! `TRACER_TEST_GRAPHS` and `TRACER_TEST_SEED` choose a longer or another run.

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader, Write},
    process::{ChildStdout, Stdio},
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    thread,
};

use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;

use crate::support::*;

const GRAPHS: u64 = 400;
/// Most of the time of one graph is spent asleep.
const AT_ONCE: usize = 5;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// One thread of a graph.
#[derive(Clone, Deserialize)]
struct Member {
    name: String,
    pid: u64,
    thread: u64,
    parent: Option<u64>,
    wait: String,
    handler: Option<String>,
    /// What the outside can do to end its wait.
    waker: Option<String>,
}

impl Member {
    fn is_woken_by(&self, wakers: &[&str]) -> bool {
        self.waker
            .as_deref()
            .is_some_and(|own| wakers.contains(&own))
    }
}

struct Tangle {
    director: Guarded,
    answers: BufReader<ChildStdout>,
    members: Vec<Member>,
    woken: Vec<u64>,
}

fn next_line<T: DeserializeOwned>(answers: &mut BufReader<ChildStdout>) -> T {
    let mut line = String::new();
    answers.read_line(&mut line).unwrap();
    serde_json::from_str(&line).expect("the director has failed")
}

impl Tangle {
    fn build(seed: u64) -> Self {
        let mut director = Guarded::spawn(
            command("tangle")
                .args([&seed.to_string(), "--obey"])
                .stdin(Stdio::piped())
                .stdout(Stdio::piped()),
        );
        let mut answers = BufReader::new(director.0.stdout.take().unwrap());
        Self {
            members: next_line(&mut answers),
            director,
            answers,
            woken: Vec::new(),
        }
    }

    /// It returns when all that follows from the order has happened.
    fn order(&mut self, verb: &str, ids: &[u64]) {
        let ids: String = ids.iter().map(|id| format!(" {id}")).collect();
        writeln!(self.director.0.stdin.as_ref().unwrap(), "{verb}{ids}").unwrap();
        self.woken = next_line(&mut self.answers);
    }

    fn release(&mut self, is_chosen: impl Fn(&Self, &Member) -> bool) {
        let chosen = self
            .members
            .iter()
            .filter(|member| member.waker.is_some() && is_chosen(self, member));
        self.order(
            "release",
            &Vec::from_iter(chosen.map(|member| member.thread)),
        );
    }

    fn threads(&self, pid: u64) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(move |member| member.pid == pid)
    }

    fn is_freed(&self, pid: u64) -> bool {
        self.threads(pid)
            .any(|member| self.woken.contains(&member.thread))
    }

    /// Whether a process with a timer and a child could be checking on that child.
    fn may_poll(&self) -> bool {
        let has_child = |pid| self.members.iter().any(|member| member.parent == Some(pid));
        self.members
            .iter()
            .any(|member| member.is_woken_by(&["timer"]) && has_child(member.pid))
    }

    /// Every other graph is asked about its oldest process, which has the largest tree.
    fn asked(&self, seed: u64) -> u64 {
        let index = seed as usize / 2 % self.members.len();
        self.members[index * (seed as usize % 2)].pid
    }

    fn describe(&self) -> String {
        let line = |member: &Member| {
            let Member {
                name,
                pid,
                thread,
                parent,
                wait,
                handler,
                ..
            } = member;
            format!(
                "  {name} is {thread} in {pid}, under {parent:?}, handles {handler:?}: {wait}\n"
            )
        };
        self.members.iter().map(line).collect()
    }

    fn finish(mut self) {
        drop(self.director.0.stdin.take());
        assert!(self.director.0.wait().unwrap().success());
    }
}

fn pid_of(named: &Value) -> u64 {
    named["process"]["pid"].as_u64().unwrap()
}

fn links(story: &Value) -> &[Value] {
    story["chain"].as_array().unwrap()
}

type Judgment = Result<&'static str, &'static str>;

/// Releases the end that the verdict names, and nothing else.
fn judge_end(tangle: &mut Tangle, story: &Value) -> Judgment {
    let (asked, end) = (pid_of(story), pid_of(&story["verdict"]));
    let (state, wakers): (_, &[_]) = match story["verdict"]["state"].as_str().unwrap() {
        "serving" => ("serving", &["client"]),
        "sleeping" => ("sleeping", &["timer"]),
        "stopped" => ("stopped", &["continue"]),
        "unknown" => ("unknown", &["signal", "alarm"]),
        "blocked" => return judge_blocked(tangle, story),
        "deadlocked" => return judge_stall(tangle, asked),
        _ => return Err("nothing in the graph is in that state"),
    };
    tangle.release(|_, member| member.pid == end && member.is_woken_by(wakers));
    match tangle.is_freed(asked) {
        true => Ok(state),
        // Nothing shows whether a parent that sleeps checks on its children. These never do.
        false
            if tangle.is_freed(end)
                && story["verdict"]["certainty"] == "inferred"
                && tangle.may_poll() =>
        {
            Ok("guessed that a parent polls")
        }
        false => Err("the named end was released, and that did not free it"),
    }
}

/// The verdict names the waiter, and its link names who holds the lock or the connection.
fn judge_blocked(tangle: &mut Tangle, story: &Value) -> Judgment {
    let end = pid_of(&story["verdict"]);
    let link = links(story).iter().find(|link| pid_of(link) == end);
    // The chain leads to another end if that one needs a cure.
    let Some(link) = link.filter(|link| link["wait"] == "lock" || link["wait"] == "connection")
    else {
        return Ok("blocked, beside the end that is told");
    };
    let holder = link["peers"][0]["pid"]
        .as_u64()
        .ok_or("the holder is not named")?;
    if holder == pid_of(story) {
        return Ok("blocked, beside the end that is told");
    }
    tangle.order("kill", &[holder]);
    match tangle.is_freed(pid_of(story)) {
        true => Ok("blocked"),
        false if story["verdict"]["certainty"] == "inferred" && tangle.may_poll() => {
            Ok("guessed that a parent polls")
        }
        false => Err("the named holder was ended, and that did not free it"),
    }
}

/// A stall is claimed only when no end has hope. Timers beside another wait do not count as ends.
fn judge_stall(tangle: &mut Tangle, asked: u64) -> Judgment {
    tangle.release(|tangle, member| {
        let is_alone = tangle.threads(member.pid).count() == 1;
        member.wait == "Accept" || is_alone && ["Sleep", "Pause"].contains(&&*member.wait)
    });
    // Real handlers go back to a wait for a lock or for one child. These give it up.
    let has_given_up = |member: &Member| {
        let is_direct = ["Child(", "lock", "Lock"]
            .iter()
            .any(|part| member.wait.contains(part));
        member.handler.as_deref() == Some("Child") && is_direct && tangle.is_freed(member.pid)
    };
    if tangle.is_freed(asked) && tangle.members.iter().any(has_given_up) {
        return Ok("behind a deadlock, until a handler gave up");
    }
    if tangle.is_freed(asked) {
        return Err("it is called deadlocked, but another end has freed it");
    }
    Ok("deadlocked")
}

/// Once all has been released that can be, what sleeps on is in a deadlock, or behind one.
fn judge_deadlock(tangle: &Tangle, story: &Value) -> Result<(), &'static str> {
    if !story["headline"].as_str().unwrap().contains("deadlocked") {
        let is_freed = tangle.is_freed(pid_of(story));
        return is_freed
            .then_some(())
            .ok_or("nothing can free it, and no deadlock is told");
    }
    let (chain, verdict) = (links(story), &story["verdict"]);
    let start = chain
        .iter()
        .position(|link| verdict["state"] == "deadlocked" && pid_of(link) == pid_of(verdict));
    let has_woken = |link: &Value| {
        tangle
            .woken
            .contains(&link["thread"].as_u64().unwrap_or(pid_of(link)))
    };
    if chain[start.unwrap_or(chain.len() - 1)..]
        .iter()
        .any(has_woken)
    {
        return Err("a thread of the deadlock has woken");
    }
    Ok(())
}

fn judge(seed: u64) -> Result<&'static str, String> {
    let mut tangle = Tangle::build(seed);
    let story = tracer(&["why", &tangle.asked(seed).to_string(), "--json"])
        .lines()
        .remove(0);
    let judgment = if story["verdict"]["state"] == "blocked" {
        // To end a holder breaks its deadlock, so that claim is tried on a twin of the graph.
        let mut twin = Tangle::build(seed);
        twin.release(|_, _| true);
        let judgment =
            judge_twin(&mut tangle, &twin, &story).and_then(|()| judge_end(&mut tangle, &story));
        twin.finish();
        judgment
    } else {
        judge_end(&mut tangle, &story).and_then(|outcome| {
            tangle.release(|_, _| true);
            judge_deadlock(&tangle, &story).map(|()| outcome)
        })
    };
    let graph = tangle.describe();
    tangle.finish();
    judgment.map_err(|fault| {
        format!(
            "seed {seed}: {fault}\n{graph}  {}\n  {}\n  {}",
            story["verdict"], story["headline"], story["waits"]
        )
    })
}

/// Judges the deadlock by what has woken in a graph of the same seed.
fn judge_twin(tangle: &mut Tangle, twin: &Tangle, story: &Value) -> Result<(), &'static str> {
    let pairs = tangle.members.iter().zip(&twin.members);
    let woken = pairs.filter(|(_, other)| twin.woken.contains(&other.thread));
    tangle.woken = woken.map(|(member, _)| member.thread).collect();
    judge_deadlock(tangle, story)
}

#[test]
#[ignore = "needs root"]
fn releasing_a_random_graph_bears_out_its_verdict() {
    let (first, count) = (
        setting("TRACER_TEST_SEED", 0),
        setting("TRACER_TEST_GRAPHS", GRAPHS),
    );
    let (next, judgments) = (AtomicU64::new(first), Mutex::new(Vec::new()));
    let work = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, SeqCst));
        for judgment in seeds.take_while(|seed| *seed < first + count).map(judge) {
            judgments.lock().unwrap().push(judgment);
        }
    };
    thread::scope(|scope| (0..AT_ONCE).for_each(|_| _ = scope.spawn(work)));
    let (mut outcomes, mut faults) = (BTreeMap::<_, u64>::new(), Vec::new());
    for judgment in judgments.into_inner().unwrap() {
        match judgment {
            Ok(outcome) => *outcomes.entry(outcome).or_default() += 1,
            Err(fault) => faults.push(fault),
        }
    }
    println!("{outcomes:?}");
    // The smallest graph is the easiest to understand.
    faults.sort_by_key(String::len);
    assert!(
        faults.is_empty(),
        "{} of {count} graphs:\n{}",
        faults.len(),
        faults.join("\n")
    );
    for state in [
        "serving",
        "blocked",
        "sleeping",
        "unknown",
        "deadlocked",
        "stopped",
    ] {
        assert!(
            count < GRAPHS || outcomes.contains_key(state),
            "no graph was {state}"
        );
    }
}
