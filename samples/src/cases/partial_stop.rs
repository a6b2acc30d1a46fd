use crate::kit::*;

samples! { "partial-stop":
    editor_stops_alone => ["warning partial-stop editor > git"],
    editor_stops_its_job => [],
}

fn suspend(target: fn() -> Pid) {
    in_shell(|| {
        _ = foreground("git", || {
            _ = reap(spawn("editor", || kill(target(), SIGTSTP).unwrap()))
        })
    });
    until_stopped(find("editor"));
    outlast_grace();
}

fn editor_stops_alone() {
    if cure("kill(0, SIGTSTP)") {
        editor_stops_its_job();
        return until_stopped(find("git"));
    }
    suspend(getpid);
}

fn editor_stops_its_job() {
    suspend(|| OWN);
}
