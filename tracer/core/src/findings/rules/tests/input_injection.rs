use super::*;

const KIND: &str = "input-injection";

#[test]
fn a_job_fakes_a_key() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.foreground_job(shell, "installer");
    scene.ioctl(job, Request::TIOCSTI, json!({}));
    assert_finds(scene, (KIND, Some("allowed"), Some(job), vec![], Warning));
}

#[test]
fn a_job_only_flushes_the_input() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.foreground_job(shell, "installer");
    scene.ioctl(job, Request::TCFLSH, json!({}));
    assert_silent(scene, KIND);
}
