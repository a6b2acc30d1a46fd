use super::*;

const KIND: &str = "signal-hit-ancestor";

#[test]
fn a_script_signals_the_group_that_it_shares_with_its_runner() {
    let mut scene = Scene::new();
    let runner = scene.daemon("runner");
    let script = scene.spawn(runner, "sh test.sh");
    scene.send_to_group(script, runner, Signal::SIGTERM);
    scene.die(script, Signal::SIGTERM);
    scene.die(runner, Signal::SIGTERM);
    assert_finds(scene, (KIND, None, Some(script), vec![runner], Warning));
}

#[test]
fn a_script_signals_a_group_of_its_own() {
    let mut scene = Scene::new();
    let runner = scene.daemon("runner");
    let script = scene.job(runner, "sh test.sh");
    let child = scene.spawn(script, "sleep 5");
    scene.send_to_group(script, script, Signal::SIGTERM);
    scene.die(script, Signal::SIGTERM);
    scene.die(child, Signal::SIGTERM);
    assert_silent(scene, KIND);
}
