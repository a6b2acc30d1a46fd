use crate::kit::*;

samples! { "orphaned-group":
    parent_exits => ["info orphaned-group parent > child"],
    parent_calls_setsid => ["info orphaned-group parent > child"],
    last_tie_is_moved_away => ["info orphaned-group shell > child"],
    sibling_keeps_the_tie => [],
    subreaper_keeps_the_tie => [],
}

fn parent_exits() {
    if cure("wait for its children") {
        in_shell(|| {
            reap_exited(
                background("parent", || reap_exited(spawn("child", || ()), 0)),
                0,
            )
        });
        return;
    }
    in_shell(|| _ = reap(background("parent", || _ = idler("child"))));
}

fn parent_calls_setsid() {
    let cured = cure("setsid before starting children");
    in_shell(|| {
        let gone = Cue::new();
        spawn("parent", || {
            if cured {
                setsid().unwrap();
            }
            background("child", || rest());
            if !cured {
                setsid().unwrap();
            }
            gone.give();
            rest();
        });
        gone.wait();
    });
    assert_eq!(is_orphaned(find("child")), !cured);
}

/// The shell takes away the one member whose parent is outside the group.
fn last_tie_is_moved_away() {
    let cured = cure("keep one child of the shell in the group");
    in_shell(|| {
        let member = background("member", || {
            reap(spawn("middle", || _ = idler("child")));
            rename("ready");
            rest();
        });
        until_named(member, "ready");
        if cured {
            setpgid(idler("keeper"), member).unwrap();
        }
        setpgid(member, getpgrp()).unwrap();
    });
    assert_eq!(is_orphaned(find("child")), !cured);
}

fn sibling_keeps_the_tie() {
    in_shell(|| {
        let joined = Cue::new();
        let first = background("first", || {
            idler("child");
            joined.wait();
        });
        setpgid(idler("second"), first).unwrap();
        joined.give();
        reap(first);
    });
}

fn subreaper_keeps_the_tie() {
    in_shell(|| {
        nix::sys::prctl::set_child_subreaper(true).unwrap();
        reap(background("parent", || _ = idler("child")));
    });
}
