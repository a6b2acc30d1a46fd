//! `why`: one process's story.

use ::samples::kit;

use crate::support::{screen::Screen, *};

fn why(process: &str, sample: &str) -> String {
    tracer(&["why", process]).arg(recording(sample)).text()
}

#[track_caller]
fn assert_in_order(text: &str, parts: &[&str]) {
    let flat = text.split_whitespace().collect::<Vec<_>>().join(" ");
    parts.iter().fold(flat.as_str(), |rest, part| {
        rest.split_once(part)
            .unwrap_or_else(|| panic!("{part:?} is not next in:\n{text}"))
            .1
    });
}

#[test]
fn a_hangup_is_traced_back_through_the_shell() {
    let chain = [
        "died of SIGHUP",
        "closed pts/",
        "sent SIGHUP to shell",
        "relayed SIGHUP to group",
        "it died of SIGHUP",
    ];
    assert_in_order(&why("job", "terminal_closes"), &chain);
}

#[test]
fn a_plain_kill_names_its_sender() {
    assert_in_order(
        &why("job", "plain_kill_hup"),
        &["died of SIGHUP from shell", "sent SIGHUP to job"],
    );
}

#[test]
fn a_bystander_learns_who_touched_the_terminal() {
    assert_in_order(
        &why("compiler", "background_read"),
        &[
            "reader",
            "read from the terminal",
            "it stopped on SIGTTIN",
            "hint:",
        ],
    );
}

#[test]
fn a_survivor_learns_how_it_escaped() {
    assert_in_order(
        &why("server", "ctrl_c_misses_server"),
        &[
            "it called setsid",
            "its parent runner",
            "signal-missed-descendant",
        ],
    );
}

#[test]
fn an_unknown_process_is_an_error() {
    tracer(&["why", "nonesuch"])
        .arg(recording("orphan"))
        .fails(2, &["has no process nonesuch"]);
}

#[test]
fn the_present_needs_no_recording_and_admits_its_limits() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.run("cat &");
    let cat = screen.find("cat");
    kit::until_stopped(cat);
    let story = tracer(&["why", "--verbose", &cat.to_string()]).text();
    assert_in_order(
        &story,
        &[
            "is stopped",
            "in the background of pts/",
            "The foreground is group",
            "/proc does not say which signal",
        ],
    );
}

#[test]
#[ignore = "needs root"]
fn a_shared_name_and_a_reused_pid_list_their_candidates() {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let reuse = "echo 99 >/proc/sys/kernel/ns_last_pid";
    let started = "until read name </proc/$!/comm && test $name = sleep; do :; done";
    let script =
        format!("{reuse}; sleep 0.03; {reuse}; sleep 600 & sleep 0; {started}; kill $!; wait");
    // The counter that this sets belongs to the new pid namespace alone.
    let inner = format!("tracer run --record {file} -- sh -c '{script}'; true");
    command("unshare")
        .args(["--pid", "--fork", "--mount-proc", "sh", "-c", &inner])
        .exits(0);
    assert_has(
        &tracer(&["why", "sleep", &file]).exits(2).stderr,
        &["3 processes match sleep"],
    );
    let listed = tracer(&["why", "100", &file]).exits(2).stdout;
    let names: Vec<_> = listed
        .lines()
        .map(|line| line.split_whitespace().next().unwrap())
        .collect();
    assert_has(
        &tracer(&["why", names[0], &file]).text(),
        &["exited with status 0"],
    );
    assert_has(
        &tracer(&["why", names[1], &file]).text(),
        &["died of SIGTERM from sh"],
    );
}

#[test]
fn a_signal_is_followed_to_the_link_that_held_it() {
    assert_in_order(
        &why("sudo", "hangup_stops_half_way"),
        &["passed it on to su", "did not pass it on to job"],
    );
}

#[test]
fn a_story_has_the_account_that_a_finding_would() {
    assert_has(
        &why("sleep", "mask_comes_from_a_grandparent"),
        &["had it blocked, which it inherited from launcher"],
    );
    assert_has(
        &why("seq", "head_without_pipefail"),
        &["a pipe whose reader, head"],
    );
    assert_has(
        &why("worker", "parent_itself_ends"),
        &["because its parent pool"],
    );
    assert_has(
        &why("worker", "kill_is_refused"),
        &["as nobody, tried to send it SIGTERM"],
    );
}
