use crate::kit::*;

samples! { "zombies-unreaped":
    init_never_waits => ["warning zombies-unreaped app > helper helper helper helper helper"],
    parent_never_waits => ["info zombies-unreaped server > worker worker worker worker worker"],
    parent_waits_soon => [],
}

fn zombies() -> usize {
    descendants(getpid())
        .iter()
        .filter(|stat| stat.state == 'Z')
        .count()
}

fn wait_for_any() -> ! {
    loop {
        _ = nix::sys::wait::wait();
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}

fn init_never_waits() {
    let cured = cure("a small init");
    let done = Cue::new();
    spawn("engine", || {
        enter_container();
        spawn(if cured { "tini" } else { "app" }, || {
            if cured { wait_for_any() } else { rest() }
        });
        for _ in 0..5 {
            reap(spawn("check", || _ = spawn("helper", || ())));
        }
        done.give();
        rest();
    });
    done.wait();
    outlast_patience();
    assert_eq!(zombies(), if cured { 0 } else { 5 });
}

fn serve(waits: bool) {
    spawn("server", || {
        for _ in 0..5 {
            until_ended(spawn("worker", || ()));
        }
        if waits { wait_for_any() } else { rest() }
    });
    outlast_patience();
    assert_eq!(zombies(), if waits { 0 } else { 5 });
}

fn parent_never_waits() {
    serve(cure("wait for its children"));
}

fn parent_waits_soon() {
    serve(true);
}
