use super::*;

const KIND: &str = "pipeline-race";

fn exec_before_setpgid(scene: &mut Scene, shell: Pid, child: Pid) {
    scene.exec(child, "sleep 1");
    let call = json!({"pid": child, "pgid": child, "target": child, "error": Errno::EACCES});
    scene.event(shell, "setpgid", call);
}

#[test]
fn the_child_execs_before_it_has_a_group() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let child = scene.fork(shell);
    exec_before_setpgid(&mut scene, shell, child);
    assert_finds(
        scene,
        (
            KIND,
            Some("child-execed"),
            Some(shell),
            vec![child],
            Warning,
        ),
    );
}

#[test]
fn the_child_had_made_the_group_itself() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let child = scene.fork(shell);
    scene.setpgid(child, child, child);
    exec_before_setpgid(&mut scene, shell, child);
    assert_silent(scene, KIND);
}

#[test]
fn a_helper_shell_gives_the_terminal_back_to_the_job_that_started_it() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.foreground_job(shell, "chat");
    scene.pass(GRACE);
    let helper = scene.job(job, "bash -i");
    scene.give_terminal(helper, helper);
    scene.cause(job, job, Signal::SIGTTIN, Origin::BackgroundRead);
    scene.deliver(job, Signal::SIGTTIN);
    scene.give_terminal(helper, job);
    assert_silent(scene, KIND);
}
