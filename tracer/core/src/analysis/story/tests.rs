//! The cause of a death, its certainty, and the story that tells it.

use serde_json::json;

use crate::{
    analysis::story::Story,
    event::{Origin, Pid, Signal, Span},
    explain::{self, Certainty, Conclusion, Cure, deaths::Death},
    scene::{INIT, Scene},
};

fn death(scene: &Scene, pid: Pid) -> Option<Conclusion<Death>> {
    explain::death(scene.model(), scene.process(pid))
}

/// A server that has caught SIGTERM from its supervisor.
fn told_to_end() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let supervisor = scene.daemon("sh stop.sh");
    let server = scene.spawn(supervisor, "server");
    scene.catch(server, Signal::SIGTERM);
    let helper = scene.spawn(supervisor, "/bin/kill 4");
    scene.send(helper, server, Signal::SIGTERM);
    scene.deliver(server, Signal::SIGTERM);
    scene.pass(Span::millis(30_000));
    (scene, supervisor, server)
}

#[test]
fn a_slow_exit_follows_its_signal_as_an_inference() {
    let (mut scene, _, server) = told_to_end();
    scene.exit(server, 0);
    assert_eq!(
        death(&scene, server).unwrap().certainty,
        Certainty::Inferred
    );
    let story = Story::new(scene.model(), scene.process(server));
    assert!(story.headline.contains("probably") && story.headline.contains("stop.sh"));
}

#[test]
fn a_key_that_was_read_since_breaks_the_link() {
    let (mut scene, _, server) = told_to_end();
    scene.end(server, json!({"code": 0, "read_key": true}));
    assert!(death(&scene, server).is_none());
}

#[test]
fn a_grace_period_is_one_whichever_program_sends_each_signal() {
    let (mut scene, supervisor, server) = told_to_end();
    scene.send(supervisor, server, Signal::SIGKILL);
    scene.die(server, Signal::SIGKILL);
    let found = death(&scene, server).unwrap();
    assert!(matches!(
        (found.what, found.cure),
        (Death::AfterGrace { .. }, Some(Cure::WaitLonger(..)))
    ));
}

#[test]
fn only_the_kernel_or_the_process_itself_makes_a_crash() {
    let mut scene = Scene::new();
    let [faulty, victim] = ["faulty", "victim"].map(|name| scene.daemon(name));
    scene.signal(faulty, Signal::SIGSEGV, Origin::Kernel, json!({}));
    scene.send(INIT, victim, Signal::SIGSEGV);
    for (pid, is_crash) in [(faulty, true), (victim, false)] {
        scene.die(pid, Signal::SIGSEGV);
        assert_eq!(
            matches!(death(&scene, pid).unwrap().what, Death::Crash { .. }),
            is_crash
        );
    }
}

#[test]
fn a_sender_that_was_not_seen_is_unknown() {
    let mut scene = Scene::new();
    let victim = scene.daemon("victim");
    scene.die(victim, Signal::SIGKILL);
    let story = Story::new(scene.model(), scene.process(victim));
    assert_eq!((story.certainty, story.hint), (Certainty::Unknown, None));
}

#[test]
fn a_death_is_told_only_if_its_failure_reached_the_command() {
    for (status_of_script, notes) in [(1, 1), (0, 0)] {
        let (mut scene, command) = Scene::under_run("make");
        let script = scene.spawn(command, "sh step.sh");
        let tool = scene.spawn(script, "tool");
        scene.send(INIT, tool, Signal::SIGTERM);
        scene.die(tool, Signal::SIGTERM);
        scene.exit(script, status_of_script);
        scene.exit(command, 2);
        assert_eq!(scene.analysis.closing_account().len(), notes);
    }
}

#[test]
fn a_signal_to_a_thread_that_is_still_starting_is_told_as_one() {
    let mut scene = Scene::new();
    let victim = scene.daemon("victim");
    let fields = json!({"sender": scene.view(victim), "to_thread": true, "blocked": true});
    scene.signal(victim, Signal::SIGTERM, Origin::Process, fields);
    scene.die(victim, Signal::SIGTERM);
    assert!(matches!(
        death(&scene, victim).unwrap().what,
        Death::ThreadSignal
    ));
}
