use crate::kit::*;

samples! { "child-status-lost":
    ignored_sigchld_is_inherited => ["warning child-status-lost launcher > builder"],
    program_ignores_sigchld_itself => [],
}

fn ignored_sigchld_is_inherited() {
    let cured = cure("reset SIGCHLD");
    let builder = Cue::new();
    reap(spawn("launcher", || {
        ignore(&[SIGCHLD]);
        spawn("child", || {
            if cured {
                default(&[SIGCHLD]);
            }
            builder.wait();
            exec(&["sample", crate::ROLE, "builder"]);
        });
    }));
    let child = find("child");
    builder.give();
    reap_exited(child, (!cured).into());
}

fn program_ignores_sigchld_itself() {
    reap(spawn("server", || {
        ignore(&[SIGCHLD]);
        assert_eq!(
            nix::sys::wait::waitpid(spawn("worker", || ()), None),
            Err(Errno::ECHILD)
        );
    }));
}
