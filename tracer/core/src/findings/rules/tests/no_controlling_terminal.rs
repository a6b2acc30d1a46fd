use super::*;

const KIND: &str = "no-controlling-terminal";

fn prompt_in_a_new_session(scene: &mut Scene, parent: Pid) -> (Pid, Pid) {
    let launcher = scene.spawn(parent, "launcher");
    scene.setsid(launcher);
    let prompt = scene.spawn(launcher, "sudo true");
    scene.event(prompt, "open", json!({"error": Errno::ENXIO}));
    scene.exit(prompt, 1);
    (launcher, prompt)
}

#[test]
fn a_prompt_fails_after_setsid() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.foreground_job(shell, "agent");
    let (launcher, prompt) = prompt_in_a_new_session(&mut scene, job);
    assert_finds(scene, (KIND, None, Some(launcher), vec![prompt], Warning));
}

#[test]
fn there_was_no_terminal_to_lose() {
    let mut scene = Scene::new();
    let cron = scene.daemon("cron");
    prompt_in_a_new_session(&mut scene, cron);
    assert_silent(scene, KIND);
}
