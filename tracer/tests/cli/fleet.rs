//! The flight recorder on many hosts: the stream of alerts, metrics, and the summary of a directory.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    os::unix::fs::MetadataExt,
    process::Stdio,
};

use crate::support::*;

const TROUBLE: &str =
    "exec 2>&-; sh -c 'kill -KILL $$' victim; yes | head -n 1 >/dev/null; false; x=$(sleep 2 &)";
const ROUTINE: &str = "pad=$(printf %1500s x); for _ in $(seq 150); do /bin/true \"$pad\"; done";

/// Runs `script` under `watch` with these options, and returns the output of that.
fn watched(scratch: &Scratch, options: &[&str], script: &str) -> String {
    let mut shell = command("sh");
    shell
        .args(["-c", &format!("read _; {script}; true")])
        .stdin(Stdio::piped())
        .current_dir(scratch.dir());
    let mut shell = Guarded::spawn(&mut shell);
    let (output, metrics) = (scratch.path("output"), scratch.path("tracer.prom"));
    let file = fs::File::create(&output).unwrap();
    let journal = format!(
        "{}:{}",
        file.metadata().unwrap().dev(),
        file.metadata().unwrap().ino()
    );
    fs::remove_file(&metrics).ok();
    let mut watch = tracer(&[
        "watch",
        "--pid",
        &shell.pid().to_string(),
        "--metrics",
        &metrics,
        "--record",
        "night",
        "--max-size",
        "2M",
    ]);
    let mut watch = Guarded::spawn(
        watch
            .args(options)
            .env("JOURNAL_STREAM", journal)
            .stdout(file)
            .current_dir(scratch.dir()),
    );
    until_file_has(&metrics, "tracer_oldest_event");
    drop(shell.0.stdin.take());
    assert!(shell.0.wait().unwrap().success());
    watch.signal(Signal::SIGTERM);
    assert!(watch.wait().success());
    fs::read_to_string(output).unwrap()
}

fn alerts(scratch: &Scratch) -> String {
    watched(
        scratch,
        &[
            "--json",
            "--only",
            "findings,deaths",
            "--min-severity",
            "warning",
        ],
        TROUBLE,
    )
}

fn block(language: &str) -> String {
    let page = fs::read_to_string(root().join("docs/fleet.md")).unwrap();
    page.split(&format!("```{language}\n"))
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap()
        .to_owned()
}

#[test]
#[ignore = "needs root, rsyslog and DuckDB"]
fn the_shipper_and_the_query_of_the_manual_work_on_the_stream() {
    let scratch = Scratch::new();
    let stream = alerts(&scratch);
    let bare: String = stream
        .lines()
        .map(|line| format!("{}\n", line.strip_prefix("<4>").unwrap()))
        .collect();
    let lines = json_lines(&bare);
    assert_eq!(
        lines
            .iter()
            .map(|line| line["type"].as_str().unwrap())
            .collect::<Vec<_>>(),
        ["death", "finding"]
    );
    assert!(
        lines
            .iter()
            .all(|line| line["host"].is_string() && line["boot_id"].is_string())
    );
    assert_eq!(
        (&lines[0]["cause"], &lines[0]["sender"]["comm"]),
        (&"signalled".into(), &"sh".into())
    );

    let store = TcpListener::bind("127.0.0.1:0").unwrap();
    let (port, socket) = (
        store.local_addr().unwrap().port().to_string(),
        scratch.path("socket"),
    );
    let recipe = block("conf")
        .replace("logs.example.org", "127.0.0.1")
        .replace("5140", &port);
    let input = format!(
        "module(load=\"imuxsock\" SysSock.Use=\"off\")\ninput(type=\"imuxsock\" Socket=\"{socket}\")\n"
    );
    let config = scratch.write("rsyslog.conf", recipe + &input);
    let _shipper =
        Guarded::spawn(command("/usr/sbin/rsyslogd").args(["-n", "-iNONE", "-f", &config]));
    wait_for("the socket", || fs::metadata(&socket).ok());
    command("logger")
        .args([
            "--socket",
            &socket,
            "--size",
            "65536",
            "--tag",
            "tracer",
            "--file",
            &scratch.write("bare", &bare),
        ])
        .exits(0);
    fs::create_dir(scratch.path("hosts")).unwrap();
    let mut shipped = fs::File::create(scratch.path("hosts/one.jsonl")).unwrap();
    store.set_nonblocking(true).unwrap();
    let (connection, _) = wait_for("the shipper", || store.accept().ok());
    connection
        .set_read_timeout(Some(std::time::Duration::from_secs(30)))
        .unwrap();
    for line in BufReader::new(connection).lines().take(2) {
        writeln!(shipped, "{}", line.unwrap()).unwrap();
    }
    let mut query = command("python3");
    query.args([
        "-c",
        "import duckdb, sys; print(duckdb.sql(sys.argv[1]).fetchall())",
        &block("sql"),
    ]);
    assert_has(
        &query
            .env("PYTHONPATH", root().join("target/python"))
            .current_dir(scratch.dir())
            .text(),
        &[
            lines[0]["host"].as_str().unwrap(),
            "'SIGKILL', 'signalled', 'sh', 1)]",
        ],
    );
}

#[test]
#[ignore = "needs root and promtool"]
fn promtool_accepts_the_metrics_and_the_rules() {
    let scratch = Scratch::new();
    alerts(&scratch);
    let path = scratch.path("tracer.prom");
    command("promtool")
        .args(["check", "metrics"])
        .stdin(fs::File::open(&path).unwrap())
        .exits(0);
    let rules = root().join("packaging/alerts.yml");
    command("promtool")
        .args(["check", "rules"])
        .arg(&rules)
        .exits(0);
    let metrics = fs::read_to_string(&path).unwrap();
    assert_has(
        &metrics,
        &[
            r#"tracer_deaths_total{cause="signalled",signal="SIGKILL"} 1"#,
            r#"tracer_findings_total{kind="stream-held-open",severity="warning"} 1"#,
            "tracer_lost_events_total 0",
        ],
    );
    let rules = fs::read_to_string(rules).unwrap();
    let mut series = rules
        .split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| word.starts_with("tracer_"));
    assert!(series.all(|name| metrics.contains(&format!("# TYPE {name} "))));
    assert_eq!(fs::metadata(path).unwrap().mode() & 0o777, 0o644);
}

fn summaries(directory: &str) -> Vec<std::path::PathBuf> {
    let all = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    all.filter(|path| path.to_str().unwrap().contains("/.summary-"))
        .collect()
}

#[test]
#[ignore = "needs root"]
fn deaths_and_findings_outlast_their_pieces() {
    let scratch = Scratch::new();
    watched(
        &scratch,
        &["--plain"],
        &format!("{TROUBLE}; for _ in $(seq 10); do {ROUTINE}; done"),
    );
    let night = scratch.path("night");
    assert!(!fs::exists(format!("{night}/piece-00000001.jsonl")).unwrap());
    let questions = [
        (&["deaths", "--killed"][..], "died of SIGKILL"),
        (&["deaths"], "died of SIGKILL"),
        (&["why", "yes"], "died of SIGPIPE"),
        (&["replay"], "stream-held-open"),
    ];
    for (question, answer) in questions {
        let ran = tracer(question).arg(&night).exits(0);
        assert_has(&ran.stdout, &[answer]);
        assert_has(&ran.stderr, &["only a summary is left"]);
    }
    assert!(
        !tracer(&["deaths", "--uid", "43240", &night])
            .text()
            .contains("SIGKILL")
    );
    let size: u64 = fs::read_dir(&night)
        .unwrap()
        .map(|entry| entry.unwrap().metadata().unwrap().len())
        .sum();
    assert!(size <= 2 << 20, "{size}");
}

#[test]
#[ignore = "needs root"]
fn the_answer_is_the_same_with_a_summary_that_is_whole_damaged_or_gone() {
    let scratch = Scratch::new();
    let script = format!("exec 2>&-; for _ in 1 2; do {ROUTINE}; sh -c 'kill -KILL $$'; done");
    (0..2).for_each(|_| _ = watched(&scratch, &["--plain"], &script));
    let night = scratch.path("night");
    let first = tracer(&["deaths", "--killed", "--json", &night]).lines()[0]["time"]
        .as_str()
        .unwrap()
        .to_owned();
    let options = [
        &[][..],
        &["--json"],
        &["--until", &first],
        &["--since", &first],
        &["--uid", "0"],
    ];
    let answers =
        || options.map(|options| tracer(&["deaths", "--killed", &night]).args(options).text());
    let whole = answers();
    assert_has(&whole[0], &["4 deaths", "nothing was recorded"]);
    for path in summaries(&night) {
        let bytes = fs::read(&path).unwrap();
        fs::write(&path, &bytes[..bytes.len() * 2 / 3]).unwrap();
        assert_eq!(answers(), whole);
        fs::remove_file(path).unwrap();
        assert_eq!(answers(), whole);
    }
}

#[test]
#[ignore = "needs root"]
fn why_tells_the_same_story_from_the_pieces_that_have_the_name() {
    let scratch = Scratch::new();
    let script = format!(
        "for _ in 1 2 3 4 5 6; do {ROUTINE}; done; timeout 0.2 sleep 5; for _ in 1 2 3 4 5 6; do {ROUTINE}; done"
    );
    // In a file, so that the name is in no command line but its own.
    scratch.write("job", script.replace("150", "400"));
    let mut run = tracer(&[
        "run",
        "--record",
        "night",
        "--max-size",
        "32M",
        "--",
        "sh",
        "job",
    ]);
    run.current_dir(scratch.dir()).exits(0);
    let night = scratch.path("night");
    assert!(fs::exists(format!("{night}/piece-00000009.jsonl")).unwrap());
    let whole = scratch.write(
        "whole",
        tracer(&["export", "--format", "recording", &night]).text(),
    );
    let story = |file| tracer(&["why", "SLEEP", file]).text();
    assert_has(&story(&night), &["died of SIGTERM from timeout"]);
    assert_eq!(story(&night), story(&whole));
}
