//! Each shell line of a hint works as it is printed: in dash, bash and zsh, with and without a
//! terminal.

use std::{fs, os::unix::process::CommandExt, sync::LazyLock};

use ::samples::kit;

use crate::support::{screen::Screen, *};

/// Calls `check` with each way to run a script. The runner returns whether the script succeeded.
fn in_every_shell(check: impl Fn(&Scratch, &dyn Fn(&str) -> bool) + Sync) {
    std::thread::scope(|scope| {
        for (shell, has_terminal) in ["dash", "bash", "zsh"]
            .into_iter()
            .flat_map(|shell| [(shell, false), (shell, true)])
        {
            let check = &check;
            let work = move || {
                let home = Scratch::new();
                let run = |script: &str| {
                    let mut program = command(shell);
                    program.args(["-c", script]).current_dir(home.dir());
                    if has_terminal {
                        return Screen::start(program).child.wait().success();
                    }
                    // SAFETY: the closure only makes a system call.
                    unsafe { program.pre_exec(|| Ok(kit::setsid().map(drop)?)) };
                    Guarded::spawn(&mut program).wait().success()
                };
                check(&home, &run);
            };
            let name = format!("{shell}, terminal: {has_terminal}");
            std::thread::Builder::new()
                .name(name)
                .spawn_scoped(scope, work)
                .unwrap();
        }
    });
}

#[track_caller]
fn quoted(text: &str, start: &str) -> String {
    let text = flat(text);
    let mut lines = text.split('`').skip(1).step_by(2);
    lines
        .find(|line| line.starts_with(start))
        .unwrap_or_else(|| panic!("no `{start}` in: {text}"))
        .to_owned()
}

#[track_caller]
fn hinted(pid: Pid, start: &str) -> String {
    until_at_rest(pid);
    quoted(&tracer(&["why", &pid.to_string()]).text(), start)
}

#[track_caller]
fn in_manual(start: &str) -> String {
    static MANUAL: LazyLock<String> = LazyLock::new(|| tracer(&["explain", "--markdown"]).text());
    let manual = flat(&MANUAL);
    let from = manual.find(&format!("`{start}")).unwrap_or_default();
    quoted(&manual[from..], start)
}

fn job(home: &Scratch, script: &str) -> Guarded {
    Guarded::spawn(
        command("bash")
            .args(["-c", script])
            .current_dir(home.dir())
            .process_group(0),
    )
}

fn noted(home: &Scratch, name: &str) -> Pid {
    until_file_has(&home.path(name), "\n");
    Pid::from_raw(
        fs::read_to_string(home.path(name))
            .unwrap()
            .trim()
            .parse()
            .unwrap(),
    )
}

#[test]
#[ignore = "needs root"]
fn lines_that_continue_or_end_a_process() {
    in_every_shell(|home, run| {
        let mut alone = job(home, "kill -STOP $$");
        assert!(run(&hinted(alone.pid(), "kill -s CONT")));
        assert!(alone.wait().success());

        let mut whole = job(home, "(kill -STOP 0); true");
        assert!(run(&hinted(whole.pid(), "kill -s CONT -- -")));
        assert!(whole.wait().success());

        let mut deaf = job(home, "trap '' TERM; exec sleep 600");
        assert!(run(&hinted(deaf.pid(), "kill -s KILL")));
        assert!(!deaf.wait().success());

        let mut group = job(home, "sleep 600 & echo $! >member; wait");
        let member = noted(home, "member");
        assert!(run(
            &in_manual("kill -s TERM -- -").replace("PGID", &group.pid().to_string())
        ));
        group.wait();
        kit::until_ended(member);
    });
}

#[test]
#[ignore = "needs root"]
fn lines_that_free_a_pipe() {
    in_every_shell(|home, run| {
        for (name, leak, start) in [
            ("out", "", ">/dev/null"),
            ("extra", "5>&1 >/dev/null", "5>&-"),
        ] {
            let mut waiter = job(
                home,
                &format!("x=$(sleep 600 {leak} & sleep 600 {leak} & echo $! >{name})"),
            );
            kit::until_named(noted(home, name), "sleep");
            let redirection = hinted(waiter.pid(), start);
            assert!(run(&hinted(waiter.pid(), "kill ")));
            assert!(waiter.wait().success());
            // The substitution ends only if the leftover no longer has the pipe.
            assert!(run(&format!(
                "x=$(sleep 600 {leak} {redirection} & echo $!); kill $x"
            )));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn lines_that_go_into_a_script() {
    in_every_shell(|home, run| {
        let (remember, trap) = (in_manual("child=$!"), in_manual("trap 'kill $child"));
        assert!(run(&format!(
            "sleep 600 & {remember}; echo $child >child; {trap}; true"
        )));
        assert!(kit::has_ended(noted(home, "child")));

        // The shell's status shows that the trap ran during the wait, and not after it.
        let wait = in_manual("cmd & wait");
        let command = "sh -c 'kill $PPID; exec sleep 600'";
        assert!(run(&format!(
            "trap 'kill $!; exit 0' TERM; {}; exit 1",
            wait.replace("cmd", command)
        )));
        assert!(!run(&wait.replace("cmd", "false")));

        let interruptible =
            in_manual("env --default-signal").replace("cmd", "sh -c 'kill -INT $$'");
        assert!(run(&format!("{interruptible} wait $!; test $? = 130")));

        assert!(!run(&format!(
            "{}; kill -INT $$; exit 0",
            in_manual("trap 'exit 130'")
        )));

        let leader = in_manual("setsid cmd").replace("cmd", "sh -c 'kill -s TERM -- -$$'");
        assert!(run(&format!("{leader} wait $!; test $? = 143")));
    });
}
