use crate::kit::*;

samples! { "left-running":
    test_leaks_its_server => ["info left-running test > server"],
    job_leaks_on_a_terminal => ["info left-running build > watcher"],
    server_becomes_a_daemon => [],
}

fn leak(name: &str, cured: bool) {
    let child = idler(name);
    if cured {
        kill(child, SIGTERM).unwrap();
        reap_killed(child, SIGTERM);
    }
}

fn assert_left(name: &str, cured: bool) {
    outlast_grace();
    assert_eq!(
        descendants(getpid()).iter().any(|stat| stat.comm == name),
        !cured
    );
}

fn test_leaks_its_server() {
    let cured = cure("end its children and wait");
    reap(background("suite", || {
        _ = reap(spawn("test", || leak("server", cured)))
    }));
    assert_left("server", cured);
}

fn job_leaks_on_a_terminal() {
    let cured = cure("end its children and wait");
    in_shell(|| _ = reap(foreground("build", || leak("watcher", cured))));
    assert_left("watcher", cured);
}

fn server_becomes_a_daemon() {
    reap(background("starter", || {
        reap(spawn("middle", || {
            setsid().unwrap();
            idler("daemon");
        }));
    }));
    outlast_grace();
}
