use super::*;

const KIND: &str = "nohup-undone";

fn server_under_nohup() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let server = scene.job(shell, "nohup server");
    scene.ignore(server, Signal::SIGHUP);
    scene.exec(server, "server");
    (scene, shell, server)
}

#[test]
fn the_program_restores_the_default_and_dies() {
    let (mut scene, shell, server) = server_under_nohup();
    scene.handle(server, Signal::SIGHUP, Handling::Default);
    scene.send_to_group(shell, server, Signal::SIGHUP);
    scene.die(server, Signal::SIGHUP);
    assert_finds(scene, (KIND, None, Some(server), vec![server], Warning));
}

#[test]
fn the_program_leaves_sighup_ignored() {
    let (mut scene, shell, server) = server_under_nohup();
    scene.send_to_group(shell, server, Signal::SIGHUP);
    assert_silent(scene, KIND);
}
