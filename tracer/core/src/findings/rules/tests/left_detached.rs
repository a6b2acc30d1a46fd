use super::*;

const KIND: &str = "left-detached";

fn run_with_a_server(detaches: bool) -> (Scene, Pid, Pid) {
    let (mut scene, command) = Scene::under_run("make test");
    let server = scene.spawn(command, "server");
    if detaches {
        scene.setsid(server);
    }
    scene.exit(command, 0);
    scene.inspect("closing", &[(server, json!({}))]);
    (scene, command, server)
}

#[test]
fn a_daemon_outlives_the_command() {
    let (scene, command, server) = run_with_a_server(true);
    assert_finds(scene, (KIND, None, Some(command), vec![server], Info));
}

#[test]
fn a_leftover_in_the_same_session_is_another_kind() {
    assert_silent(run_with_a_server(false).0, KIND);
}
