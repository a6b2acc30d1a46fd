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

fn pipeline_whose_head_restores_modes() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let head = scene.foreground_job(shell, "runtime");
    let pager = scene.spawn(shell, "less");
    scene.setpgid(shell, pager, head);
    set_modes(&mut scene, pager, COOKED, RAW);
    set_modes(&mut scene, head, RAW, COOKED);
    scene.exit(head, 0);
    (scene, head, pager)
}

#[test]
fn the_head_of_a_pipeline_restores_modes_under_its_pager() {
    let (scene, head, pager) = pipeline_whose_head_restores_modes();
    assert_finds(
        scene,
        (KIND, Some("same-job"), Some(head), vec![pager], Warning),
    );
}

#[test]
fn the_pager_ends_too() {
    let (mut scene, _, pager) = pipeline_whose_head_restores_modes();
    scene.exit(pager, 0);
    assert_silent(scene, KIND);
}
