//! The recipes of the manual, against stand-ins that cancel as the real runners do.

use std::{fs, os::unix::process::CommandExt, thread, time::Duration};

use ::samples::kit;

use crate::support::*;

const HANG: [&str; 2] = ["is deadlocked", "cache.lock"];

fn page(name: &str) -> String {
    fs::read_to_string(root().join("docs").join(name)).unwrap()
}

/// The commands of the recipe for one system.
fn recipe(system: &str) -> Vec<String> {
    let page = page("ci.md");
    let block = page
        .split(&format!("# {system}\n"))
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let joined = block.replace(">-\n", "").replace("\n      --", " --");
    let commands = joined.lines().filter_map(|line| {
        Some(&line[line.find("exec tracer ").or(line.find("tracer export "))?..])
    });
    commands.map(flat).collect()
}

struct Step {
    shell: Guarded,
    scratch: Scratch,
}

impl Step {
    fn start(script: &str, variables: &[(&str, &str)]) -> Self {
        let scratch = Scratch::new();
        scratch.write(
            "Makefile",
            "test:\n\tflock cache.lock flock cache.lock true\n",
        );
        scratch.write("step.sh", script);
        let mut shell = command("bash");
        shell
            .args(["-e", "step.sh"])
            .envs(variables.iter().copied())
            .current_dir(scratch.dir())
            .process_group(0);
        let log = fs::File::create(scratch.path("log")).unwrap();
        let shell = Guarded::spawn(shell.stdout(log.try_clone().unwrap()).stderr(log));
        Self { shell, scratch }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.scratch.path(name)).unwrap()
    }

    fn until_quiet(&self) {
        until_file_has(&self.scratch.path("trace.jsonl"), r#""purpose":"quiet""#);
    }

    /// GitHub signals the step's shell alone, with these pauses. In the end it kills what is left.
    fn cancel_as_github(&mut self, awaited: &str) {
        let family = kit::descendants(self.shell.pid());
        for (signal, pause) in [
            (Signal::SIGINT, 7500),
            (Signal::SIGTERM, 2500),
            (Signal::SIGKILL, 0),
        ] {
            self.shell.signal(signal);
            let has_ended = |_| {
                thread::sleep(Duration::from_millis(10));
                self.shell.0.try_wait().unwrap().is_some()
            };
            if (0..pause / 10).any(has_ended) {
                break;
            }
        }
        until_file_has(&self.scratch.path("log"), awaited);
        for stat in family.iter().filter(|stat| stat.comm == "flock") {
            let pid = Pid::from_raw(stat.pid);
            if kit::stat(pid).is_some_and(|now| now.starttime == stat.starttime) {
                _ = kill(pid, Signal::SIGKILL);
            }
        }
    }
}

const GITHUB: &[(&str, &str)] = &[("GITHUB_ACTIONS", "true")];

#[test]
#[ignore = "needs root and make"]
fn a_step_that_github_cancels_explains_its_hang() {
    let commands = recipe("GitHub Actions");
    let mut step = Step::start(&commands[0], GITHUB);
    step.until_quiet();
    step.cancel_as_github("::error title=tracer cancelled::");
    until_file_has(&step.scratch.path("tracer.xml"), "</testsuites>");
    let mut summary = command("bash");
    summary
        .args(["-ec", &commands[1]])
        .env("GITHUB_STEP_SUMMARY", "summary")
        .current_dir(step.scratch.dir())
        .exits(0);
    for name in ["log", "tracer.xml", "summary"] {
        assert_has(&step.read(name), &HANG);
    }
}

#[test]
#[ignore = "needs root and make"]
fn the_log_gets_the_chain_when_only_the_shell_is_cancelled() {
    let mut step = Step::start(
        &format!(
            "{}\necho done",
            recipe("GitHub Actions")[0].replace("exec ", "")
        ),
        GITHUB,
    );
    step.until_quiet();
    step.cancel_as_github("::warning title=tracer waits::");
    assert_has(
        &step.read("log"),
        &[&HANG[..], &["that started `tracer run` has ended"]].concat(),
    );
    until_file_has(&step.scratch.path("tracer.xml"), "</testsuites>");
}

#[test]
#[ignore = "needs root and make"]
fn a_job_on_gitlab_times_out_before_the_runner_does() {
    let mut step = Step::start(&recipe("GitLab")[0], &[("CI_JOB_TIMEOUT", "62")]);
    assert_eq!(step.shell.wait().code(), Some(124));
    assert_has(
        &step.read("tracer.xml"),
        &[&HANG[..], &["<failure"]].concat(),
    );
}

#[test]
#[ignore = "needs root and make"]
fn a_job_that_gitlab_cancels_explains_its_hang() {
    for is_in_docker in [false, true] {
        let mut step = Step::start(&recipe("GitLab")[0], &[("CI_JOB_TIMEOUT", "3600")]);
        step.until_quiet();
        let each = kit::descendants(step.shell.pid())
            .into_iter()
            .map(|stat| stat.pid)
            .rev()
            .chain([step.shell.pid().as_raw()]);
        let targets = if is_in_docker {
            each.collect()
        } else {
            vec![-step.shell.pid().as_raw()]
        };
        targets
            .into_iter()
            .for_each(|pid| _ = kill(Pid::from_raw(pid), Signal::SIGTERM));
        step.shell.wait();
        until_file_has(&step.scratch.path("tracer.xml"), "</testsuites>");
        assert_has(&step.read("log"), &HANG);
    }
}

#[test]
#[ignore = "needs root and python3"]
fn the_python_example_tells_why_its_command_stalled() {
    let page = page("programs.md");
    let code = page
        .split("```python\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let printed = page
        .split("```text\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    assert_eq!(command("python3").args(["-c", code]).text(), printed);
}
