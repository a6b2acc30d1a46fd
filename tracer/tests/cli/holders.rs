//! Who has a port or a file, and the stacks at the end of a wait.

use std::{
    fs,
    io::Read,
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::unix::fs::symlink,
    path::PathBuf,
    process::Stdio,
};

use ::samples::kit;

use crate::support::*;

fn why(args: &[&str]) -> String {
    tracer(&[&["why"], args].concat()).text()
}

fn listener() -> (TcpListener, String) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port.to_string())
}

/// A `PATH` that has only these programs.
fn path_with(scratch: &Scratch, programs: &[&str]) -> PathBuf {
    for program in programs {
        let found = command("sh")
            .args(["-c", &format!("command -v {program}")])
            .text();
        symlink(found.trim(), scratch.path(program)).unwrap();
    }
    scratch.dir().into()
}

fn stacks(pid: Pid, programs: &[&str]) -> Vec<String> {
    let scratch = Scratch::new();
    let mut ask = tracer(&["why", &pid.to_string(), "--stacks", "--json"]);
    let story = ask
        .env("PATH", path_with(&scratch, programs))
        .lines()
        .remove(0);
    serde_json::from_value(story["chain"][0]["stacks"].clone()).unwrap()
}

fn python(scratch: &Scratch, code: &str) -> Guarded {
    let prelude = "import os, socket, subprocess, threading, time\n";
    let ready = "\nopen('ready', 'w').write('yes'); time.sleep(600)";
    let child = Guarded::spawn(
        command("python3")
            .args(["-c", &format!("{prelude}{code}{ready}")])
            .current_dir(scratch.dir()),
    );
    until_file_has(&scratch.path("ready"), "yes");
    child
}

#[test]
#[ignore = "needs root and python3"]
fn a_port_names_its_listener_and_the_hint_frees_it() {
    let scratch = Scratch::new();
    let mut server = python(
        &scratch,
        "s = socket.create_server(('127.0.0.1', 0)); open('port', 'w').write(str(s.getsockname()[1]))",
    );
    let (port, pid) = (
        fs::read_to_string(scratch.path("port")).unwrap(),
        server.pid(),
    );
    for answer in [why(&["--port", &port]), why(&[&format!(":{port}")])] {
        assert_has(
            &answer,
            &[
                &format!("({pid}) listens on port {port}."),
                &format!("`kill {pid}`"),
            ],
        );
    }
    server.signal(Signal::SIGTERM);
    server.wait();
    assert_has(
        &why(&["--port", &port]),
        &[&format!("No process has port {port} in this")],
    );
}

#[test]
#[ignore = "needs root"]
fn a_port_in_time_wait_has_no_process() {
    let (listener, port) = listener();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    // The end that closes first keeps the port.
    drop((listener.accept().unwrap(), listener));
    assert_eq!(client.read(&mut [0]).unwrap(), 0);
    drop(client);
    let local = format!(":{:04X}", port.parse::<u16>().unwrap());
    wait_for("TIME_WAIT alone", || {
        let table = fs::read_to_string("/proc/net/tcp").unwrap();
        let rows = table
            .lines()
            .map(|row| Vec::from_iter(row.split_whitespace()));
        let states: Vec<_> = rows
            .filter(|row| row[1].ends_with(&local))
            .map(|row| row[3])
            .collect();
        (states == ["06"]).then_some(())
    });
    assert_has(
        &why(&["--port", &port]),
        &["No process has", "TIME_WAIT", "SO_REUSEADDR"],
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_locked_file_names_its_holder_and_its_waiter() {
    let scratch = Scratch::new();
    let holder = python(
        &scratch,
        "import fcntl; f = open('data', 'w'); fcntl.flock(f, fcntl.LOCK_EX)",
    );
    let file = scratch.path("data");
    let mut waiter = Guarded::spawn(command("flock").args([&file, "true"]));
    kit::until_in_call(waiter.pid(), libc::SYS_flock);
    assert_has(
        &why(&["--file", &file]),
        &[
            &format!("({}) holds a lock on {file}.", holder.pid()),
            &format!("flock ({}) waits for that lock.", waiter.pid()),
        ],
    );
    drop(holder);
    assert!(waiter.wait().success());
    assert_has(
        &why(&["--file", &file]),
        &["No process", &format!("has {file} open.")],
    );
}

#[test]
#[ignore = "needs root and git"]
fn a_closed_lock_file_names_its_maker_until_it_is_stale() {
    let scratch = Scratch::new();
    let git = |line: &str| {
        let mut git = command("git");
        git.args(["-c", "user.name=a", "-c", "user.email=a@example.org"])
            .args(line.split(' '))
            .env("GIT_CONFIG_GLOBAL", "/dev/null")
            .current_dir(scratch.dir());
        git
    };
    scratch.write("file", "text");
    git("init").exits(0);
    git("add file").exits(0);
    let editor = "echo yes >ready; exec cat >/dev/null; :";
    let commit = Guarded::spawn(
        git("commit -a")
            .env("GIT_EDITOR", editor)
            .stdin(Stdio::piped()),
    );
    until_file_has(&scratch.path("ready"), "yes");
    let lock = scratch.path(".git/index.lock");
    let answer = why(&[&lock]);
    assert_has(
        &answer,
        &[
            &format!("git ({}) started in", commit.pid()),
            "probably made it",
        ],
    );
    assert!(!answer.contains("`rm"), "{answer}");
    // Git must die before its editor does, or it would remove the file.
    let editors = kit::descendants(commit.pid());
    commit.signal(Signal::SIGKILL);
    kit::until_ended(commit.pid());
    drop(commit);
    editors
        .iter()
        .for_each(|editor| kit::until_ended(Pid::from_raw(editor.pid)));
    assert_has(
        &why(&[&lock]),
        &["may have left it", &format!("`rm {lock}`")],
    );
}

#[test]
#[ignore = "needs root and python3"]
fn a_socket_for_tools_does_not_make_a_server() {
    for (name, state) in [
        ("f'attach{os.getpid()}'", "sleeping"),
        ("'service'", "serving"),
    ] {
        let scratch = Scratch::new();
        let process = python(
            &scratch,
            &format!(
                "s = socket.socket(socket.AF_UNIX); s.bind({name}); s.listen()\n\
                 t = threading.Thread(target=s.accept); t.start(); open('thread', 'w').write(str(t.native_id))"
            ),
        );
        let thread = fs::read_to_string(scratch.path("thread")).unwrap();
        kit::until_in_call(Pid::from_raw(thread.parse().unwrap()), libc::SYS_accept4);
        wait_for("its sleep", || {
            let function = fs::read_to_string(format!("/proc/{}/wchan", process.pid())).unwrap();
            (function.contains("sleep") || function.contains("poll")).then_some(())
        });
        let story = &tracer(&["why", &process.pid().to_string(), "--json"]).lines()[0];
        assert_eq!(story["verdict"]["state"], state, "{story}");
    }
}

#[test]
#[ignore = "needs root, eu-stack and gdb"]
fn each_native_tool_shows_the_stack_and_leaves_its_target_as_it_was() {
    for tool in ["eu-stack", "gdb"] {
        let sleeper = Guarded::spawn(command("sleep").arg("600"));
        kit::until_in_call(sleeper.pid(), libc::SYS_clock_nanosleep);
        let shows_sleep = |pid| {
            let lines = stacks(pid, &[tool]);
            assert!(lines[0].starts_with("Thread "), "{tool}: {lines:?}");
            assert!(
                lines[1..].concat().contains("nanosleep"),
                "{tool}: {lines:?}"
            );
        };
        shows_sleep(sleeper.pid());
        wait_for("its sleep", || {
            kit::stat(sleeper.pid()).filter(|stat| stat.state == 'S')
        });
        sleeper.signal(Signal::SIGSTOP);
        kit::until_stopped(sleeper.pid());
        shows_sleep(sleeper.pid());
        // A task that a debugger lets go runs for a moment on its way back into the stop.
        let settled = wait_for("its rest", || {
            kit::stat(sleeper.pid()).filter(|stat| stat.state != 'R')
        });
        assert_eq!(settled.state, 'T', "{tool}");
    }
}

#[test]
#[ignore = "needs root and python3"]
fn with_no_tool_it_says_what_to_install() {
    let scratch = Scratch::new();
    let process = python(&scratch, "");
    assert_has(
        &stacks(process.pid(), &[]).join(" "),
        &["Install py-spy", "Install elfutils"],
    );
}
