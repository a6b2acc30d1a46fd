use crate::kit::*;

samples! { "orphaned-group":
    parent_exits => ["info orphaned-group parent > child"],
    parent_calls_setsid => ["info orphaned-group parent > child"],
    last_tie_is_moved_away => ["info orphaned-group shell > child"],
    sibling_keeps_the_tie => [],
    subreaper_keeps_the_tie => [],
}

fn parent_exits() {
    in_shell(|| _ = reap(background("parent", || _ = idler("child"))));
}

fn parent_calls_setsid() {
    in_shell(|| {
        let gone = Cue::new();
        spawn("parent", || {
            background("child", || rest());
            setsid().unwrap();
            gone.give();
            rest();
        });
        gone.wait();
    });
}

/// The shell takes away the one member whose parent is outside the group.
fn last_tie_is_moved_away() {
    in_shell(|| {
        let member = background("member", || {
            reap(spawn("middle", || _ = idler("child")));
            rename("ready");
            rest();
        });
        until_named(member, "ready");
        setpgid(member, getpgrp()).unwrap();
    });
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
