use super::*;

const KIND: &str = "modes-not-restored";

fn job_ends_while_raw() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.foreground_job(shell, "game");
    set_modes(&mut scene, job, COOKED, RAW);
    scene.exit(job, 1);
    scene.reap(job);
    scene.give_terminal(shell, shell);
    (scene, shell, job)
}

#[test]
fn nobody_restores_the_modes() {
    let (scene, _, job) = job_ends_while_raw();
    assert_finds(scene, (KIND, None, Some(job), vec![], Warning));
}

#[test]
fn the_shell_restores_the_modes() {
    let (mut scene, shell, _) = job_ends_while_raw();
    set_modes(&mut scene, shell, RAW, COOKED);
    assert_silent(scene, KIND);
}

#[test]
fn the_terminal_was_closed_and_its_sighup_has_yet_to_come() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let editor = scene.foreground_job(shell, "editor");
    set_modes(&mut scene, editor, COOKED, RAW);
    scene.view_mut(editor).tty = None;
    scene.exit(editor, 0);
    assert_silent(scene, KIND);
}
