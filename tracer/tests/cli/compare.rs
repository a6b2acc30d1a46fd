//! `compare`: each rule of each system, on a real recording.

use crate::support::*;

/// A rule, a sample, what Linux did, and what System V, 4.2BSD and HP-UX would do; "" where they
/// agree with it.
const CASES: &[(&str, &str, &str, [&str; 3])] = &[
    (
        "leader-exit",
        "leader_exits",
        "SIGHUP went to job",
        ["go to nobody", "Nobody would", "go to nobody"],
    ),
    (
        "leader-exit",
        "parent_exits",
        "leader of a job",
        ["go to child", "", ""],
    ),
    (
        "stopped-orphan",
        "orphan",
        "got SIGHUP and SIGCONT",
        ["could not have been stopped", "SIGKILL", "SIGKILL"],
    ),
    (
        "stop-under-init",
        "orphan_is_not_stopped",
        "was discarded",
        ["no SIGTSTP", "would be killed", "would be killed"],
    ),
    (
        "stop-under-init",
        "ctrl_z_without_a_shell",
        "was discarded",
        ["no SIGTSTP", "would stop", "would stop"],
    ),
    (
        "group-change",
        "parent_exits",
        "that worked",
        ["No call", "", ""],
    ),
    (
        "group-change",
        "child_execed",
        "EACCES",
        ["", "would allow", "would be allowed"],
    ),
    (
        "foreground-change",
        "leader_exits",
        "that worked",
        ["No call", "", ""],
    ),
    (
        "foreground-change",
        "leader_reaped",
        "ESRCH",
        ["", "would be allowed", "would be allowed"],
    ),
    (
        "terminal-gain",
        "orphan",
        "TIOCSCTTY",
        ["Opening it", "gain no terminal", "Opening it"],
    ),
    (
        "terminal-gain",
        "daemon_opens_device",
        "by opening",
        ["", "gain no terminal", ""],
    ),
    (
        "terminal-release",
        "job_outlives_logout",
        "freed its terminal",
        ["dissolved", "would keep the terminal", "put in no group"],
    ),
    (
        "terminal-release",
        "prompt_after_setsid",
        "setsid",
        ["", "would keep its terminal", ""],
    ),
    (
        "background-access",
        "background_read",
        "stop signal",
        ["go through", "", ""],
    ),
    (
        "background-access",
        "orphan_reads",
        "the call failed",
        ["go through", "would kill", "would kill"],
    ),
    (
        "background-access",
        "read_with_ttin_ignored",
        "the call failed",
        ["go through", "", ""],
    ),
    (
        "stop-notice",
        "ctrl_z_under_a_shell",
        "SIGCHLD",
        ["hear nothing", "", "opted in"],
    ),
    (
        "access-after-logout",
        "job_outlives_logout",
        "could not open /dev/tty",
        ["would work", "would work", "could work"],
    ),
];

#[test]
fn each_rule_differs_where_the_paper_says_so() {
    for (rule, sample, linux, others) in CASES {
        for (system, other) in ["sysv", "bsd42", "hpux"].into_iter().zip(others) {
            let lines = tracer(&["compare", "--json", "--rules", system])
                .arg(recording(sample))
                .lines();
            let points: Vec<_> = of_type(&lines, "difference")
                .into_iter()
                .filter(|point| point["rule"] == *rule)
                .collect();
            let says = |point: &&serde_json::Value| {
                point["linux"].as_str().unwrap().contains(linux)
                    && point["other"].as_str().unwrap().contains(other)
            };
            assert_eq!(
                points.iter().any(says),
                !other.is_empty(),
                "{rule} of {system} on {sample}: {points:#?}"
            );
        }
    }
}

#[test]
fn the_text_sets_the_two_side_by_side() {
    let text = tracer(&["compare", "--rules", "bsd42"])
        .arg(recording("orphan"))
        .text();
    assert_has(
        &text,
        &[
            "stopped-orphan Linux: parent",
            "got SIGHUP and SIGCONT. 4.2BSD: child",
            "SIGKILL. rule: A stopped child",
        ],
    );
}
