//! Takes a workload through its start, its actions and its stop.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeSet,
    env, fs,
    net::TcpListener,
    os::unix::{fs::PermissionsExt, process::CommandExt},
    process::Command,
    thread,
    time::Duration,
};

use ::samples::kit;
use procfs::process::Stat;

use super::workload::{Step, Stop, WORK, Workload};
use crate::support::{screen::Screen, *};

const RECORDING: &str = "recording.jsonl";

enum Host {
    Service(Guarded),
    Terminal(Screen),
}

pub struct Running {
    row: &'static Workload,
    host: Host,
    port: u16,
    /// How much the terminal had got before the last keys.
    printed: Cell<usize>,
    /// The pid and start of each process that was seen, so that none outlives a failure.
    seen: RefCell<BTreeSet<(i32, u64)>>,
    home: Scratch,
}

impl Running {
    /// Starts the workload by itself, and waits until it is ready.
    pub fn plain(row: &'static Workload) -> Self {
        Self::start(row, &[])
    }

    /// Starts it under `tracer run` with these further options, and waits until it is ready.
    pub fn traced(row: &'static Workload, options: &[&str]) -> Self {
        let run = tracer(&[&["run", "--record", RECORDING], options, &["--"]].concat());
        let words = run.get_args().map(|word| word.to_str().unwrap());
        Self::start(row, &[TRACER].into_iter().chain(words).collect::<Vec<_>>())
    }

    fn start(row: &'static Workload, wrapper: &[&str]) -> Self {
        let home = Scratch::new();
        let directory = home.dir().to_str().unwrap();
        for (name, text) in row.files {
            home.write(name, text.replace("@DIR@", directory));
        }
        // Another process makes the script: a child forked here meanwhile would keep it open for
        // writing, and then it could not be run.
        let source = home.write("work.txt", WORK);
        fs::set_permissions(&source, fs::Permissions::from_mode(0o755)).unwrap();
        command("cp").args([&source, &home.path("work")]).exits(0);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        drop(listener);
        let words = [wrapper, &["bash", "-c", row.line]].concat();
        let host = if row.terminal {
            on_terminal(&words, &home, port)
        } else {
            as_service(&words, &home, port)
        };
        let running = Self {
            row,
            host,
            port,
            printed: Cell::new(0),
            seen: RefCell::default(),
            home,
        };
        running.perform(row.ready);
        running
    }

    pub fn recording(&self) -> String {
        self.home.path(RECORDING)
    }

    fn root(&self) -> Pid {
        match &self.host {
            Host::Service(child) => child.pid(),
            Host::Terminal(screen) => screen.child.pid(),
        }
    }

    /// The process that was started, and the daemon if there is one.
    pub fn roots(&self) -> Vec<Pid> {
        let daemon = fs::read_to_string(self.home.path("daemon.pid"))
            .ok()
            .and_then(|text| text.trim().parse().ok())
            .map(Pid::from_raw);
        [self.root()].into_iter().chain(daemon).collect()
    }

    /// Its live processes, parents first, with the shell of its terminal.
    pub fn processes(&self) -> Vec<Stat> {
        let tree = |root| kit::stat(root).into_iter().chain(kit::descendants(root));
        let mut all: Vec<_> = self.roots().into_iter().flat_map(tree).collect();
        all.retain(|stat| !matches!(stat.state, 'Z' | 'X'));
        let identities = all.iter().map(|stat| (stat.pid, stat.starttime));
        self.seen.borrow_mut().extend(identities);
        all
    }

    fn named(&self, name: &str) -> Vec<Stat> {
        let mut all = self.processes();
        all.retain(|stat| stat.comm == name);
        all
    }

    fn survivors(&self) -> Vec<Pid> {
        let seen = self.seen.borrow();
        let alive = seen.iter().filter_map(|&(pid, start)| {
            let pid = Pid::from_raw(pid);
            kit::stat(pid).filter(|stat| stat.starttime == start && stat.state != 'Z')?;
            Some(pid)
        });
        alive.collect()
    }

    /// Waits until each process has reached its wait, as it has by the time that a person acts.
    pub fn settle(&self) {
        if self.row.busy {
            return;
        }
        until("all to be asleep", || {
            self.processes()
                .iter()
                .all(|stat| matches!(stat.state, 'S' | 't' | 'T'))
        });
    }

    fn screen(&self) -> &Screen {
        let Host::Terminal(screen) = &self.host else {
            panic!("the row has no terminal");
        };
        screen
    }

    /// Whatever is printed from now on is the answer to what comes next.
    fn settled_screen(&self) -> &Screen {
        self.settle();
        self.printed.set(self.screen().raw().len());
        self.screen()
    }

    fn shell_is_in_front(&self) -> bool {
        kit::stat(self.root()).is_some_and(|stat| stat.pgrp == stat.tpgid)
    }

    pub fn perform(&self, steps: &[Step]) {
        for &step in steps {
            self.step(step);
        }
    }

    fn step(&self, step: Step) {
        let what = format!("{step:?}");
        match step {
            Step::Has(count, name) => until(&what, || self.named(name).len() >= count),
            Step::Gone(name) => until(&what, || self.named(name).is_empty()),
            Step::Until(line) => until(&what, || {
                let mut check = at_home(&["sh", "-c", line], &self.home, self.port);
                check.output().unwrap().status.success()
            }),
            Step::Prints(text) => until(&what, || {
                let raw = self.screen().raw();
                raw.get(self.printed.get()..).unwrap_or(&raw).contains(text)
            }),
            Step::Type(keys) => self.settled_screen().press(keys),
            Step::Send(signal) => {
                self.settle();
                kill(self.root(), signal).unwrap();
            }
            Step::Resize => {
                // The size that it already has would send no signal.
                let screen = self.settled_screen();
                let (rows, columns) = screen.parser().screen().size();
                screen.resize(rows + 1, columns + 1);
            }
            Step::SuspendAndResume => {
                self.step(Step::Type("\x1a"));
                until("the shell", || self.shell_is_in_front());
                self.step(Step::Type("fg\r"));
                until("the job to go on", || {
                    !self.shell_is_in_front()
                        && self.processes().iter().all(|stat| stat.state != 'T')
                });
            }
        }
    }

    /// Stops it in its ordinary way, and waits until all of it has ended.
    pub fn stop(&mut self) {
        self.settle();
        match self.row.stop {
            Stop::Finish => drop(self.home.write("finish", "")),
            Stop::Terminate => self.step(Step::Send(Signal::SIGTERM)),
            Stop::TerminateGroup => nix::sys::signal::killpg(self.root(), Signal::SIGTERM).unwrap(),
            Stop::TerminateInit => {
                let init = Pid::from_raw(self.named(self.row.program)[0].pid);
                kill(init, Signal::SIGTERM).unwrap();
            }
            Stop::Interrupt => self.step(Step::Type("\x03")),
            Stop::Quit(steps) => self.perform(steps),
        }
        if self.row.terminal {
            until("the job to end", || self.processes().len() == 1);
            self.step(Step::Type("exit\r"));
        }
        until("its end", || {
            kit::has_ended(self.root()) && self.survivors().is_empty()
        });
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if thread::panicking() {
            let output = fs::read_to_string(self.home.path("output")).unwrap_or_default();
            eprintln!("{} printed:\n{output}", self.row.name);
            self.processes();
        }
        for pid in self.survivors() {
            _ = kill(pid, Signal::SIGKILL);
        }
    }
}

/// Most conditions read all of `/proc` or start a program, so they are not tried in a tight loop.
#[track_caller]
fn until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || {
        thread::sleep(Duration::from_millis(30));
        condition().then_some(())
    });
}

/// The environment is bare, so that neither the caller's make, tmux or pager settings nor a version
/// manager's wrappers come into it.
fn at_home(words: &[&str], home: &Scratch, port: u16) -> Command {
    let path = format!("/usr/sbin:/usr/bin:{}", env::var("PATH").unwrap());
    let mut program = command(words[0]);
    program
        .args(&words[1..])
        .env_clear()
        .env("PATH", path)
        .env("HOME", home.dir())
        .env("SHELL", "/bin/bash")
        .env("LANG", "C.UTF-8")
        .env("PORT", port.to_string())
        .current_dir(home.dir());
    program
}

fn as_service(words: &[&str], home: &Scratch, port: u16) -> Host {
    let output = fs::File::create(home.path("output")).unwrap();
    let mut program = at_home(words, home, port);
    program.stdout(output.try_clone().unwrap()).stderr(output);
    // SAFETY: the closure only makes a system call.
    unsafe { program.pre_exec(|| Ok(kit::setsid().map(drop)?)) };
    Host::Service(Guarded::spawn(&mut program))
}

/// The words are the shell's arguments, so that their echo is not taken for the program's output.
fn on_terminal(words: &[&str], home: &Scratch, port: u16) -> Host {
    let shell = [&["bash", "--norc", "-is", "--"], words].concat();
    let mut program = at_home(&shell, home, port);
    program.env("PS1", "$ ");
    let screen = Screen::start(program);
    until("the prompt", || screen.raw().contains("$ "));
    screen.press("\"$@\"\r");
    Host::Terminal(screen)
}
