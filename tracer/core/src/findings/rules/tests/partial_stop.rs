use super::*;

const KIND: &str = "partial-stop";

fn editor_under_a_wrapper() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let wrapper = scene.foreground_job(shell, "git commit");
    let editor = scene.spawn(wrapper, "editor");
    (scene, wrapper, editor)
}

#[test]
fn an_editor_stops_alone() {
    let (mut scene, wrapper, editor) = editor_under_a_wrapper();
    scene.send(editor, editor, Signal::SIGTSTP);
    scene.deliver(editor, Signal::SIGTSTP);
    assert_finds(scene, (KIND, None, Some(editor), vec![wrapper], Warning));
}

#[test]
fn an_editor_stops_its_whole_job() {
    let (mut scene, wrapper, editor) = editor_under_a_wrapper();
    scene.send_to_group(editor, wrapper, Signal::SIGTSTP);
    scene.deliver(editor, Signal::SIGTSTP);
    scene.deliver(wrapper, Signal::SIGTSTP);
    assert_silent(scene, KIND);
}
