use super::*;

const KIND: &str = "duplicate-signal";

fn wrapped_server() -> (Scene, [Pid; 3]) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let wrapper = scene.foreground_job(shell, "npm start");
    let server = scene.spawn(wrapper, "node server.js");
    scene.catch(wrapper, Signal::SIGINT);
    scene.catch(server, Signal::SIGINT);
    (scene, [shell, wrapper, server])
}

fn relay(scene: &mut Scene, wrapper: Pid, server: Pid) {
    scene.deliver(wrapper, Signal::SIGINT);
    scene.send(wrapper, server, Signal::SIGINT);
    scene.deliver(server, Signal::SIGINT);
    scene.exit(server, 1);
}

#[test]
fn a_wrapper_passes_on_ctrl_c() {
    let (mut scene, [shell, wrapper, server]) = wrapped_server();
    scene.key(shell, Signal::SIGINT);
    scene.deliver(server, Signal::SIGINT);
    relay(&mut scene, wrapper, server);
    assert_finds(scene, (KIND, None, Some(wrapper), vec![server], Warning));
}

#[test]
fn a_wrapper_passes_on_what_only_it_got() {
    let (mut scene, [shell, wrapper, server]) = wrapped_server();
    scene.send(shell, wrapper, Signal::SIGINT);
    relay(&mut scene, wrapper, server);
    assert_silent(scene, KIND);
}
