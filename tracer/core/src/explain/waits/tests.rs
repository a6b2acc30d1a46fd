//! Each state, each cure and their look-alikes, on inspections that are built here.

use serde_json::{Value, from_value, json};

use super::{
    Chain, Clue, Graph,
    WaitState::{self, *},
};
use crate::{
    event::{Pid, Stream, inspection::Socket},
    explain::Certainty,
    scene::{INIT, Scene},
};

const PIPE: &str = "pipe:7";
const LOCK: &str = "flock:1/9";
const TERMINAL: &str = "tty:pts/4";

/// A parent with one child, a stranger, and what has been seen of them.
struct Case {
    scene: Scene,
    parent: Pid,
    child: Pid,
    stranger: Pid,
    seen: Vec<(Pid, Value)>,
    sockets: Vec<Socket>,
}

/// The state, the process at the end, and the name of the cure.
type Outcome = (WaitState, Pid, Option<&'static str>);

impl Case {
    fn new() -> Self {
        let mut scene = Scene::new();
        let parent = scene.daemon("parent");
        let child = scene.spawn(parent, "child");
        let stranger = scene.daemon("stranger");
        Self {
            scene,
            parent,
            child,
            stranger,
            seen: Vec::new(),
            sockets: Vec::new(),
        }
    }

    /// It replaces what was seen of that process before.
    fn see(&mut self, pid: Pid, mut fields: Value) {
        fields["parent"] = json!(self.scene.view(pid).ppid);
        self.seen.retain(|(known, _)| *known != pid);
        self.seen.push((pid, fields));
    }

    fn waits(&mut self, pid: Pid, wait: Value) {
        self.see(pid, json!({"waits": [wait]}));
    }

    fn holds_and_waits(&mut self, pid: Pid, held: Value, wait: Value) {
        self.see(pid, json!({"holds": [held], "waits": [wait]}));
    }

    fn add(&mut self, pid: Pid, name: &str, value: Value) {
        let (_, fields) = self
            .seen
            .iter_mut()
            .find(|(known, _)| *known == pid)
            .unwrap();
        fields[name] = value;
    }

    fn socket(&mut self, inode: u32, state: &str) {
        let fields = json!({"inode": inode, "protocol": "tcp", "state": state, "port": 80});
        self.sockets.push(from_value(fields).unwrap());
    }

    fn with_chain<T>(&mut self, asked: Pid, look: impl FnOnce(&Graph<'_>, &Chain<'_>) -> T) -> T {
        self.scene.inspect("user", &self.seen);
        let model = self.scene.model();
        let mut inspection = (*model.inspection.as_ref().unwrap().1).clone();
        inspection.sockets = self.sockets.clone();
        let graph = Graph::new(model, &inspection);
        look(&graph, &graph.chain(asked).unwrap())
    }

    fn outcome_of(&mut self, asked: Pid) -> Outcome {
        self.with_chain(asked, |_, chain| {
            (
                chain.verdict.state,
                chain.verdict.process.pid,
                chain.cure.as_ref().map(Into::into),
            )
        })
    }

    fn outcome(&mut self) -> Outcome {
        self.outcome_of(self.parent)
    }

    fn certainty(&mut self) -> Certainty {
        self.with_chain(self.parent, |_, chain| chain.verdict.certainty)
    }

    fn has_clue(&mut self, is_it: fn(&Clue) -> bool) -> bool {
        self.with_chain(self.parent, |_, chain| chain.clues.iter().any(is_it))
    }

    /// The thread whose wait is told first.
    fn thread(&mut self) -> Pid {
        self.with_chain(self.parent, |_, chain| {
            chain.path[0].reason.unwrap().wait.unwrap().threads[0]
        })
    }
}

fn reading(descriptor: u32, channel: &str) -> Value {
    json!({"descriptor": descriptor, "channel": channel, "read": true})
}

fn writing(descriptor: u32, channel: &str) -> Value {
    json!({"descriptor": descriptor, "channel": channel, "write": true})
}

fn connection(own: u32, peer: u32) -> Value {
    json!({"descriptor": 3, "channel": format!("socket:{own}"), "read": true, "peer": peer})
}

fn on(end: Value) -> Value {
    json!({"call": "read", "ends": [end]})
}

fn for_child(child: Pid) -> Value {
    json!({"call": "wait4", "child": child})
}

fn woken_by(waker: &str) -> Value {
    json!({"call": "call", "wakers": [waker], "open_ended": true})
}

fn in_thread(thread: u32, wakers: &[&str], owner: Option<u32>) -> Value {
    let is_timed = wakers.contains(&"timer");
    json!({"call": "futex", "threads": [thread], "wakers": wakers, "owner": owner, "open_ended": is_timed})
}

/// The parent waits for its child, of which this was seen.
fn waiting_for(child: Value) -> Case {
    let mut case = Case::new();
    case.waits(case.parent, for_child(case.child));
    case.see(case.child, child);
    case
}

/// The parent waits for its child, and holds what the child waits for.
fn cycle(held: Value, awaited: Value) -> Case {
    let mut case = waiting_for(json!({"waits": [on(awaited)]}));
    case.add(case.parent, "holds", json!([held]));
    case
}

fn full_pipe() -> Case {
    cycle(reading(3, PIPE), writing(1, PIPE))
}

#[test]
fn a_parent_has_the_state_of_the_child_that_it_waits_for() {
    let asleep = |waker| json!({"waits": [woken_by(waker)]});
    let held = |name: &str, value: Value| json!({"waits": [woken_by("timer")], name: value});
    for (child, state, cure) in [
        (json!({"busy": true}), Working, None),
        (asleep("file-change"), Serving, None),
        (asleep("disk"), Blocked, None),
        (asleep("timer"), Sleeping, None),
        (asleep("signal"), Unknown, None),
        (held("stopped", json!(true)), Stopped, Some("continue")),
        (held("frozen", json!("/job")), Stopped, Some("thaw")),
        (
            held("debugger", json!(99)),
            Stopped,
            Some("release-from-debugger"),
        ),
        (
            json!({"waits": [on(reading(0, TERMINAL))]}),
            WantsInput,
            None,
        ),
        (
            json!({"waits": [on(writing(1, TERMINAL))]}),
            Blocked,
            Some("unjam"),
        ),
    ] {
        let mut case = waiting_for(child.clone());
        assert_eq!(case.outcome(), (state, case.child, cure), "{child}");
    }
}

#[test]
fn a_zombie_has_ended_and_its_parent_is_about_to_wake() {
    let mut case = waiting_for(json!({"status": 0}));
    assert_eq!(case.outcome_of(case.child), (Ended, case.child, None));
    assert_eq!(case.outcome(), (Unknown, case.parent, None));
}

#[test]
fn a_debugger_that_is_stepping_does_not_stall_its_target() {
    let mut case = waiting_for(json!({"waits": [woken_by("timer")]}));
    case.add(case.child, "debugger", json!(case.stranger));
    case.see(case.stranger, json!({"busy": true}));
    assert_eq!(case.outcome(), (Working, case.child, None));
}

#[test]
fn an_end_with_hope_wins_and_the_stalled_end_still_gets_its_cure() {
    let mut case = waiting_for(json!({"stopped": true, "waits": [woken_by("timer")]}));
    let server = case.scene.spawn(case.parent, "server");
    case.waits(case.parent, for_child(Pid(0)));
    case.waits(server, on(reading(3, "socket:5")));
    case.socket(5, "listening");
    assert_eq!(case.outcome(), (Serving, server, Some("continue")));
}

#[test]
fn each_cycle_of_parent_and_child_has_its_own_cure() {
    for (held, awaited, cure) in [
        (reading(3, PIPE), writing(1, PIPE), "read-before-waiting"),
        (writing(3, PIPE), reading(0, PIPE), "close-before-waiting"),
        (writing(3, LOCK), writing(4, LOCK), "unlock-before-waiting"),
        (connection(5, 6), connection(6, 5), "look-at-stacks"),
    ] {
        let mut case = cycle(held, awaited);
        assert_eq!(case.outcome(), (Deadlocked, case.parent, Some(cure)));
    }
}

#[test]
fn a_cycle_through_a_socket_is_an_inference() {
    assert_eq!(full_pipe().certainty(), Certainty::Seen);
    assert_eq!(
        cycle(connection(5, 6), connection(6, 5)).certainty(),
        Certainty::Inferred
    );
}

#[test]
fn any_other_waker_keeps_a_cycle_from_being_a_deadlock() {
    let timed = json!({"call": "poll", "ends": [writing(1, PIPE)], "wakers": ["timer"], "open_ended": true});
    let unread = json!({"call": "write", "ends": [writing(1, PIPE)], "wakers": ["unread"], "open_ended": true});
    let hidden_thread = json!({"call": "", "threads": [50], "open_ended": true});
    for (name, value, state) in [
        ("waits", json!([timed]), Sleeping),
        ("waits", json!([unread]), Unknown),
        (
            "waits",
            json!([on(writing(1, PIPE)), hidden_thread]),
            Unknown,
        ),
        ("partial", json!(true), Unknown),
        ("has_timer", json!(true), Unknown),
        ("caught", json!(["SIGALRM"]), Unknown),
        ("busy", json!(true), Working),
    ] {
        let mut case = full_pipe();
        case.add(case.child, name, value.clone());
        let (found, _, cure) = case.outcome();
        assert_eq!((found, cure), (state, None), "{name}: {value}");
    }
}

#[test]
fn a_cycle_with_a_way_out_ends_at_the_process_that_has_it() {
    let mut case = full_pipe();
    case.add(case.parent, "caught", json!(["SIGALRM"]));
    assert_eq!(case.outcome(), (Unknown, case.parent, None));
    assert!(case.has_clue(|clue| matches!(clue, Clue::Alarm(_))));
}

#[test]
fn a_cycle_that_a_handler_could_break_leads_on_to_the_other_child() {
    let mut case = full_pipe();
    let sibling = case.scene.spawn(case.parent, "sibling");
    case.add(case.parent, "caught", json!(["SIGCHLD"]));
    case.waits(sibling, woken_by("timer"));
    assert_eq!(case.outcome(), (Sleeping, sibling, None));
}

#[test]
fn a_second_reader_keeps_a_full_pipe_from_being_a_deadlock() {
    let mut case = full_pipe();
    case.see(
        case.stranger,
        json!({"busy": true, "holds": [reading(0, PIPE)]}),
    );
    assert_eq!(case.outcome(), (Working, case.stranger, None));
}

#[test]
fn shared_locks_and_separate_ranges_do_not_exclude_each_other() {
    for (held, awaited) in [
        (reading(3, LOCK), reading(4, LOCK)),
        (writing(3, "lock:1/9:0:9"), writing(4, "lock:1/9:10:19")),
    ] {
        let mut case = cycle(held, awaited);
        assert_eq!(case.outcome(), (Blocked, case.child, None));
    }
}

#[test]
fn make_waits_for_its_child_and_not_for_its_own_pipe() {
    let mut case = Case::new();
    case.holds_and_waits(case.parent, writing(4, PIPE), on(reading(3, PIPE)));
    case.waits(case.child, woken_by("timer"));
    assert_eq!(
        case.outcome(),
        (Deadlocked, case.parent, Some("close-unused-end"))
    );
    case.add(case.parent, "caught", json!(["SIGCHLD"]));
    assert_eq!(case.outcome(), (Sleeping, case.child, None));
    case.see(case.child, json!({"status": 9}));
    assert_eq!(
        case.outcome(),
        (Deadlocked, case.parent, Some("notice-dead-child"))
    );
}

#[test]
fn threads_that_own_each_others_mutexes_are_deadlocked_whatever_else_ticks() {
    let mut case = Case::new();
    let threads = [
        in_thread(case.parent.0, &["join"], Some(50)),
        in_thread(50, &["mutex"], Some(51)),
        in_thread(51, &["mutex"], Some(50)),
        in_thread(52, &["timer", "own-threads"], None),
    ];
    case.see(case.parent, json!({"waits": threads}));
    assert_eq!(
        case.outcome(),
        (Deadlocked, case.parent, Some("look-at-stacks"))
    );
    assert_eq!(case.certainty(), Certainty::Inferred);
}

#[test]
fn a_lock_that_was_copied_by_a_fork_among_threads_blames_the_fork() {
    let mut case = Case::new();
    let stuck = in_thread(case.child.0, &["own-threads"], None);
    case.see(case.child, json!({"forked": true, "waits": [stuck]}));
    let ticker = in_thread(50, &["timer", "own-threads"], None);
    case.see(
        case.parent,
        json!({"waits": [for_child(case.child), ticker]}),
    );
    assert_eq!(
        case.outcome(),
        (Deadlocked, case.child, Some("fork-without-threads"))
    );
}

#[test]
fn a_shared_semaphore_is_never_a_deadlock() {
    let mut case = waiting_for(json!({"waits": [woken_by("shared-memory")]}));
    assert_eq!(case.outcome(), (Unknown, case.child, None));
}

#[test]
fn a_lock_outside_the_tree_blocks_whatever_its_holder_does() {
    let mut case = waiting_for(json!({"waits": [on(writing(3, LOCK))]}));
    case.see(
        case.stranger,
        json!({"busy": true, "holds": [writing(3, LOCK)]}),
    );
    assert_eq!(case.outcome(), (Blocked, case.child, None));
}

#[test]
fn a_lock_that_outlived_its_taker_names_who_inherited_it() {
    let mut case = Case::new();
    let heir = case.scene.spawn(case.stranger, "heir");
    let mut held = writing(9, LOCK);
    held["taker"] = json!(case.stranger);
    case.waits(case.parent, on(writing(3, LOCK)));
    case.holds_and_waits(heir, held, woken_by("timer"));
    assert_eq!(case.outcome(), (Blocked, case.parent, None));
    case.scene.exit(case.stranger, 0);
    assert_eq!(case.outcome(), (Blocked, case.parent, Some("release-lock")));
}

#[test]
fn a_writer_holds_the_output_only_once_it_is_left_over_and_quiet() {
    let mut case = Case::new();
    let helper = case.scene.spawn(case.child, "helper");
    case.waits(case.parent, on(reading(3, PIPE)));
    case.holds_and_waits(helper, writing(1, PIPE), woken_by("timer"));
    assert_eq!(case.outcome(), (Sleeping, helper, None));
    case.scene.exit(case.child, 0);
    assert_eq!(case.scene.view(helper).ppid, INIT);
    assert_eq!(case.outcome(), (OutputHeld, helper, Some("release")));
    case.add(helper, "busy", json!(true));
    assert_eq!(case.outcome(), (Working, helper, None));
}

#[test]
fn a_named_pipe_needs_its_other_end_opened() {
    let mut end = reading(0, "fifo:1/9");
    end["opening"] = json!(true);
    let mut case = waiting_for(json!({"waits": [on(end)]}));
    assert_eq!(
        case.outcome(),
        (Blocked, case.child, Some("open-other-end"))
    );
}

#[test]
fn a_parent_that_keeps_stdin_open_is_told_to_close_it_unless_it_has_a_timer() {
    let mut case = cycle(writing(3, PIPE), reading(0, PIPE));
    let event_loop = |wakers: &[&str]| json!([{"call": "epoll_wait", "processes": [case.child], "wakers": wakers, "open_ended": true}]);
    let (idle, timed) = (event_loop(&["event"]), event_loop(&["event", "timer"]));
    case.add(case.parent, "waits", idle);
    assert_eq!(
        case.outcome(),
        (WantsInput, case.child, Some("close-stdin"))
    );
    case.add(case.parent, "waits", timed);
    assert_eq!(case.outcome(), (WantsInput, case.child, None));
}

#[test]
fn a_prompt_that_goes_into_a_pipe_is_hidden() {
    let streams = [Stream::Terminal, Stream::Pipe(7), Stream::Pipe(7)];
    let mut case = waiting_for(json!({"streams": streams, "waits": [on(reading(0, TERMINAL))]}));
    assert_eq!(
        case.outcome(),
        (WantsInput, case.child, Some("answer-hidden-prompt"))
    );
}

#[test]
fn a_driver_that_only_reads_its_terminal_is_told_to_send_input() {
    let mut case =
        waiting_for(json!({"foreground_of": "pts/4", "waits": [on(reading(0, TERMINAL))]}));
    let master = reading(3, "master:pts/4");
    case.waits(case.parent, on(master.clone()));
    assert_eq!(case.outcome(), (WantsInput, case.child, Some("send-input")));
    case.waits(
        case.parent,
        json!({"call": "poll", "ends": [master, reading(0, "tty:pts/5")]}),
    );
    assert_eq!(case.outcome().2, None);
}

#[test]
fn an_idle_runtime_is_told_by_its_first_thread_and_not_by_its_ticking_helper() {
    let mut case = Case::new();
    let mut threads = [
        in_thread(case.parent.0, &["join"], Some(50)),
        in_thread(50, &["own-threads"], None),
        in_thread(51, &["timer", "own-threads"], None),
    ];
    case.see(case.parent, json!({"waits": threads}));
    assert_eq!(case.outcome(), (Sleeping, case.parent, None));
    assert_eq!(case.thread(), case.parent);
    threads[0] = in_thread(case.parent.0, &["join"], Some(51));
    case.see(case.parent, json!({"waits": threads}));
    assert_eq!(case.thread(), Pid(51));
}

/// The parent is a client of the stranger, which has this wait.
fn client(server: Value) -> Case {
    let mut case = Case::new();
    case.waits(case.parent, on(connection(5, 6)));
    case.add(case.parent, "holds", json!([connection(5, 6)]));
    case.holds_and_waits(case.stranger, connection(6, 5), server);
    case.socket(5, "connected");
    case.socket(6, "connected");
    case
}

#[test]
fn a_connection_that_both_ends_read_is_idle() {
    let mut case = client(
        json!({"call": "poll", "ends": [connection(6, 5)], "wakers": ["timer"], "open_ended": true}),
    );
    assert_eq!(case.outcome(), (Blocked, case.parent, None));
    let is_idle = |clue: &Clue| matches!(clue, Clue::IdleConnection { .. });
    assert!(case.has_clue(is_idle));
    assert!(!client(woken_by("timer")).has_clue(is_idle));
}

#[test]
fn a_worker_that_waits_for_a_signal_is_not_waiting_for_the_pipe_from_its_parent() {
    let wait = json!({"call": "epoll_wait", "ends": [reading(4, PIPE)], "wakers": ["signal"], "open_ended": true});
    let mut case = client(woken_by("timer"));
    let worker = case.scene.fork(case.stranger);
    case.holds_and_waits(case.stranger, writing(5, PIPE), woken_by("file-change"));
    case.holds_and_waits(worker, connection(6, 5), wait);
    assert_eq!(case.outcome_of(worker), (Serving, case.stranger, None));
    case.add(worker, "forked", json!(true));
    assert_eq!(case.outcome_of(worker), (Unknown, worker, None));
    assert!(case.has_clue(|clue| matches!(clue, Clue::InnerWait(_))));
}

#[test]
fn a_worker_that_is_younger_than_the_threads_of_its_pool_replaced_another() {
    let mut case = Case::new();
    let first = case.scene.fork(case.parent);
    // This takes the id that a thread would have got.
    let thread = case.scene.daemon("gap");
    let last = case.scene.fork(case.parent);
    for worker in [first, last] {
        case.holds_and_waits(worker, writing(4, PIPE), woken_by("shared-memory"));
    }
    for (thread, is_lost) in [(thread.0, true), (last.0 + 1, false)] {
        let results = json!({"call": "read", "threads": [thread], "ends": [reading(3, PIPE)]});
        let waits = [in_thread(case.parent.0, &["own-threads"], None), results];
        case.see(case.parent, json!({"has_reaped": true, "waits": waits}));
        assert_eq!(case.outcome().0, Unknown);
        assert_eq!(
            case.with_chain(case.parent, |_, chain| chain.pool().is_some()),
            is_lost
        );
    }
}

#[test]
fn a_debugger_that_cannot_get_sigchld_is_the_one_to_change() {
    let mut case = Case::new();
    case.waits(case.parent, woken_by("event"));
    case.see(
        case.child,
        json!({"waits": [woken_by("timer")], "debugger": case.parent}),
    );
    case.add(case.parent, "caught", json!(["SIGCHLD"]));
    assert_eq!(case.outcome().2, Some("release-from-debugger"));
    case.add(case.parent, "pending", json!(["SIGCHLD"]));
    case.add(case.parent, "blocked", json!(["SIGCHLD"]));
    assert_eq!(case.outcome().2, Some("unblock-sigchld"));
}

#[test]
fn a_named_pipe_that_is_open_both_ways_needs_a_reader() {
    let mut case = Case::new();
    let both = json!({"descriptor": 3, "channel": "fifo:1/5", "read": true, "write": true});
    case.holds_and_waits(case.parent, both, on(writing(3, "fifo:1/5")));
    assert_eq!(case.outcome().2, Some("open-other-end"));
}

#[test]
fn a_daemon_that_is_younger_than_the_taker_has_inherited_its_lock() {
    for (offset, cure) in [(-1, Some("release-lock")), (50, None)] {
        let mut case = Case::new();
        case.scene.daemon("flock");
        let holder = case.scene.daemon("holder");
        let taker = Pid(holder.0.saturating_add_signed(offset));
        if offset < 0 {
            case.scene.exit(taker, 0);
        }
        let mut held = writing(9, LOCK);
        held["taker"] = json!(taker);
        case.waits(case.parent, on(writing(3, LOCK)));
        case.holds_and_waits(holder, held, woken_by("timer"));
        assert_eq!(case.outcome().2, cure);
    }
}

#[test]
fn a_stopped_parent_leads_to_the_member_that_needs_the_terminal() {
    for (call, cure) in [("read", "continue"), ("kill", "no-job-control")] {
        let mut case = Case::new();
        let shell = case.scene.login("bash -i");
        let script = case.scene.job(shell, "sh script");
        let member = case.scene.spawn(script, "member");
        let wait = json!({"call": call, "ends": [reading(0, TERMINAL)]});
        case.see(
            script,
            json!({"stopped": true, "waits": [for_child(member)]}),
        );
        case.see(member, json!({"stopped": true, "waits": [wait]}));
        assert_eq!(case.outcome_of(script), (Stopped, member, Some(cure)));
    }
}

#[test]
fn a_parent_that_is_at_another_pipe_has_to_read_meanwhile() {
    const OTHER: &str = "pipe:8";
    for (own, childs) in [
        (reading(4, OTHER), writing(2, OTHER)),
        (writing(4, OTHER), reading(0, OTHER)),
    ] {
        let mut case = Case::new();
        case.holds_and_waits(case.parent, reading(3, PIPE), on(own));
        case.holds_and_waits(case.child, childs, on(writing(1, PIPE)));
        assert_eq!(
            case.outcome(),
            (Deadlocked, case.parent, Some("read-meanwhile"))
        );
    }
}

#[test]
fn a_thread_that_reads_the_terminal_keeps_the_one_that_joins_it() {
    let mut case = Case::new();
    let reader = json!({"call": "read", "threads": [90], "ends": [reading(0, TERMINAL)]});
    let waits = [in_thread(case.parent.0, &["join"], Some(90)), reader];
    case.see(case.parent, json!({"waits": waits}));
    assert_eq!(case.outcome(), (WantsInput, case.parent, None));
    let holdup = case.with_chain(case.parent, |_, chain| chain.holdup);
    assert_eq!(holdup, Some(crate::explain::Holdup::ReadingThread));
}
