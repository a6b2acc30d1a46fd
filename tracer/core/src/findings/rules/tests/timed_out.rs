use super::*;

const KIND: &str = "timed-out";

#[test]
fn a_time_out_is_the_only_finding_of_its_own_signals() {
    let (mut scene, command) = Scene::under_run("worker");
    scene.ignore(command, Signal::SIGTERM);
    scene.feed("ending", json!({"reason": "timeout", "limit": 1000}));
    scene.send(INIT, command, Signal::SIGTERM);
    scene.settle();
    assert_eq!(
        scene.findings(),
        [(KIND, Some("timeout"), Some(command), vec![command], Error)]
    );
}

#[test]
fn ending_leftovers_is_no_time_out() {
    let (mut scene, _) = Scene::under_run("worker");
    scene.feed("ending", json!({"reason": "kill-leftovers"}));
    assert_silent(scene, KIND);
}
