use super::*;

const KIND: &str = "signal-dropped-by-init";

fn container_is_stopped(handling: Handling) -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let runtime = scene.daemon("containerd");
    let init = scene.fork_init(runtime);
    scene.exec(init, "server");
    scene.handle(init, Signal::SIGTERM, handling);
    scene.send(runtime, init, Signal::SIGTERM);
    (scene, runtime, init)
}

#[test]
fn init_has_no_handler() {
    let (scene, runtime, init) = container_is_stopped(Handling::Default);
    assert_finds(scene, (KIND, None, Some(runtime), vec![init], Warning));
}

#[test]
fn init_ignores_the_signal_by_choice() {
    let (scene, ..) = container_is_stopped(Handling::Ignored);
    assert_silent(scene, KIND);
}
