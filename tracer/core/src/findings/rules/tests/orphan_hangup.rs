use super::*;

const KIND: &str = "orphan-hangup";

fn job_with_a_stopped_child() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let parent = scene.job(shell, "parent");
    let child = scene.spawn(parent, "child");
    scene.send(parent, child, Signal::SIGSTOP);
    scene.deliver(child, Signal::SIGSTOP);
    (scene, parent, child)
}

#[test]
fn the_parent_exits_and_the_kernel_hangs_up() {
    let (mut scene, parent, child) = job_with_a_stopped_child();
    scene.exit(parent, 0);
    scene.cause(parent, child, Signal::SIGHUP, Origin::OrphanedGroup);
    scene.cause(parent, child, Signal::SIGCONT, Origin::OrphanedGroup);
    scene.die(child, Signal::SIGHUP);
    assert_finds(scene, (KIND, None, Some(parent), vec![child], Warning));
}

#[test]
fn the_parent_sends_the_same_signals_itself() {
    let (mut scene, parent, child) = job_with_a_stopped_child();
    scene.send(parent, child, Signal::SIGHUP);
    scene.send(parent, child, Signal::SIGCONT);
    scene.exit(parent, 0);
    scene.die(child, Signal::SIGHUP);
    assert_silent(scene, KIND);
}
