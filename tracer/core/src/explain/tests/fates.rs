//! One scene for each thing that can come of a signal.

use crate::{
    event::{Pid, Signal, Span},
    explain::{self, signals::Fate},
    model::{Handled, Setter, Suppression},
    scene::{INIT, Scene},
};

fn shell_and_job() -> (Scene, Pid, Pid) {
    let mut scene = Scene::new();
    let shell = scene.login("bash -i");
    let job = scene.job(shell, "worker");
    (scene, shell, job)
}

fn fate(scene: &Scene, target: Pid, signal: Signal) -> Fate {
    explain::fate(scene.model(), &scene.sent(target, signal))
}

#[test]
fn a_default_action_is_under_way_and_then_kills() {
    let (mut scene, shell, job) = shell_and_job();
    scene.send(shell, job, Signal::SIGTERM);
    assert!(matches!(fate(&scene, job, Signal::SIGTERM), Fate::Acting));
    scene.die(job, Signal::SIGTERM);
    assert!(matches!(fate(&scene, job, Signal::SIGTERM), Fate::Killed));
}

#[test]
fn a_stop_that_its_sender_ends_was_a_stop() {
    let (mut scene, shell, job) = shell_and_job();
    scene.send(shell, job, Signal::SIGSTOP);
    scene.deliver(job, Signal::SIGSTOP);
    assert!(matches!(fate(&scene, job, Signal::SIGSTOP), Fate::Stopped));
    scene.send(shell, job, Signal::SIGCONT);
    assert!(matches!(fate(&scene, job, Signal::SIGSTOP), Fate::Stopped));
}

fn continued_by_a_supervisor(after: Span) -> (Fate, Pid) {
    let (mut scene, shell, job) = shell_and_job();
    let supervisor = scene.daemon("supervisor");
    scene.send(shell, job, Signal::SIGSTOP);
    scene.deliver(job, Signal::SIGSTOP);
    scene.pass(after);
    scene.send(supervisor, job, Signal::SIGCONT);
    (fate(&scene, job, Signal::SIGSTOP), supervisor)
}

#[test]
fn a_third_process_undoes_a_stop_only_if_it_acts_at_once() {
    let (Fate::Undone(resume), supervisor) = continued_by_a_supervisor(Span::millis(10)) else {
        panic!("the stop was not undone");
    };
    assert_eq!(resume.sent_by().unwrap().pid, supervisor);
    let (later, _) = continued_by_a_supervisor(Span::millis(1000));
    assert!(matches!(later, Fate::Stopped));
}

#[test]
fn an_ignored_signal_has_a_setter_only_if_it_was_inherited() {
    let (mut scene, shell, job) = shell_and_job();
    scene.ignore(job, Signal::SIGTERM);
    let child = scene.spawn(job, "child");
    scene.send_to_group(shell, job, Signal::SIGTERM);
    assert!(matches!(
        fate(&scene, job, Signal::SIGTERM),
        Fate::Suppressed(Suppression::Ignored, None)
    ));
    assert!(
        matches!(fate(&scene, child, Signal::SIGTERM), Fate::Suppressed(Suppression::Ignored, Some(Setter::Seen(act))) if act.by.pid == job)
    );
}

#[test]
fn a_blocked_signal_is_suppressed_until_it_is_taken() {
    let (mut scene, shell, job) = shell_and_job();
    scene.block(job, Signal::SIGTERM);
    scene.send(shell, job, Signal::SIGTERM);
    assert!(matches!(
        fate(&scene, job, Signal::SIGTERM),
        Fate::Suppressed(Suppression::Blocked, None)
    ));
    scene.event(job, "take", serde_json::json!({"signal": Signal::SIGTERM}));
    assert!(matches!(
        fate(&scene, job, Signal::SIGTERM),
        Fate::Handled(Handled::Took(_))
    ));
}

#[test]
fn an_init_without_a_handler_drops_it() {
    let mut scene = Scene::new();
    let init = scene.fork_init(INIT);
    scene.send(INIT, init, Signal::SIGTERM);
    assert!(matches!(fate(&scene, init, Signal::SIGTERM), Fate::Dropped));
}

#[test]
fn an_orphaned_group_discards_a_stop() {
    let mut scene = Scene::new();
    let editor = scene.login("vim");
    scene.key(editor, Signal::SIGTSTP);
    scene.deliver(editor, Signal::SIGTSTP);
    assert!(matches!(
        fate(&scene, editor, Signal::SIGTSTP),
        Fate::Discarded
    ));
}

#[test]
fn a_handler_is_awaited_until_it_runs() {
    let (mut scene, shell, job) = shell_and_job();
    scene.catch(job, Signal::SIGTERM);
    scene.send(shell, job, Signal::SIGTERM);
    assert!(matches!(fate(&scene, job, Signal::SIGTERM), Fate::Awaited));
    scene.deliver(job, Signal::SIGTERM);
    assert!(matches!(
        fate(&scene, job, Signal::SIGTERM),
        Fate::Handled(Handled::Caught(_))
    ));
}

fn wrapper_catches_sigterm() -> (Scene, Pid, Pid) {
    let (mut scene, shell, job) = shell_and_job();
    let child = scene.spawn(job, "child");
    scene.catch(job, Signal::SIGTERM);
    scene.send(shell, job, Signal::SIGTERM);
    scene.deliver(job, Signal::SIGTERM);
    (scene, job, child)
}

#[test]
fn a_wrapper_relays_it() {
    let (mut scene, wrapper, child) = wrapper_catches_sigterm();
    scene.send(wrapper, child, Signal::SIGTERM);
    let Fate::Relayed(Handled::Caught(_), relays) = fate(&scene, wrapper, Signal::SIGTERM) else {
        panic!("the signal was not relayed");
    };
    let targets: Vec<_> = relays.iter().map(|sent| sent.target().pid).collect();
    assert_eq!(targets, [child]);
}

#[test]
fn a_wrapper_that_goes_on_waiting_defers_it() {
    let (mut scene, wrapper, child) = wrapper_catches_sigterm();
    scene.settle();
    let Fate::Deferred(Handled::Caught(_), children) = fate(&scene, wrapper, Signal::SIGTERM)
    else {
        panic!("the signal was not deferred");
    };
    assert_eq!(children, [scene.who(child)]);
}

#[test]
fn a_handler_swallows_the_stop_that_its_process_raised() {
    let (mut scene, _, job) = shell_and_job();
    scene.catch(job, Signal::SIGTSTP);
    scene.send(job, job, Signal::SIGTSTP);
    scene.deliver(job, Signal::SIGTSTP);
    assert!(matches!(
        fate(&scene, job, Signal::SIGTSTP),
        Fate::Swallowed
    ));
}

#[test]
fn a_stopped_process_holds_it_until_sigkill_overtakes_it() {
    let (mut scene, shell, job) = shell_and_job();
    scene.send(shell, job, Signal::SIGSTOP);
    scene.deliver(job, Signal::SIGSTOP);
    scene.send(shell, job, Signal::SIGTERM);
    assert!(matches!(fate(&scene, job, Signal::SIGTERM), Fate::Held));
    scene.send(shell, job, Signal::SIGKILL);
    scene.die(job, Signal::SIGKILL);
    assert!(matches!(
        fate(&scene, job, Signal::SIGTERM),
        Fate::Overtaken
    ));
}
