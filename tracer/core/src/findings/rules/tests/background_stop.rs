use super::*;

const KIND: &str = "background-stop";

#[test]
fn a_read_stops_the_whole_pipeline() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let cat = scene.job(shell, "cat");
    let wc = scene.fork(shell);
    scene.setpgid(shell, wc, cat);
    scene.exec(wc, "wc");
    for member in [cat, wc] {
        scene.cause(cat, member, Signal::SIGTTIN, Origin::BackgroundRead);
        scene.deliver(member, Signal::SIGTTIN);
    }
    assert_finds(
        scene,
        (KIND, Some("read"), Some(cat), vec![cat, wc], Warning),
    );
}

#[test]
fn the_shell_stops_a_background_job_with_the_same_signal() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let cat = scene.job(shell, "cat");
    scene.send_to_group(shell, cat, Signal::SIGTTIN);
    scene.deliver(cat, Signal::SIGTTIN);
    assert_silent(scene, KIND);
}
