use nix::sys::{
    memfd::{MFdFlags, memfd_create},
    ptrace,
    resource::{Resource, setrlimit},
};

use crate::kit::*;

samples! { "sudden-death":
    init_ends_during_clean_up => ["warning sudden-death/namespace-exit entrypoint > app"],
    parent_thread_ends => ["warning sudden-death/parent-thread-exit pool > worker"],
    grace_runs_out => ["warning sudden-death/after-grace sample > worker"],
    pipefail_meets_head => ["warning sudden-death/broken-pipe head > seq"],
    server_is_resized => ["info sudden-death/window-resize nobody > server"],
    program_crashes => ["warning sudden-death/crash program > program"],
    file_grows_too_large => ["warning sudden-death/resource-limit nobody > writer"],
    debugger_exits => ["info sudden-death/debugger-exit debugger > program"],
    head_without_pipefail => [],
    parent_itself_ends => [],
    plain_kill => [],
}

fn init_ends_during_clean_up() {
    let cured = cure("wait for its children");
    let [ready, told, tidied] = [(); 3].map(|()| Cue::new());
    reap(spawn("engine", || {
        enter_container();
        reap(spawn("entrypoint", || {
            let app = spawn("app", || {
                catch(&[SIGTERM]);
                ready.give();
                until_caught(SIGTERM, 1);
                told.give();
                outlast_grace();
                tidied.give();
            });
            ready.wait();
            kill(app, SIGTERM).unwrap();
            told.wait();
            if cured {
                reap(app);
            }
        }));
    }));
    assert_eq!(tidied.is_given(), cured);
    outlast_moment();
}

fn start_worker() -> Pid {
    let ready = Cue::new();
    spawn("worker", || {
        nix::sys::prctl::set_pdeathsig(SIGKILL).unwrap();
        ready.give();
        rest();
    });
    ready.wait()
}

fn parent_thread_ends() {
    let cured = cure("from a thread that lasts");
    let done = Cue::new();
    spawn("pool", || {
        let worker = if cured {
            start_worker()
        } else {
            std::thread::spawn(start_worker).join().unwrap()
        };
        outlast_grace();
        assert_eq!(has_ended(worker), !cured);
        done.give();
        rest();
    });
    done.wait();
}

fn parent_itself_ends() {
    reap(spawn("pool", || _ = start_worker()));
    outlast_grace();
}

fn grace_runs_out() {
    let cured = cure("wait longer");
    let ready = Cue::new();
    let worker = spawn("worker", || {
        catch(&[SIGTERM]);
        ready.give();
        until_caught(SIGTERM, 1);
        outlast_patience();
    });
    kill(ready.wait(), SIGTERM).unwrap();
    if cured {
        return reap_exited(worker, 0);
    }
    outlast_grace();
    kill(worker, SIGKILL).unwrap();
    reap_killed(worker, SIGKILL);
    outlast_moment();
}

fn plain_kill() {
    let worker = idler("worker");
    kill(worker, SIGKILL).unwrap();
    reap_killed(worker, SIGKILL);
    outlast_moment();
}

fn bash(script: &str, status: i32) {
    reap_exited(spawn("child", || exec(&["bash", "-c", script])), status);
}

fn pipefail_meets_head() {
    if cure("read all of its input") {
        return bash("set -o pipefail; seq 99999 | tail -n 1 >/dev/null", 0);
    }
    bash("set -o pipefail; seq 99999 | head -n 1 >/dev/null", 141);
}

fn head_without_pipefail() {
    bash("(seq 99999; exit) | head -n 1 >/dev/null", 0);
}

fn server_is_resized() {
    let cured = cure("without a terminal");
    let ready = Cue::new();
    let terminal = in_shell(|| {
        spawn("server", || {
            if cured {
                setsid().unwrap();
            }
            catch(&[SIGWINCH]);
            ready.give();
            until_caught(SIGWINCH, 1);
        });
    });
    let server = ready.wait();
    terminal.resize();
    if cured {
        outlast_moment();
        assert!(!has_ended(server));
    } else {
        until_ended(server);
    }
}

fn program_crashes() {
    let cured = cure("under a debugger");
    let program = spawn("program", || {
        setrlimit(Resource::RLIMIT_CORE, 0, 0).unwrap();
        if cured {
            ptrace::traceme().unwrap();
        }
        std::process::abort();
    });
    if cured {
        assert_eq!(reap(program), WaitStatus::Stopped(program, SIGABRT))
    } else {
        assert!(matches!(reap(program), WaitStatus::Signaled(_, SIGABRT, _)))
    }
}

fn file_grows_too_large() {
    let cured = cure("raise the limit");
    let writer = spawn("writer", || {
        let limit = if cured { 100 } else { 0 };
        setrlimit(Resource::RLIMIT_CORE, 0, 0).unwrap();
        setrlimit(Resource::RLIMIT_FSIZE, limit, limit).unwrap();
        nix::unistd::write(memfd_create("file", MFdFlags::empty()).unwrap(), b"data").unwrap();
    });
    if cured {
        reap_exited(writer, 0)
    } else {
        assert!(matches!(reap(writer), WaitStatus::Signaled(_, SIGXFSZ, _)))
    }
}

fn debugger_exits() {
    let cured = cure("detach before it exits");
    let program = idler("program");
    reap(spawn("debugger", || {
        ptrace::seize(program, ptrace::Options::PTRACE_O_EXITKILL).unwrap();
        if cured {
            ptrace::interrupt(program).unwrap();
            reap(program);
            ptrace::detach(program, None).unwrap();
        }
    }));
    if cured {
        outlast_moment();
        assert!(!has_ended(program));
    } else {
        reap_killed(program, SIGKILL);
    }
}
