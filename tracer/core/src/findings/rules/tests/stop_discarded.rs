use super::*;

const KIND: &str = "stop-discarded";

#[test]
fn ctrl_z_reaches_an_editor_with_no_shell_above_it() {
    let mut scene = Scene::new();
    let editor = scene.login("vim");
    scene.key(editor, Signal::SIGTSTP);
    scene.deliver(editor, Signal::SIGTSTP);
    assert_finds(scene, (KIND, None, Some(editor), vec![editor], Warning));
}

#[test]
fn ctrl_z_reaches_an_editor_under_a_shell() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let editor = scene.foreground_job(shell, "vim");
    scene.key(shell, Signal::SIGTSTP);
    scene.deliver(editor, Signal::SIGTSTP);
    assert_silent(scene, KIND);
}
