use super::*;

const KIND: &str = "signal-to-nobody";

#[test]
fn a_script_signals_a_group_that_was_never_made() {
    let mut scene = Scene::new();
    let script = scene.daemon("sh test.sh");
    let child = scene.spawn(script, "sleep 5");
    scene.send_to_group(script, child, Signal::SIGTERM);
    assert_finds(scene, (KIND, None, Some(script), vec![], Warning));
}

#[test]
fn a_script_only_asks_whether_the_group_exists() {
    let mut scene = Scene::new();
    let script = scene.daemon("sh test.sh");
    let child = scene.spawn(script, "sleep 5");
    scene.send_to_group(script, child, Signal(0));
    assert_silent(scene, KIND);
}
