use super::*;

const KIND: &str = "logout-survivor";

fn logout_with_a_job() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.job(shell, "sleep 600");
    scene.exit(shell, 0);
    (scene, shell, job)
}

#[test]
fn a_background_job_outlives_the_shell() {
    let (scene, shell, job) = logout_with_a_job();
    assert_finds(scene, (KIND, None, Some(shell), vec![job], Info));
}

#[test]
fn the_job_ends_soon_afterwards() {
    let (mut scene, _, job) = logout_with_a_job();
    scene.pass(Span::millis(500));
    scene.exit(job, 0);
    assert_silent(scene, KIND);
}
