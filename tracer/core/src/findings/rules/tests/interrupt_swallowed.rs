use super::*;

const KIND: &str = "interrupt-swallowed";

fn command_catches_ctrl_c() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let script = scene.foreground_job(shell, "bash steps.sh");
    let command = scene.spawn(script, "tool");
    scene.catch(script, Signal::SIGINT);
    scene.catch(command, Signal::SIGINT);
    scene.key(shell, Signal::SIGINT);
    scene.deliver(script, Signal::SIGINT);
    scene.deliver(command, Signal::SIGINT);
    scene.exit(command, 1);
    scene.reap(command);
    (scene, script, command)
}

#[test]
fn the_script_starts_its_next_command() {
    let (mut scene, script, command) = command_catches_ctrl_c();
    scene.spawn(script, "sleep 5");
    assert_finds(scene, (KIND, None, Some(command), vec![script], Info));
}

#[test]
fn the_script_exits_from_its_trap() {
    let (mut scene, script, _) = command_catches_ctrl_c();
    scene.exit(script, 130);
    assert_silent(scene, KIND);
}
