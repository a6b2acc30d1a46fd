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
    in_shell(|| {
        let pager = background("pager", || _ = set_modes(LocalFlags::ECHO, false));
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
    });
}

fn child_execed() {
    set_group_after_exec(false);
}

fn child_joined_by_itself() {
    set_group_after_exec(true);
}

fn leader_reaped() {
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
    in_shell(|| {
        let (first, second) = (idler("first"), idler("second"));
        assert_eq!(setpgid(second, first), Err(Errno::EPERM));
        setpgid(first, first).unwrap();
    });
}
