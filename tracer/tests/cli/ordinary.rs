//! Real programs in ordinary use raise nothing above `info`, and hardly any of that. Probes that
//! deliver nothing would be quiet too, so each trace must also hold what its workload did.

use std::fs;

use ::samples::kit;
use serde_json::Value;

use crate::support::{screen::Screen, *};

struct Desk {
    screen: Screen,
    watch: Watch,
    home: Scratch,
    /// The programs that had the terminal, and those of them that got Ctrl-C or Ctrl-Z.
    started: Vec<Pid>,
    interrupted: Vec<Pid>,
    suspended: Vec<Pid>,
}

impl Desk {
    fn new(shell: &[&str]) -> Self {
        let home = Scratch::new();
        home.write("text", "a line of text\n".repeat(200));
        let screen = Screen::shell(shell, home.dir());
        Self {
            watch: Watch::start(screen.child.pid(), &[]),
            screen,
            home,
            started: Vec::new(),
            interrupted: Vec::new(),
            suspended: Vec::new(),
        }
    }

    fn bash() -> Self {
        Self::new(&["bash", "--norc", "--noprofile", "-i"])
    }

    fn run(&mut self, line: &str) {
        self.screen.run(line);
    }

    fn succeed(&mut self, line: &str) {
        self.run(&format!("{line} && touch succeeded"));
        assert!(
            fs::remove_file(self.home.path("succeeded")).is_ok(),
            "{line} failed"
        );
    }

    /// Types a line, and waits for the program that it starts to have the terminal.
    fn start(&mut self, line: &str, name: &str) -> Pid {
        self.screen.press(&format!("{line}\n"));
        let pid = self.screen.find(name);
        kit::wait_for("it to be in front", || {
            kit::stat(pid).filter(|stat| stat.pgrp == stat.tpgid)
        });
        self.started.push(pid);
        pid
    }

    fn at_prompt(&mut self) {
        self.screen.until_in_front(self.screen.child.pid());
        self.run("true");
    }

    fn interrupt(&mut self, line: &str, name: &str) {
        let pid = self.start(line, name);
        self.screen.press("\x03");
        kit::until_ended(pid);
        self.interrupted.push(pid);
        self.at_prompt();
    }

    fn suspend_and_resume(&mut self, pid: Pid, resume: &str) {
        self.screen.press("\x1a");
        kit::until_stopped(pid);
        self.suspended.push(pid);
        self.at_prompt();
        self.screen.press(&format!("{resume}\n"));
        self.screen.until_in_front(pid);
    }

    /// Uses a full-screen program: it shows `shown`, is suspended and resumed, and quits at `keys`.
    fn browse(&mut self, line: &str, name: &str, shown: &str, keys: &str) {
        self.run("clear");
        let pid = self.start(line, name);
        self.screen.until_shown(shown);
        // less misses a signal that comes just before it blocks.
        wait_for("it to wait for a key", || {
            kit::stat(pid).filter(|stat| stat.state == 'S')
        });
        self.screen.press("\x1a");
        kit::until_stopped(pid);
        self.suspended.push(pid);
        self.at_prompt();
        self.run("clear");
        self.screen.press("fg\n");
        self.screen.until_shown(shown);
        self.screen.press(keys);
        kit::until_ended(pid);
        self.at_prompt();
    }

    #[track_caller]
    fn assert_traced(&self, lines: &[Value]) {
        let events = |name: &str, pid: Pid| {
            let mut events = of_type(lines, name);
            events.retain(|event| event["process"]["pid"] == pid.as_raw());
            events
        };
        let shell = self.screen.child.pid();
        assert!(!events("exit", shell).is_empty(), "no exit of the shell");
        // Some shells leave these calls to the child, so any caller will do.
        assert!(!of_type(lines, "setpgid").is_empty(), "no setpgid");
        let ioctls = of_type(lines, "ioctl");
        assert!(
            ioctls.iter().any(|call| call["request"] == "TIOCSPGRP"),
            "no tcsetpgrp"
        );
        assert!(!of_type(lines, "reap").is_empty(), "no reap");
        assert!(!self.started.is_empty(), "the workload started nothing");
        for &pid in &self.started {
            for name in ["fork", "exec", "exit"] {
                assert!(!events(name, pid).is_empty(), "no {name} of {pid}");
            }
        }
        for &pid in &self.interrupted {
            let signals = events("signal", pid);
            assert!(
                signals.iter().any(|sent| sent["signal"] == "SIGINT"),
                "no SIGINT to {pid}"
            );
        }
        for &pid in &self.suspended {
            let deliveries = events("deliver", pid);
            assert!(
                deliveries.iter().any(|got| got["signal"] == "SIGTSTP"),
                "no SIGTSTP in {pid}"
            );
        }
    }

    #[track_caller]
    fn log_out(mut self, most_shown: usize) {
        kit::outlast_grace();
        self.screen.press("exit\n");
        self.screen.child.wait();
        kit::outlast_grace();
        let lines = self.watch.stop();
        self.assert_traced(&lines);
        let shown = briefs(&lines);
        let quiet =
            shown.iter().all(|finding| finding.starts_with("info")) && shown.len() <= most_shown;
        assert!(
            quiet,
            "{}",
            tracer(&["replay", &self.watch.recording]).text()
        );
    }
}

fn use_shell(shell: &[&str], resume: &str) {
    let mut desk = Desk::new(shell);
    for _ in 0..20 {
        desk.run("/bin/echo a | cat | wc -l");
    }
    desk.run("true | true | true; sleep 0.01 &");
    let sleep = desk.start("tail -f /dev/null | sleep 600", "tail");
    desk.screen.find("sleep");
    desk.suspend_and_resume(sleep, resume);
    desk.screen.press("\x03");
    kit::until_ended(sleep);
    desk.interrupted.push(sleep);
    desk.at_prompt();
    desk.interrupt("sh -c 'tail -f /dev/null; true'", "tail");
    desk.run("stty tostop; stty -tostop; bash --norc -ic true; sh -c 'exit 3'");
    desk.log_out(0);
}

macro_rules! shells {
    ($($name:ident: $words:expr, $resume:literal;)*) => {$(
        #[test]
        #[ignore = "needs root"]
        fn $name() {
            use_shell(&$words, $resume);
        }
    )*};
}

shells! {
    bash: ["bash", "--norc", "--noprofile", "-i"], "fg";
    dash: ["dash", "-i"], "fg";
    zsh: ["zsh", "-f", "-i"], "fg";
    fish: ["fish", "--no-config", "-i"], "fg";
    tcsh: ["tcsh", "-f", "-i"], "fg %?tail";
    mksh: ["mksh", "-i"], "fg";
}

#[test]
#[ignore = "needs root"]
fn editors_and_pagers() {
    let mut desk = Desk::bash();
    desk.browse(
        "vim -u NONE -i NONE text",
        "vim",
        "a line of text",
        ":!true\r\r:q\r",
    );
    desk.browse("less text", "less", "a line of text", "q");
    desk.browse("cat text | less", "less", "a line of text", "q");
    desk.home
        .write("page.1", ".TH PAGE 1\n.SH NAME\npage \\- a page to read\n");
    desk.browse("man -P less -l page.1", "less", "a page to read", "q");
    desk.succeed(
        "git init -q . && git config user.name test && git config user.email test@localhost && \
         git add text",
    );
    desk.browse(
        "GIT_EDITOR='vim -u NONE -i NONE' git commit",
        "vim",
        "enter the commit message",
        "iAdd text\x1b:wq\r",
    );
    desk.browse("GIT_PAGER=less git show", "less", "+a line of text", "q");
    desk.log_out(0);
}

#[test]
#[ignore = "needs root"]
fn build_tools_and_wrappers() {
    let mut desk = Desk::bash();
    desk.home.write(
        "Makefile",
        "all: a b c d\na b c d:\n\tsleep 0.02; true\nslow: e f\ne f:\n\ttail -f /dev/null; true\n",
    );
    desk.succeed("make -j4");
    desk.interrupt("make -j2 slow", "tail");
    desk.succeed("seq 20 | xargs -P4 -n1 true");
    desk.interrupt("echo /dev/null | xargs tail -f", "tail");
    desk.succeed(
        "timeout 60 true && ! timeout 0.1 sleep 600 && ! timeout 0.1 sh -c 'sleep 600; true'",
    );
    desk.interrupt("timeout 600 tail -f /dev/null", "tail");
    desk.succeed("nohup sleep 0.01 >/dev/null 2>&1 && setsid --wait bash -c true && yes | head -1");
    desk.succeed("sleep 600 & kill %%; wait; true");
    desk.home.write(
        "children.py",
        "import multiprocessing, pty, subprocess\n\
         subprocess.run(['true'], start_new_session=True)\n\
         child = subprocess.Popen(['sleep', '600']); child.terminate(); child.wait()\n\
         with multiprocessing.Pool(2) as pool: pool.map(abs, range(9))\n\
         pty.spawn(['true'])\n",
    );
    desk.succeed("python3 children.py");
    desk.interrupt(
        "python3 -c 'import subprocess; subprocess.run([\"tail\", \"-f\", \"/dev/null\"])'",
        "tail",
    );
    desk.log_out(0);
}

#[test]
#[ignore = "needs root"]
fn sudo_su_and_script() {
    let mut desk = Desk::bash();
    desk.succeed(
        "sudo true && sudo cat text | wc -l && ! sudo false && sudo stty size && su -c true && \
         su --pty -c true",
    );
    desk.interrupt("sudo tail -f /dev/null", "tail");
    desk.browse("sudo less text", "less", "a line of text", "q");
    desk.succeed("cat text | sudo sh -c 'stty size </dev/tty; wc'");
    desk.succeed("script -qec 'cat text | wc' /dev/null && ! su -c 'bash -c false'");
    for nested in [
        "sudo bash --norc",
        "su -s /bin/dash",
        "script -qc 'bash --norc' /dev/null",
    ] {
        desk.screen.press(&format!("{nested}\n"));
        desk.interrupt_nested();
    }
    desk.log_out(0);
}

impl Desk {
    /// Interrupts a job in a shell that has just been started inside ours, and leaves that shell.
    fn interrupt_nested(&mut self) {
        let outer = self.screen.child.pid().as_raw();
        let is_inner = |stat: &procfs::process::Stat| {
            ["bash", "dash"].contains(&&*stat.comm) && stat.pid == stat.tpgid && stat.ppid != outer
        };
        let inner = wait_for("the inner shell", || {
            kit::descendants(self.screen.child.pid())
                .into_iter()
                .find(is_inner)
        });
        self.run("true");
        let job = self.start("tail -f /dev/null", "tail");
        self.screen.press("\x03");
        kit::until_ended(job);
        self.interrupted.push(job);
        self.screen.until_in_front(Pid::from_raw(inner.pid));
        self.screen.press("exit 0\n");
        kit::until_ended(Pid::from_raw(inner.pid));
        self.at_prompt();
    }
}

#[test]
#[ignore = "needs root"]
fn tmux() {
    let mut desk = Desk::bash();
    // By default, tmux takes keys within a millisecond for pasted text, and skips their bindings.
    desk.home.write(
        "tmux.conf",
        "set -g default-command 'exec bash --norc'\nset -g assume-paste-time 0\n",
    );
    let tmux = "tmux -S socket -f tmux.conf";
    desk.succeed(&format!(
        "{tmux} new -d && {tmux} split-window && {tmux} send-keys 'ls | wc; touch typed' Enter"
    ));
    wait_for("the pane to obey", || {
        fs::exists(desk.home.path("typed")).unwrap().then_some(())
    });
    desk.succeed(&format!("{tmux} kill-pane"));
    let client = desk.start(&format!("{tmux} attach"), "tmux: client");
    desk.screen.until_shown("[0]");
    desk.screen.press("\x02d");
    kit::until_ended(client);
    desk.at_prompt();
    desk.succeed(&format!("{tmux} kill-server"));
    desk.log_out(0);
}

#[test]
#[ignore = "needs root"]
fn ssh_to_a_loopback_server() {
    let mut desk = Desk::bash();
    let port = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    let home = desk.home.dir().display().to_string();
    desk.home.write(
        "sshd_config",
        format!(
            "ListenAddress 127.0.0.1:{port}\nHostKey {home}/key\nAuthorizedKeysFile \
             {home}/key.pub\nStrictModes no\nUsePAM no\nPasswordAuthentication no\nPidFile \
             {home}/pid\n"
        ),
    );
    // The server gets the accounts and the directory that it wants in a namespace, and the machine
    // keeps its own.
    desk.home.write(
        "passwd",
        format!("root:*:0:0::{home}:/bin/bash\nsshd:*:65534:65534::/:/bin/false\n"),
    );
    desk.home.write("shadow", "root:*:20000::::::\n");
    desk.home.write(
        "serve",
        "set -e\n\
         mount --bind passwd /etc/passwd\n\
         mount --bind shadow /etc/shadow\n\
         mount -t tmpfs none /run\n\
         mkdir -m 755 /run/sshd\n\
         exec /usr/sbin/sshd -D -f sshd_config\n",
    );
    desk.succeed("ssh-keygen -q -t ed25519 -N '' -f key");
    desk.run("unshare --mount sh serve </dev/null &");
    wait_for("sshd", || {
        fs::exists(desk.home.path("pid")).unwrap().then_some(())
    });
    let ssh = format!(
        "ssh -q -F none -i key -p {port} -o IdentityAgent=none -o StrictHostKeyChecking=no -o \
         UserKnownHostsFile=/dev/null 127.0.0.1"
    );
    desk.succeed(&format!("{ssh} true && {ssh} -t 'ls | wc'"));
    desk.screen.press(&format!("{ssh} -t exec bash --norc\n"));
    desk.interrupt_nested();
    desk.run("kill %1; wait");
    desk.log_out(0);
}

#[test]
#[ignore = "needs root"]
fn small_inits_and_watchers() {
    let mut desk = Desk::bash();
    desk.interrupt("tini -s -- sleep 600", "sleep");
    desk.succeed("unshare --pid --fork tini -- true </dev/null");
    desk.succeed("script -qec 'dumb-init true' /dev/null");
    let entr = desk.start("touch watched; echo watched | entr -r sleep 600", "entr");
    let first = desk.screen.find("sleep");
    // entr overlooks a change just after a start, and acts only once changes have paused.
    wait_for("a restart", || {
        std::fs::write(format!("/proc/{entr}/cwd/watched"), "changed").unwrap();
        kit::outlast_moment();
        kit::has_ended(first).then_some(())
    });
    desk.screen.find("sleep");
    desk.screen.press("\x03");
    kit::until_ended(entr);
    desk.at_prompt();
    desk.log_out(0);
}

#[test]
#[ignore = "needs root"]
fn a_terminal_inside_vim() {
    let mut desk = Desk::bash();
    let vim = desk.start("vim -u NONE -N -c 'terminal ++close cat'", "vim");
    let cat = desk.screen.find("cat");
    desk.screen.resize(30, 90);
    desk.screen.press("\x04");
    kit::until_ended(cat);
    wait_for("the window to close", || {
        (!desk.screen.text().contains("cat")).then_some(())
    });
    desk.screen.press(":qa!\r");
    kit::until_ended(vim);
    desk.at_prompt();
    desk.log_out(0);
}
