//! Pid namespaces, and 32-bit programs.

use serde_json::Value;

use crate::support::*;

const CONTAINER: [&str; 4] = ["unshare", "--pid", "--fork", "--mount-proc"];

fn declared(name: &str) -> Vec<String> {
    let mut expected: Vec<_> = ::samples::all()
        .find(|sample| sample.name == name)
        .unwrap()
        .expected
        .iter()
        .map(|line| line.to_string())
        .collect();
    expected.sort();
    expected
}

#[test]
#[ignore = "needs root"]
fn a_container_seen_from_the_host_shows_both_pids() {
    // Each of these passes pids to the kernel, which the tracer has to translate.
    for name in [
        "orphan",
        "leader_reaped",
        "group_was_never_made",
        "helper_keeps_terminal",
    ] {
        let scratch = Scratch::new();
        let file = scratch.path("recording");
        let script = format!("sample {name}; true");
        let text = tracer(&["run", "--record", &file, "--"])
            .args(CONTAINER)
            .args(["setsid", "--wait", "sh", "-c", &script])
            .exits(0)
            .stderr;
        let lines = tracer(&["replay", "--json", &file]).lines();
        assert_eq!(briefs(&lines), declared(name));
        let culprit = &of_type(&lines, "finding").last().unwrap()["culprit"];
        assert!(
            culprit["ns_pid"]
                .as_u64()
                .is_some_and(|inner| Some(inner) != culprit["pid"].as_u64()),
            "{culprit}"
        );
        assert_has(&text, &["in its namespace"]);
        assert_eq!(
            tree_rows(&tracer(&["tree", "--json", &file]).lines()[0]),
            [Value::Null; 0],
            "all were reaped"
        );
    }
}

#[test]
#[ignore = "needs root"]
fn inside_a_container_it_sees_that_container_alone() {
    let scratch = Scratch::new();
    let script = format!(
        "tracer watch --hooks {} --json >output & until grep -q snapshot-end output; do sleep \
         0.01; done; touch ready; until test -e outside; do sleep 0.01; done; sample orphan; \
         kill $!; wait",
        hooks()
    );
    let mut container = Guarded::spawn(
        command(CONTAINER[0])
            .args(&CONTAINER[1..])
            .args(["sh", "-c", &script])
            .current_dir(scratch.dir()),
    );
    until_file_has(&scratch.path("ready"), "");
    command("sh")
        .args(["-c", "uname >outside"])
        .current_dir(scratch.dir())
        .exits(0);
    assert!(container.wait().success());
    let output = std::fs::read_to_string(scratch.path("output")).unwrap();
    let lines = json_lines(&output);
    assert_eq!(
        (briefs(&lines), &lines[0]["nested"]),
        (declared("orphan"), &true.into())
    );
    assert!(!output.contains("uname") && !output.contains("ns_pid"));
    assert_eq!(of_type(&lines, "process")[0]["process"]["pid"], 1);
}

#[cfg(target_arch = "x86_64")]
#[test]
#[ignore = "needs root"]
fn a_32_bit_program_leaves_the_tree_right() {
    use ::samples::kit;

    let scratch = Scratch::new();
    let (program, object) = (scratch.path("compat"), scratch.path("compat.o"));
    command("as")
        .args(["--32", "-o", &object])
        .arg(root().join("samples/compat.s"))
        .exits(0);
    command("ld")
        .args(["-m", "elf_i386", "-o", &program, &object])
        .exits(0);
    let file = scratch.path("recording");
    let front = Guarded::spawn(&mut tracer(&["run", "--record", &file, "--", &program]));
    let ours = || {
        kit::descendants(front.pid())
            .into_iter()
            .filter(|stat| stat.comm == "compat")
    };
    let place = |pid: i64, pgid: i64, sid: i64| (pid, pgid, sid);
    let settled = |sessions: usize| {
        wait_for("the tree to equal /proc", || {
            let mut real: Vec<_> = ours()
                .map(|stat| place(stat.pid.into(), stat.pgrp.into(), stat.session.into()))
                .collect();
            let tree = tracer(&["tree", "--json", &file]).ran().stdout;
            let rows = tree_rows(&serde_json::from_str(&tree).ok()?);
            let number = |row: &Value, name: &str| row[name].as_i64().unwrap();
            let mut seen: Vec<_> = rows
                .iter()
                .map(|row| place(number(row, "pid"), number(row, "pgid"), number(row, "sid")))
                .collect();
            real.sort();
            seen.sort();
            let leaders =
                |is_leader: fn(&&(i64, i64, i64)) -> bool| real.iter().filter(is_leader).count();
            (real == seen
                && leaders(|row| row.0 == row.1) == 1
                && leaders(|row| row.0 == row.2) == sessions)
                .then_some(())
        })
    };
    // The first call comes before any probe for it can be on; the second, long after.
    settled(0);
    kill(
        Pid::from_raw(ours().next_back().unwrap().pid),
        Signal::SIGUSR1,
    )
    .unwrap();
    until_file_has(&file, "\"type\":\"setsid\"");
    settled(1);
}
