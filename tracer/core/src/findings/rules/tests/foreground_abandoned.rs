use super::*;

const KIND: &str = "foreground-abandoned";

fn helper_takes_the_terminal() -> (Scene, [Pid; 3]) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let owner = scene.foreground_job(shell, "agent");
    let helper = scene.spawn(owner, "bash -ic env");
    scene.setpgid(helper, helper, helper);
    scene.give_terminal(helper, helper);
    (scene, [shell, owner, helper])
}

fn read_from_the_background(scene: &mut Scene, reader: Pid) {
    scene.cause(reader, reader, Signal::SIGTTIN, Origin::BackgroundRead);
    scene.deliver(reader, Signal::SIGTTIN);
}

#[test]
fn a_helper_exits_with_the_terminal() {
    let (mut scene, [_, owner, helper]) = helper_takes_the_terminal();
    scene.exit(helper, 0);
    scene.reap(helper);
    read_from_the_background(&mut scene, owner);
    assert_finds(scene, (KIND, None, Some(helper), vec![owner], Warning));
}

#[test]
fn a_helper_returns_the_terminal_before_the_job_is_put_in_the_background() {
    let (mut scene, [shell, owner, helper]) = helper_takes_the_terminal();
    scene.give_terminal(helper, owner);
    scene.exit(helper, 0);
    scene.reap(helper);
    scene.key(shell, Signal::SIGTSTP);
    scene.deliver(owner, Signal::SIGTSTP);
    scene.give_terminal(shell, shell);
    scene.send_to_group(shell, owner, Signal::SIGCONT);
    read_from_the_background(&mut scene, owner);
    assert_silent(scene, KIND);
}
