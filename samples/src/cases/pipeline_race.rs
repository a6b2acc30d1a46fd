use crate::kit::*;

samples! { "pipeline-race":
    late_foreground => ["warning background-stop/ioctl pager > pager", "warning pipeline-race/late-foreground shell > pager"],
    child_execed => ["warning pipeline-race/child-execed shell > sleep"],
    leader_reaped => ["warning pipeline-race/leader-reaped shell > second"],
    group_not_created => ["warning pipeline-race/group-not-created shell > second"],
    child_joined_by_itself => [],
    zombie_keeps_group => [],
}

fn late_foreground() {
    let cured = cure("have the child call tcsetpgrp too");
    in_shell(|| {
        let pager = background("pager", || {
            if cured {
                ignore(&[SIGTTOU]);
                take_terminal();
                default(&[SIGTTOU]);
            }
            set_modes(LocalFlags::ECHO, true).unwrap();
        });
        if cured {
            return reap_exited(pager, 0);
        }
        until_stopped(pager);
        give_terminal(pager).unwrap();
    });
    outlast_grace();
}

fn set_group_after_exec(child_does_it_too: bool) {
    in_shell(|| {
        let child = spawn("child", || {
            if child_does_it_too {
                setpgid(OWN, OWN).unwrap();
            }
            exec(&["sleep", "600"]);
        });
        until_named(child, "sleep");
        assert_eq!(setpgid(child, child), Err(Errno::EACCES));
        assert_eq!(
            stat(child).unwrap().pgrp == child.as_raw(),
            child_does_it_too
        );
    });
}

fn child_execed() {
    set_group_after_exec(cure("have the child call setpgid too"));
}

fn child_joined_by_itself() {
    set_group_after_exec(true);
}

fn leader_reaped() {
    if cure("reap no child until all have joined") {
        return zombie_keeps_group();
    }
    in_shell(|| {
        let first = background("first", || ());
        reap(first);
        assert_eq!(setpgid(idler("second"), first), Err(Errno::EPERM));
        assert_eq!(give_terminal(first), Err(Errno::ESRCH));
    });
}

fn zombie_keeps_group() {
    in_shell(|| {
        let first = background("first", || ());
        until_ended(first);
        setpgid(idler("second"), first).unwrap();
    });
}

fn group_not_created() {
    let cured = cure("start the commands in order");
    in_shell(|| {
        let first = idler("first");
        if cured {
            setpgid(first, first).unwrap();
        }
        assert_eq!(setpgid(idler("second"), first).is_ok(), cured);
        setpgid(first, first).unwrap();
    });
}
