//! A command that would have led its job leads it under `run`.

use ::samples::kit;

use crate::support::{screen::Screen, *};

#[test]
#[ignore = "needs root"]
fn a_command_that_makes_its_own_group_keeps_the_terminal() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.press(
        "tracer run --hooks $HOOKS --fail-on warning -- timeout 600 sed -u 's/ping/pong/;q'\n",
    );
    let sed = screen.find("sed");
    // Many times, since a stop that follows `fg` closely races with the collector.
    for _ in 0..40 {
        screen.until_in_front(sed);
        screen.press("\x1a");
        screen.until_in_front(screen.child.pid());
        kit::until_stopped(sed);
        screen.press("fg\n");
    }
    screen.until_in_front(sed);
    screen.press("ping\n");
    screen.until_shown("\npong");
    screen.until_in_front(screen.child.pid());
    screen.run("echo status $?");
    assert_has(&screen.text(), &["status 0"]);
}

#[test]
#[ignore = "needs root"]
fn a_background_job_can_be_fetched_and_killed_whole() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.run("tracer run --hooks $HOOKS -- sh -c 'sleep 600; true' &");
    let sleep = screen.find("sleep");
    screen.press("fg\n");
    screen.until_in_front(sleep);
    screen.press("\x1a");
    screen.until_in_front(screen.child.pid());
    screen.run("bg");
    wait_for("it to go on", || (!kit::is_stopped(sleep)).then_some(()));
    screen.run("kill %1");
    kit::until_ended(sleep);
}

#[test]
#[ignore = "needs root"]
fn a_later_stage_of_the_pipeline_can_read_the_terminal() {
    let home = Scratch::new();
    let mut screen = Screen::bash(home.dir());
    screen.press("tracer run --hooks $HOOKS -- sleep 600 | sed -u 's/ping/pong/' /dev/tty\n");
    let sleep = screen.find("sleep");
    screen.press("ping\n");
    screen.until_shown("\npong");
    screen.press("\x03");
    kit::until_ended(sleep);
    screen.until_in_front(screen.child.pid());
    screen.run("true");
}

#[test]
#[ignore = "needs root"]
fn ctrl_z_does_not_strand_a_command_that_has_no_shell() {
    let mut screen = Screen::start(tracer(&[
        "run",
        "--",
        "timeout",
        "600",
        "sed",
        "-u",
        "s/ping/pong/;q",
    ]));
    screen.until_in_front(screen.find("sed"));
    screen.press("\x1aping\n");
    screen.until_shown("\npong");
    assert!(screen.child.wait().success());
}
