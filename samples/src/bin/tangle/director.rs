//! Builds a graph, describes it, and plays the world outside it.

use std::{
    io::stdin,
    os::unix::net::{UnixListener, UnixStream},
    sync::atomic::Ordering::SeqCst,
};

use nix::sys::wait::{Id, WaitPidFlag, waitid};
use samples::kit::*;
use serde_json::{Value, json};

use crate::{
    actor::{self, Part, Prop},
    board::{self, Board, Slot},
    plan::{self, Handler, Process, Wait},
    props,
};

/// One thread of the graph.
struct Member {
    /// The place of its process in the plan.
    index: usize,
    process: &'static Process,
    wait: &'static Wait,
    slot: &'static Slot,
    pid: Pid,
    id: Pid,
    name: String,
}

fn name(process: usize, thread: usize) -> String {
    format!("{process}.{thread}")
}

fn make_props(plan: &[Process]) -> Vec<Prop> {
    let mut all = Vec::new();
    for (own, process) in plan.iter().enumerate() {
        for (thread, wait) in process.threads.iter().enumerate() {
            let name = name(own, thread);
            let awaited = |end| Prop {
                end,
                keepers: vec![own],
                part: Part::Awaited(thread),
            };
            if matches!(wait, Wait::Accept) {
                let listener = UnixListener::bind_addr(&props::address(&name)).unwrap();
                all.push(awaited(listener.into()));
            }
            for (index, need) in wait.needs().iter().enumerate() {
                let (near, far) = props::make(need.medium, &format!("{name}.{index}"));
                all.push(awaited(near));
                all.push(Prop {
                    end: far,
                    keepers: need.holders.clone(),
                    part: Part::Held(need.medium),
                });
            }
        }
    }
    all
}

fn members(plan: &'static [Process], board: Board) -> Vec<Member> {
    let id = |slot: &Slot| wait_for("a thread to start", || slot.id());
    let mut all = Vec::new();
    for (own, (process, row)) in plan.iter().zip(board).enumerate() {
        for (thread, (wait, slot)) in process.threads.iter().zip(row).enumerate() {
            all.push(Member {
                index: own,
                process,
                wait,
                slot,
                pid: id(&row[0]),
                id: id(slot),
                name: name(own, thread),
            });
        }
    }
    all
}

impl Member {
    fn has_woken(&self) -> bool {
        self.slot.has_woken.load(SeqCst)
    }

    /// How often it has run, if it is in its wait or has ended.
    fn rest(&self) -> Option<u64> {
        let is_waiting = self.slot.is_waiting.load(SeqCst);
        let status = procfs::process::Process::new(self.pid.as_raw())
            .and_then(|process| process.task_from_tid(self.id.as_raw())?.status());
        let status = match status {
            Err(procfs::ProcError::NotFound(_)) => return Some(0),
            status => status.ok()?,
        };
        let is_at_rest = match status.state.chars().next()? {
            'S' | 'T' => is_waiting && !self.has_woken(),
            state => state == 'Z',
        };
        is_at_rest.then_some(status.voluntary_ctxt_switches? + status.nonvoluntary_ctxt_switches?)
    }

    /// What the outside can do to end its wait.
    fn waker(&self) -> Option<&'static str> {
        Some(match self.wait {
            Wait::Accept => "client",
            Wait::Stop => "continue",
            Wait::Sleep | Wait::Descriptors { is_timed: true, .. } => "timer",
            // With a handler for SIGCHLD, that is how a shell waits for its children.
            Wait::Pause if self.process.handler != Some(Handler::Child) => "signal",
            wait if self.process.handler == Some(Handler::Alarm) && !wait.is_for_thread() => {
                "alarm"
            }
            _ => return None,
        })
    }

    fn release(&self) {
        // SAFETY: the call takes only numbers.
        let signal = |number: i32| unsafe {
            libc::syscall(
                libc::SYS_tgkill,
                self.pid.as_raw(),
                self.id.as_raw(),
                number,
            );
        };
        match self.waker() {
            Some("client") => _ = UnixStream::connect_addr(&props::address(&self.name)),
            Some("continue") => signal(libc::SIGCONT),
            Some("alarm") => signal(libc::SIGALRM),
            Some(_) => signal(actor::outside_signal()),
            None => panic!("nothing outside can wake {}", self.name),
        }
    }

    fn describe(&self, board: Board) -> Value {
        let parent = self.process.parent.and_then(|parent| board[parent][0].id());
        json!({
            "name": self.name,
            "pid": self.pid.as_raw(),
            "thread": self.id.as_raw(),
            "parent": parent.map(Pid::as_raw),
            "wait": format!("{:?}", self.wait),
            "handler": self.process.handler.map(|handler| format!("{handler:?}")),
            "waker": self.waker(),
        })
    }
}

/// Threads are read one after another. If none has run between two rounds, all rested at once, and
/// then none is left to wake another.
fn until_at_rest(members: &[Member]) {
    let round = || {
        // A child shows as ended before its parent is woken. This call needs the lock that the
        // kernel holds between the two.
        _ = waitid(
            Id::All,
            WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT,
        );
        members.iter().map(Member::rest).collect::<Option<Vec<_>>>()
    };
    wait_for("the graph to rest", || (round()? == round()?).then_some(()));
}

fn end(members: &[Member], victim: &Member) {
    kill(victim.pid, SIGKILL).unwrap();
    until_ended(victim.pid);
    // A reader of `/proc` may have the last reference to a file, and then closes it after the exit.
    let needs_it = |member: &&Member| {
        let mut needs = member.wait.needs().iter();
        !has_ended(member.pid) && needs.any(|need| need.holders == [victim.index])
    };
    for member in members.iter().filter(needs_it) {
        wait_for("the close of a file", || member.has_woken().then_some(()));
    }
}

fn obey(members: &[Member], order: &str) {
    let (verb, ids) = order.split_once(' ').unwrap_or((order, ""));
    for id in ids
        .split_whitespace()
        .map(|id| Pid::from_raw(id.parse().unwrap()))
    {
        let member = members.iter().find(|member| member.id == id).unwrap();
        match verb {
            "release" if member.has_woken() => {}
            "release" => member.release(),
            "kill" => end(members, member),
            _ => panic!("there is no order {verb}"),
        }
        until_at_rest(members);
    }
    let woken = members.iter().filter(|member| member.has_woken());
    println!(
        "{}",
        Value::from_iter(woken.map(|member| member.id.as_raw()))
    );
}

pub fn direct(seed: u64, obeys: bool) {
    ignore(&[SIGPIPE]);
    let plan = &*plan::make(seed).leak();
    let board = board::new(plan.len());
    actor::start_children(plan, board, None, &mut make_props(plan));
    let members = members(plan, board);
    until_at_rest(&members);
    assert!(
        !members.iter().any(Member::has_woken),
        "a wait of {plan:?} has failed"
    );
    println!(
        "{}",
        Value::from_iter(members.iter().map(|member| member.describe(board)))
    );
    if obeys {
        return stdin()
            .lines()
            .for_each(|order| obey(&members, &order.unwrap()));
    }
    while nix::sys::wait::wait().is_ok() {}
}
