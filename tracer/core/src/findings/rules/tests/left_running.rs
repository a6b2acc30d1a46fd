use super::*;

const KIND: &str = "left-running";

fn job_with_a_server() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.foreground_job(shell, "make test");
    let server = scene.spawn(job, "server");
    (scene, job, server)
}

#[test]
fn a_job_leaves_its_server() {
    let (mut scene, job, server) = job_with_a_server();
    scene.exit(job, 0);
    assert_finds(scene, (KIND, None, Some(job), vec![server], Info));
}

#[test]
fn the_server_has_become_a_daemon() {
    let (mut scene, job, server) = job_with_a_server();
    scene.setsid(server);
    scene.exit(job, 0);
    assert_silent(scene, KIND);
}
