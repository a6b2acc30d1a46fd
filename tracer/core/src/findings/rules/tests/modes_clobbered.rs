use super::*;

const KIND: &str = "modes-clobbered";

fn background_job_sets_modes(after: Modes) -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let writer = scene.job(shell, "stty sane");
    let editor = scene.foreground_job(shell, "vim");
    set_modes(&mut scene, editor, COOKED, RAW);
    scene.ignore(writer, Signal::SIGTTOU);
    set_modes(&mut scene, writer, RAW, after);
    (scene, writer, editor)
}

#[test]
fn a_background_job_overwrites_the_modes_of_an_editor() {
    let (scene, writer, editor) = background_job_sets_modes(COOKED);
    assert_finds(scene, (KIND, None, Some(writer), vec![editor], Warning));
}

#[test]
fn a_background_job_writes_back_the_same_modes() {
    let (scene, ..) = background_job_sets_modes(RAW);
    assert_silent(scene, KIND);
}
