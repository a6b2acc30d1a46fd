use super::*;

const KIND: &str = "hangup";

#[test]
fn a_shell_passes_the_hangup_on_to_its_job() {
    let mut scene = Scene::new();
    let window = scene.daemon("xterm");
    let shell = scene.login_under(window, "bash -i");
    let job = scene.job(shell, "make");
    scene.catch(shell, Signal::SIGHUP);
    scene.detach(shell);
    scene.cause(window, shell, Signal::SIGHUP, Origin::TerminalClosed);
    scene.cause(window, shell, Signal::SIGCONT, Origin::TerminalClosed);
    scene.deliver(shell, Signal::SIGHUP);
    scene.send_to_group(shell, job, Signal::SIGHUP);
    scene.die(job, Signal::SIGHUP);
    scene.exit(shell, 129);
    assert_finds(
        scene,
        (
            KIND,
            Some("terminal-closed"),
            Some(window),
            vec![shell, job],
            Warning,
        ),
    );
}

#[test]
fn a_shell_sends_sighup_with_the_terminal_open() {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.job(shell, "make");
    scene.send_to_group(shell, job, Signal::SIGHUP);
    scene.die(job, Signal::SIGHUP);
    assert_silent(scene, KIND);
}
