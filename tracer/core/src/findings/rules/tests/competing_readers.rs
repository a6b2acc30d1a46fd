use super::*;

const KIND: &str = "competing-readers";

#[test]
fn a_parent_reads_beside_its_editor() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let parent = scene.foreground_job(shell, "agent");
    let editor = scene.spawn(parent, "vim");
    scene.event(
        editor,
        "read",
        json!({"outcome": "shared", "other": parent}),
    );
    assert_finds(scene, (KIND, None, Some(parent), vec![editor], Warning));
}

#[test]
fn a_shell_and_its_job_take_turns() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let editor = scene.foreground_job(shell, "vim");
    scene.event(editor, "read", json!({"outcome": "shared", "other": shell}));
    assert_silent(scene, KIND);
}
