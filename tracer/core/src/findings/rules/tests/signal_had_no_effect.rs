use super::*;

const KIND: &str = "signal-had-no-effect";

#[test]
fn a_program_inherits_an_ignored_sigterm() {
    let mut scene = Scene::new();
    let runner = scene.daemon("runner");
    scene.ignore(runner, Signal::SIGTERM);
    let worker = scene.spawn(runner, "worker");
    scene.send(INIT, worker, Signal::SIGTERM);
    assert_finds(
        scene,
        (KIND, Some("ignored"), Some(runner), vec![worker], Warning),
    );
}

#[test]
fn a_program_ignores_sigterm_itself() {
    let mut scene = Scene::new();
    let runner = scene.daemon("runner");
    let worker = scene.spawn(runner, "worker");
    scene.ignore(worker, Signal::SIGTERM);
    scene.send(INIT, worker, Signal::SIGTERM);
    assert_silent(scene, KIND);
}
