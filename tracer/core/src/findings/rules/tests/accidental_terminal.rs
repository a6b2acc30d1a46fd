use super::*;

const KIND: &str = "accidental-terminal";

fn daemon_opens_a_terminal() -> (Scene, Pid) {
    let mut scene = Scene::new();
    let daemon = scene.daemon("modemd");
    scene.attach(daemon, Tty::pts(9));
    scene.event(daemon, "open", json!({}));
    (scene, daemon)
}

#[test]
fn a_daemon_adopts_the_terminal_that_it_opens() {
    let (scene, daemon) = daemon_opens_a_terminal();
    assert_finds(scene, (KIND, None, Some(daemon), vec![daemon], Info));
}

#[test]
fn a_leader_that_also_asks_for_the_terminal_means_it() {
    let (mut scene, daemon) = daemon_opens_a_terminal();
    scene.ioctl(daemon, Request::TIOCSCTTY, json!({}));
    assert_silent(scene, KIND);
}
