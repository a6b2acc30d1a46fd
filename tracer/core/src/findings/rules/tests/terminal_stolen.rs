use super::*;

const KIND: &str = "terminal-stolen";

fn force(scene: &mut Scene, tty: Tty) -> Pid {
    let taker = scene.daemon("getty");
    scene.attach(taker, tty);
    scene.ioctl(taker, Request::TIOCSCTTY, json!({"argument": 1}));
    taker
}

#[test]
fn a_leader_forces_the_terminal_of_another_session() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.job(shell, "make");
    let tty = scene.view(shell).tty.unwrap();
    scene.detach(shell);
    let thief = force(&mut scene, tty);
    assert_finds(scene, (KIND, None, Some(thief), vec![shell, job], Warning));
}

#[test]
fn a_leader_forces_a_terminal_whose_session_has_ended() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let tty = scene.view(shell).tty.unwrap();
    scene.job(shell, "make");
    scene.exit(shell, 0);
    force(&mut scene, tty);
    assert_silent(scene, KIND);
}
