//! Builds the events of a test, as the probes would report them.
//!
//! A scene keeps the kernel's view of each process, so that the events agree with each other. It
//! sends no signal of its own accord: a test spells out the hangups that an exit brings. Events are
//! read from JSON, so that a new optional field changes nothing here.

use std::{collections::BTreeMap, sync::Arc};

use serde_json::{Value, from_value, json};

use crate::{
    analysis::Analysis,
    event::{
        Body, Event, Handling, Header, Mount, Observable, Origin, Pid, Request, Seq, Sid, Signal,
        Span, Stream, Streams, Time, Tty, View, Who,
    },
    findings::{Finding, Report, Severity},
    limits::LONGEST_WAIT,
    model::{Model, Process, SharedSent},
};

/// It is there from the start, and adopts every orphan.
pub const INIT: Pid = Pid(1);

/// The devpts mount of every terminal.
const MOUNT: Mount = Mount(47);

/// The time between two events.
const STEP: Span = Span(10);

/// A finding without its words: kind, cause, culprit, subjects and severity.
pub type Brief = (
    &'static str,
    Option<&'static str>,
    Option<Pid>,
    Vec<Pid>,
    Severity,
);

#[derive(Clone)]
struct Task {
    view: View,
    ignored: Vec<Signal>,
    caught: Vec<Signal>,
    blocked: Vec<Signal>,
    streams: Streams,
}

#[derive(Default)]
pub struct Scene {
    pub analysis: Analysis,
    tasks: BTreeMap<Pid, Task>,
    /// The leader of the foreground group, for each session that has a terminal.
    foregrounds: BTreeMap<Sid, Pid>,
    found: Vec<Arc<Finding>>,
    seq: u64,
    now: Time,
}

fn merged(mut fields: Value, more: Value) -> Value {
    let (Some(all), Value::Object(more)) = (fields.as_object_mut(), more) else {
        panic!("fields must be objects");
    };
    all.extend(more);
    fields
}

/// Events of any kind, and time.
impl Scene {
    pub fn new() -> Self {
        Self::with_command(None)
    }

    /// A trace of `tracer run`, with the pid of its command.
    pub fn under_run(line: &str) -> (Self, Pid) {
        let command = Pid(2);
        let mut scene = Self::with_command(Some(command));
        scene.exec(command, line);
        (scene, command)
    }

    fn with_command(command: Option<Pid>) -> Self {
        let mut scene = Self::default();
        scene.analysis.begin(&Header {
            command,
            format: 2,
            observes: Some(Observable::ALL.to_vec()),
            ..Header::default()
        });
        let view = json!({"pid": 1, "comm": "init", "start": 0, "ppid": 0, "pgid": 1, "sid": 1});
        let init = Task {
            view: from_value(view).unwrap(),
            ignored: Vec::new(),
            caught: Vec::new(),
            blocked: Vec::new(),
            streams: [Stream::Null; 3],
        };
        scene.tasks.insert(INIT, init.clone());
        scene.feed("snapshot", json!({"reason": "start"}));
        scene.event(INIT, "process", json!({"args": ["init"]}));
        if let Some(pid) = command {
            let view = View {
                pid,
                ppid: INIT,
                pgid: pid.as_group(),
                sid: Sid(pid.0),
                ..init.view
            };
            scene.tasks.insert(pid, Task { view, ..init });
            scene.event(pid, "process", json!({}));
        }
        scene.feed("snapshot-end", json!({}));
        scene
    }

    pub fn feed(&mut self, name: &str, fields: Value) {
        self.seq += 1;
        self.now = self.now + STEP;
        let fed = self.analysis.feed(&Event {
            seq: Seq(self.seq),
            time: self.now,
            body: Body::read(name, fields).unwrap(),
        });
        for report in fed.due.into_iter().chain(fed.caused) {
            if let Report::Finding(finding) = report {
                self.found.push(finding);
            }
        }
    }

    /// Feeds an event that carries the view of `pid`.
    pub fn event(&mut self, pid: Pid, name: &str, fields: Value) {
        self.feed(name, merged(json!({"process": self.view(pid)}), fields));
    }

    pub fn pass(&mut self, span: Span) {
        self.now = self.now + span;
        self.feed("tick", json!({}));
    }

    /// Lets the deadline of every rule pass.
    pub fn settle(&mut self) {
        self.pass(LONGEST_WAIT);
    }

    /// Each process comes with its other fields, such as `waits` and `holds`.
    pub fn inspect(&mut self, purpose: &str, processes: &[(Pid, Value)]) {
        let about: Vec<_> = processes.iter().map(|(pid, _)| pid).collect();
        let processes: Vec<_> = processes
            .iter()
            .map(|(pid, fields)| merged(json!({"process": self.who(*pid)}), fields.clone()))
            .collect();
        let fields = json!({"purpose": purpose, "about": about, "processes": processes});
        self.feed("inspection", fields);
    }
}

/// What the kernel has, and what the analysis has made of it.
impl Scene {
    fn task(&mut self, pid: Pid) -> &mut Task {
        self.tasks.get_mut(&pid).unwrap()
    }

    pub fn view(&self, pid: Pid) -> View {
        let mut view = self.tasks[&pid].view;
        let leader = view.tty.and(self.foregrounds.get(&view.sid));
        view.foreground = leader.map(|leader| leader.as_group());
        view.mount = view.tty.map(|_| MOUNT);
        view.tied = self
            .tasks
            .get(&view.ppid)
            .is_some_and(|parent| parent.view.sid == view.sid && parent.view.pgid != view.pgid);
        view
    }

    /// Changes the kernel's view without an event. The next event of the process shows it.
    pub fn view_mut(&mut self, pid: Pid) -> &mut View {
        &mut self.task(pid).view
    }

    pub fn who(&self, pid: Pid) -> Who {
        self.view(pid).who()
    }

    fn members(&self, leader: Pid) -> Vec<Pid> {
        let views = self.tasks.values().map(|task| &task.view);
        views
            .filter(|view| view.pgid.leader() == leader && !view.ended)
            .map(|view| view.pid)
            .collect()
    }

    pub fn model(&self) -> &Model {
        &self.analysis.model
    }

    pub fn process(&self, pid: Pid) -> &Process {
        self.model().latest(pid).unwrap()
    }

    /// The latest sending of this signal to `pid`.
    pub fn sent(&self, pid: Pid, signal: Signal) -> SharedSent {
        let history = self.model().history_of(self.who(pid));
        history.got(|got| got == signal).yes().unwrap().clone()
    }

    /// All the findings so far, routine ones included.
    pub fn findings(&self) -> Vec<Brief> {
        let brief = |finding: &Arc<Finding>| {
            (
                finding.kind,
                finding.cause,
                finding.culprit.map(|who| who.pid),
                finding.subjects.iter().map(|who| who.pid).collect(),
                finding.severity,
            )
        };
        self.found.iter().map(brief).collect()
    }
}

/// The lives of processes.
impl Scene {
    pub fn fork(&mut self, parent: Pid) -> Pid {
        self.fork_with(parent, |_| {})
    }

    /// Forks pid 1 of a new pid namespace.
    pub fn fork_init(&mut self, parent: Pid) -> Pid {
        self.fork_with(parent, |view| {
            view.namespace = view.pid.0;
            view.ns_pid = Some(Pid(1));
        })
    }

    fn fork_with(&mut self, parent: Pid, adjust: impl FnOnce(&mut View)) -> Pid {
        let pid = Pid(self.tasks.len() as u32 + 1);
        let mut child = self.tasks[&parent].clone();
        let view = &mut child.view;
        (view.pid, view.ppid) = (pid, parent);
        view.start = self.now.0 as u64 / 10_000;
        // A namespace is named after its init, and its own pids count from there.
        view.ns_pid = view.ns_pid.map(|_| Pid(pid.0 - view.namespace + 1));
        adjust(view);
        let fields = json!({"creator": parent, "ignored": child.ignored, "blocked": child.blocked});
        self.tasks.insert(pid, child);
        self.event(pid, "fork", fields);
        pid
    }

    pub fn exec(&mut self, pid: Pid, line: &str) {
        let args = shlex::split(line).unwrap();
        let task = self.task(pid);
        task.view.comm = from_value(json!(args[0].rsplit('/').next())).unwrap();
        task.caught.clear();
        let fields = json!({
            "args": args, "ignored": task.ignored, "blocked": task.blocked, "streams": task.streams,
        });
        self.event(pid, "exec", fields);
    }

    /// Starts a program in the group of its parent, as a script does.
    pub fn spawn(&mut self, parent: Pid, line: &str) -> Pid {
        let pid = self.fork(parent);
        self.exec(pid, line);
        pid
    }

    /// Starts a program in a session of its own, with no terminal.
    pub fn daemon(&mut self, line: &str) -> Pid {
        let pid = self.fork(INIT);
        self.setsid(pid);
        self.exec(pid, line);
        pid
    }

    /// Starts a program that leads a session on a new pty, whose number is its pid.
    pub fn login(&mut self, line: &str) -> Pid {
        self.login_under(INIT, line)
    }

    pub fn login_under(&mut self, parent: Pid, line: &str) -> Pid {
        let pid = self.fork(parent);
        self.setsid(pid);
        self.attach(pid, Tty::pts(pid.0));
        self.ioctl(pid, Request::TIOCSCTTY, json!({}));
        self.task(pid).streams = [Stream::Terminal; 3];
        self.exec(pid, line);
        pid
    }

    /// Starts a program in a group of its own, in the background.
    pub fn job(&mut self, shell: Pid, line: &str) -> Pid {
        let pid = self.fork(shell);
        self.setpgid(shell, pid, pid);
        self.exec(pid, line);
        pid
    }

    pub fn foreground_job(&mut self, shell: Pid, line: &str) -> Pid {
        let pid = self.job(shell, line);
        self.give_terminal(shell, pid);
        pid
    }

    /// The next exec or exit of the process shows it.
    pub fn redirect(&mut self, pid: Pid, descriptor: usize, stream: Stream) {
        self.task(pid).streams[descriptor] = stream;
    }

    pub fn exit(&mut self, pid: Pid, code: u8) {
        self.end(pid, json!({"code": code}));
    }

    /// The process dies of a signal that it has been sent.
    pub fn die(&mut self, pid: Pid, signal: Signal) {
        self.end(pid, json!({"signal": signal}));
    }

    /// Feeds an exit with these fields.
    pub fn end(&mut self, pid: Pid, fields: Value) {
        let task = self.task(pid);
        (task.view.ended, task.view.stopped) = (true, false);
        // The init of a namespace has no heir, as its children die with it.
        let heir = (task.view.ns_pid != Some(Pid(1))).then_some(INIT);
        let usual = json!({"streams": task.streams, "heir": heir});
        self.event(pid, "exit", merged(usual, fields));
        for task in self.tasks.values_mut() {
            if task.view.ppid == pid {
                task.view.ppid = heir.unwrap_or(pid);
            }
        }
        self.detach(pid);
    }

    pub fn reap(&mut self, pid: Pid) {
        let view = self.view(pid);
        let fields = json!({"pid": pid, "start": view.start, "by": view.ppid});
        self.feed("reap", fields);
    }
}

/// Groups, sessions and terminals. A group or a session is named by its leader.
impl Scene {
    pub fn setsid(&mut self, pid: Pid) {
        let view = self.view_mut(pid);
        (view.pgid, view.sid, view.tty) = (pid.as_group(), pid.as_session(), None);
        self.event(pid, "setsid", json!({}));
    }

    pub fn setpgid(&mut self, caller: Pid, pid: Pid, leader: Pid) {
        self.view_mut(pid).pgid = leader.as_group();
        let fields = json!({"pid": pid, "pgid": leader, "target": pid, "target_pgid": leader});
        self.event(caller, "setpgid", fields);
    }

    /// Gives a session a terminal, without an event.
    pub fn attach(&mut self, leader: Pid, tty: Tty) {
        self.view_mut(leader).tty = Some(tty);
        self.foregrounds.insert(leader.as_session(), leader);
    }

    /// Takes the terminal from all of a session, without an event.
    pub fn detach(&mut self, leader: Pid) {
        if self.foregrounds.remove(&leader.as_session()).is_none() {
            return;
        }
        for task in self.tasks.values_mut() {
            if task.view.sid.leader() == leader {
                task.view.tty = None;
            }
        }
    }

    /// Feeds an ioctl on the controlling terminal of `pid`.
    pub fn ioctl(&mut self, pid: Pid, request: Request, fields: Value) {
        let usual = json!({
            "request": request, "tty": self.view(pid).tty, "mount": MOUNT, "controlling": true,
            "handling": self.handling(pid, Signal::SIGTTOU),
            "blocked": self.tasks[&pid].blocked.contains(&Signal::SIGTTOU),
        });
        self.event(pid, "ioctl", merged(usual, fields));
    }

    pub fn give_terminal(&mut self, caller: Pid, leader: Pid) {
        self.foregrounds.insert(self.view(caller).sid, leader);
        // The caller must keep SIGTTOU away, in case it is in the background.
        let fields = json!({"argument": leader, "blocked": true});
        self.ioctl(caller, Request::TIOCSPGRP, fields);
    }
}

/// Signals. What a process does with one is set first, and passes through fork and exec.
impl Scene {
    pub fn handle(&mut self, pid: Pid, signal: Signal, handling: Handling) {
        let task = self.task(pid);
        task.ignored.retain(|other| *other != signal);
        task.caught.retain(|other| *other != signal);
        match handling {
            Handling::Ignored => task.ignored.push(signal),
            Handling::Caught => task.caught.push(signal),
            Handling::Default => {}
        }
    }

    pub fn catch(&mut self, pid: Pid, signal: Signal) {
        self.handle(pid, signal, Handling::Caught);
    }

    pub fn ignore(&mut self, pid: Pid, signal: Signal) {
        self.handle(pid, signal, Handling::Ignored);
    }

    pub fn block(&mut self, pid: Pid, signal: Signal) {
        self.task(pid).blocked.push(signal);
    }

    fn handling(&self, pid: Pid, signal: Signal) -> Handling {
        let task = &self.tasks[&pid];
        if task.ignored.contains(&signal) {
            return Handling::Ignored;
        }
        if task.caught.contains(&signal) {
            return Handling::Caught;
        }
        Handling::Default
    }

    /// Feeds the sending of one signal. Its result follows `sig_ignored`.
    pub fn signal(&mut self, target: Pid, signal: Signal, origin: Origin, fields: Value) {
        let handling = self.handling(target, signal);
        let blocked = self.tasks[&target].blocked.contains(&signal);
        let is_forced = matches!(signal, Signal::SIGKILL | Signal::SIGSTOP);
        let is_shielded = Model::is_init(self.who(target)) && !is_forced;
        let is_harmless = !signal.is_fatal() && !signal.stops();
        let is_dropped = handling == Handling::Ignored
            || handling == Handling::Default && (is_shielded || is_harmless);
        if signal == Signal::SIGCONT {
            self.view_mut(target).stopped = false;
        }
        let usual = json!({
            "signal": signal, "origin": origin, "handling": handling, "blocked": blocked,
            "result": if is_dropped && !blocked { "ignored" } else { "queued" },
        });
        self.event(target, "signal", merged(usual, fields));
    }

    /// The kernel sends a signal because of what `sender` did.
    pub fn cause(&mut self, sender: Pid, target: Pid, signal: Signal, origin: Origin) {
        self.signal(target, signal, origin, json!({"sender": self.view(sender)}));
    }

    pub fn send(&mut self, sender: Pid, target: Pid, signal: Signal) {
        self.kill(sender, target.0 as i32, &[target], signal);
    }

    pub fn send_to_group(&mut self, sender: Pid, leader: Pid, signal: Signal) {
        self.kill(sender, -(leader.0 as i32), &self.members(leader), signal);
    }

    fn kill(&mut self, sender: Pid, aim: i32, targets: &[Pid], signal: Signal) {
        for target in targets {
            let fields = json!({"sender": self.view(sender), "aim": aim});
            self.signal(*target, signal, Origin::Process, fields);
        }
        let error = targets.is_empty().then_some("ESRCH");
        let fields = json!({"pid": aim, "signal": signal, "error": error});
        self.event(sender, "kill", fields);
    }

    /// A key sends a signal to the foreground group of the session.
    pub fn key(&mut self, leader: Pid, signal: Signal) {
        for member in self.members(self.foregrounds[&leader.as_session()]) {
            self.signal(member, signal, Origin::Keyboard, json!({}));
        }
    }

    /// The process takes a signal from its queue. If that is fatal, `die` comes next.
    pub fn deliver(&mut self, pid: Pid, signal: Signal) {
        let handling = self.handling(pid, signal);
        let stops = signal.stops() && handling == Handling::Default;
        let members = self.members(self.view(pid).pgid.leader());
        let orphaned = (stops && signal != Signal::SIGSTOP)
            .then(|| !members.iter().any(|member| self.view(*member).tied));
        let fields = json!({"signal": signal, "handling": handling, "orphaned": orphaned});
        self.event(pid, "deliver", fields);
        self.view_mut(pid).stopped = stops && orphaned != Some(true);
    }
}

#[test]
fn an_ordinary_job_leaves_a_model_and_no_finding() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.foreground_job(shell, "/bin/sleep 5");
    assert!(scene.model().in_foreground(scene.process(job)));
    assert!(scene.process(job).ties && scene.process(shell).manages_jobs);
    scene.key(shell, Signal::SIGINT);
    scene.die(job, Signal::SIGINT);
    scene.reap(job);
    scene.give_terminal(shell, shell);
    scene.settle();
    assert!(scene.model().process(job).is_none());
    assert_eq!(scene.findings(), []);
}
