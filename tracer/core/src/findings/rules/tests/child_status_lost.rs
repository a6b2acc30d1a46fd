use super::*;

const KIND: &str = "child-status-lost";

fn wait_in_vain(scene: &mut Scene, program: Pid) {
    let child = scene.spawn(program, "false");
    scene.end(child, json!({"code": 1, "parent_discards": true}));
    scene.event(program, "wait-error", json!({}));
}

#[test]
fn a_program_inherits_an_ignored_sigchld() {
    let mut scene = Scene::new();
    let server = scene.daemon("server");
    scene.ignore(server, Signal::SIGCHLD);
    let program = scene.spawn(server, "make");
    wait_in_vain(&mut scene, program);
    assert_finds(scene, (KIND, None, Some(server), vec![program], Warning));
}

#[test]
fn a_program_ignores_sigchld_itself() {
    let mut scene = Scene::new();
    let server = scene.daemon("server");
    let program = scene.spawn(server, "make");
    scene.ignore(program, Signal::SIGCHLD);
    wait_in_vain(&mut scene, program);
    assert_silent(scene, KIND);
}
