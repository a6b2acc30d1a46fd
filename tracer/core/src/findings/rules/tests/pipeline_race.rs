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
