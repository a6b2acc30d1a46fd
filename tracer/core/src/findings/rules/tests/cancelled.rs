use super::*;

const KIND: &str = "cancelled";

fn stuck_command() -> (Scene, Pid) {
    let (mut scene, command) = Scene::under_run("worker");
    let wait = json!({"call": "futex", "wakers": ["shared-memory"]});
    scene.inspect(
        "quiet",
        &[(command, json!({"parent": INIT, "waits": [wait]}))],
    );
    scene.pass(GRACE);
    (scene, command)
}

fn cancel(scene: &mut Scene, command: Pid) {
    scene.send(INIT, command, Signal::SIGTERM);
    scene.die(command, Signal::SIGTERM);
}

#[test]
fn a_signal_ends_a_command_that_waits() {
    let (mut scene, command) = stuck_command();
    cancel(&mut scene, command);
    assert_finds(scene, (KIND, None, Some(command), vec![command], Warning));
}

#[test]
fn the_command_has_moved_on_since_the_look() {
    let (mut scene, command) = stuck_command();
    scene.fork(command);
    scene.pass(GRACE);
    cancel(&mut scene, command);
    assert_silent(scene, KIND);
}

#[test]
fn a_status_alone_shows_no_cancellation() {
    let (mut scene, command) = stuck_command();
    scene.exit(command, 137);
    assert_silent(scene, KIND);
}

#[test]
fn a_signal_from_outside_reaches_the_end_of_the_chain_first() {
    let (mut scene, command) = Scene::under_run("make");
    let child = scene.spawn(command, "worker");
    let runner = scene.daemon("runner");
    scene.view_mut(runner).outside = true;
    let stuck = json!({"call": "futex", "wakers": ["shared-memory"]});
    scene.inspect(
        "quiet",
        &[
            (
                command,
                json!({"parent": INIT, "waits": [{"call": "wait4", "child": child}]}),
            ),
            (child, json!({"parent": command, "waits": [stuck]})),
        ],
    );
    scene.send(runner, child, Signal::SIGTERM);
    scene.die(child, Signal::SIGTERM);
    scene.exit(command, 2);
    assert_finds(scene, (KIND, None, Some(child), vec![command], Warning));
}
