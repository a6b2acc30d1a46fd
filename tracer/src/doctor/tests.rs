//! The judge must notice wrong answers. These tests spoil the events of a real performance.

use super::*;
use crate::event::{Body, Origin};

fn staged() -> Performance {
    let performance = perform(Director::start(sys::fork_in_test).unwrap(), Hooks::Auto).unwrap();
    assert_eq!(failures(&performance), []);
    performance
}

/// The name and the explanation of each.
fn failures(performance: &Performance) -> Vec<(String, String)> {
    let failure = |check: Check| match check.verdict {
        Verdict::Failed(explanation) => Some((check.name, explanation)),
        _ => None,
    };
    judge::answers(performance)
        .into_iter()
        .filter_map(failure)
        .collect()
}

fn failed_names(performance: &Performance) -> Vec<String> {
    failures(performance)
        .into_iter()
        .map(|(name, _)| name)
        .collect()
}

/// Linux 7.3 passes no siginfo for `kill`, which a decoder that relies on one takes for the
/// kernel's doing.
#[test]
#[ignore = "needs root"]
fn a_kill_that_is_blamed_on_the_kernel_fails() {
    let mut performance = staged();
    let mut killers = Vec::new();
    for event in &performance.events {
        if let Body::Kill(call) = &event.body {
            killers.push(call.process.pid);
        }
    }
    for event in &mut performance.events {
        if let Body::Signal(sent) = &mut event.body
            && sent.origin == Origin::Process
            && sent
                .sender
                .is_some_and(|sender| killers.contains(&sender.pid))
        {
            sent.origin = Origin::Kernel;
            sent.sender = None;
            sent.aim = None;
        }
    }
    assert_eq!(
        failed_names(&performance),
        ["kill to a process", "kill to a group"]
    );
    for (_, explanation) in failures(&performance) {
        let (expected, got) = explanation.split_once('\n').unwrap();
        assert!(
            expected.starts_with("expected: SIGTERM") && expected.contains("\"process\", sender"),
            "{expected}"
        );
        assert!(
            got.starts_with("got:") && got.ends_with("origin \"kernel\", no sender"),
            "{got}"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn a_hook_that_falls_silent_fails() {
    let mut performance = staged();
    let all = performance.events.clone();
    for (silent, noticed_by) in [
        ("deliver", "a stop"),
        ("reap", "a reap"),
        ("ioctl", "a change of terminal modes"),
        ("signal", "Ctrl-C"),
        ("exit", "a group that is orphaned"),
    ] {
        performance.events = all
            .iter()
            .filter(|event| event.body.name() != silent)
            .cloned()
            .collect();
        assert!(
            failed_names(&performance)
                .iter()
                .any(|name| name == noticed_by),
            "without {silent} events"
        );
    }
}
