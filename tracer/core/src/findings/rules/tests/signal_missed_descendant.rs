use super::*;

const KIND: &str = "signal-missed-descendant";

fn wrapped_server() -> (Scene, [Pid; 3]) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let wrapper = scene.job(shell, "sh start.sh");
    let server = scene.spawn(wrapper, "server");
    (scene, [shell, wrapper, server])
}

#[test]
fn a_wrapper_dies_alone() {
    let (mut scene, [shell, wrapper, server]) = wrapped_server();
    scene.send(shell, wrapper, Signal::SIGTERM);
    scene.die(wrapper, Signal::SIGTERM);
    assert_finds(
        scene,
        (
            KIND,
            Some("not-forwarded"),
            Some(wrapper),
            vec![server],
            Warning,
        ),
    );
}

#[test]
fn the_server_got_the_signal_too_and_takes_its_time() {
    let (mut scene, [shell, wrapper, server]) = wrapped_server();
    scene.catch(server, Signal::SIGTERM);
    scene.send_to_group(shell, wrapper, Signal::SIGTERM);
    scene.deliver(server, Signal::SIGTERM);
    scene.die(wrapper, Signal::SIGTERM);
    assert_silent(scene, KIND);
}
