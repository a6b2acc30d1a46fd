use super::*;

const KIND: &str = "orphaned-group";

#[test]
fn the_only_child_of_the_shell_exits() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let parent = scene.job(shell, "parent");
    let child = scene.spawn(parent, "child");
    scene.exit(parent, 0);
    assert_finds(scene, (KIND, None, Some(parent), vec![child], Info));
}

#[test]
fn another_stage_keeps_the_tie() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let parent = scene.job(shell, "parent");
    scene.spawn(parent, "child");
    let stage = scene.fork(shell);
    scene.setpgid(shell, stage, parent);
    scene.exit(parent, 0);
    assert_silent(scene, KIND);
}
