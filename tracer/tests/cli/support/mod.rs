//! Running the binary, and reading what it prints.

pub mod browser;
pub mod screen;

use std::{
    env,
    ffi::OsStr,
    fs,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Output, Stdio},
};

pub use ::samples::kit::{Pid, Signal, kill, wait_for};
use serde_json::Value;
use tempfile::TempDir;

pub const TRACER: &str = env!("CARGO_BIN_EXE_tracer");

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn recording(name: &str) -> PathBuf {
    root().join(format!("samples/recordings/{name}.jsonl"))
}

/// A version manager's `python3` is a shell script with helpers that it does not keep as its
/// descendants. It would seem to be at rest before Python has started, so the real one comes first.
fn search_path() -> &'static str {
    static PATH: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| {
        let code = "import os, sys; print(os.path.dirname(sys.executable), end='')";
        let python = Command::new("python3").args(["-c", code]).output();
        let python = python.map_or(String::new(), |ran| String::from_utf8(ran.stdout).unwrap());
        let mut path = env::var("PATH").unwrap();
        if !python.is_empty() && !path.split(':').any(|entry| entry == python) {
            path = format!("{python}:{path}");
        }
        format!("{}:{path}", Path::new(TRACER).parent().unwrap().display())
    });
    &PATH
}

/// A command that finds `tracer` and the samples on its path, in a plain environment.
pub fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command
        .env("PATH", search_path())
        .env("TZ", "UTC")
        .env("HOOKS", hooks());
    for name in [
        "SUDO_UID",
        "SUDO_GID",
        "DOAS_USER",
        "PKEXEC_UID",
        "NO_COLOR",
        "CLICOLOR_FORCE",
        "RUST_BACKTRACE",
        "GITHUB_ACTIONS",
    ] {
        command.env_remove(name);
    }
    command.stdin(Stdio::null());
    // nohup and a script's `&` leave these ignored, which would show in the findings.
    let reset = || {
        ::samples::kit::default(&[Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT]);
        Ok(())
    };
    // SAFETY: it calls only `sigaction`, which is safe after a fork.
    unsafe { command.pre_exec(reset) };
    command
}

/// The values of `--hooks` that this machine is to be tested with.
pub fn hooks() -> String {
    env::var("TRACER_TEST_HOOKS").unwrap_or("ebpf".into())
}

pub fn has_probes() -> bool {
    hooks() != "none"
}

pub fn tracer(args: &[&str]) -> Command {
    let mut command = command(TRACER);
    command.args(args.first());
    if matches!(args.first(), Some(&("run" | "watch" | "audit"))) && !args.contains(&"--hooks") {
        command.args(["--hooks", &hooks()]);
    }
    command.args(args.iter().skip(1));
    command
}

pub struct Ran {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).expect("the output is UTF-8");
        Self {
            status: output.status,
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

pub trait Run {
    fn ran(&mut self) -> Ran;

    #[track_caller]
    fn exits(&mut self, code: i32) -> Ran {
        let ran = self.ran();
        assert_eq!(ran.status.code(), Some(code), "stderr: {}", ran.stderr);
        ran
    }

    /// The stdout of a run that must succeed.
    #[track_caller]
    fn text(&mut self) -> String {
        self.exits(0).stdout
    }

    #[track_caller]
    fn lines(&mut self) -> Vec<Value> {
        json_lines(&self.text())
    }

    /// It must fail with one line that has all of `parts`.
    #[track_caller]
    fn fails(&mut self, code: i32, parts: &[&str]) {
        let stderr = self.exits(code).stderr;
        assert_eq!(stderr.lines().count(), 1, "{stderr}");
        assert_has(&stderr, parts);
    }
}

impl Run for Command {
    fn ran(&mut self) -> Ran {
        self.output()
            .unwrap_or_else(|error| panic!("cannot run {self:?}: {error}"))
            .into()
    }
}

pub fn flat(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Waits until no thread of a process or of its descendants has run between two looks.
#[track_caller]
pub fn until_at_rest(root: Pid) {
    let look = || -> Option<Vec<String>> {
        let family = ::samples::kit::descendants(root)
            .into_iter()
            .map(|stat| stat.pid);
        let mut threads = Vec::new();
        for pid in family.chain([root.as_raw()]) {
            for thread in fs::read_dir(format!("/proc/{pid}/task")).ok()? {
                let status = fs::read_to_string(thread.ok()?.path().join("status")).ok()?;
                if status.contains("State:\tR") || status.contains("State:\tD") {
                    return None;
                }
                threads.extend(
                    status
                        .lines()
                        .filter(|line| line.contains("ctxt_switches"))
                        .map(str::to_owned),
                );
            }
        }
        Some(threads)
    };
    let mut before = None;
    wait_for("all threads to rest", || {
        let now = look();
        (std::mem::replace(&mut before, now.clone())? == now?).then_some(())
    });
}

/// Line breaks count as spaces, so that wrapping does not matter.
#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    let flat = flat(text);
    for part in parts {
        assert!(flat.contains(part), "{part:?} is not in:\n{text}");
    }
}

#[track_caller]
pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("not JSON: {line}")))
        .collect()
}

pub fn of_type<'a>(lines: &'a [Value], name: &str) -> Vec<&'a Value> {
    lines.iter().filter(|line| line["type"] == name).collect()
}

/// A finding as the samples list theirs.
pub fn brief(finding: &Value) -> String {
    let text = |value: &Value| value.as_str().unwrap_or("nobody").to_owned();
    let cause = finding["cause"]
        .as_str()
        .map_or_else(String::new, |cause| format!("/{cause}"));
    let mut subjects: Vec<_> = finding["subjects"]
        .as_array()
        .unwrap()
        .iter()
        .map(|who| format!(" {}", text(&who["comm"])))
        .collect();
    subjects.sort();
    format!(
        "{} {}{cause} {} >{}",
        text(&finding["severity"]),
        text(&finding["kind"]),
        text(&finding["culprit"]["comm"]),
        subjects.concat()
    )
}

/// The findings that the default text shows, sorted.
pub fn briefs(lines: &[Value]) -> Vec<String> {
    let mut briefs: Vec<_> = of_type(lines, "finding")
        .into_iter()
        .filter(|finding| finding["routine"] == false)
        .map(brief)
        .collect();
    briefs.sort();
    briefs
}

/// Each process of `tree --json`, with the fields of its group and its session.
pub fn tree_rows(tree: &Value) -> Vec<Value> {
    let mut rows = Vec::new();
    for session in tree["sessions"].as_array().unwrap() {
        for group in session["groups"].as_array().unwrap() {
            for process in group["processes"].as_array().unwrap() {
                let fields = [session, group, process]
                    .into_iter()
                    .flat_map(|level| level.as_object().unwrap());
                let fields =
                    fields.filter(|(name, _)| !["groups", "processes"].contains(&name.as_str()));
                rows.push(
                    fields
                        .map(|(name, value)| (name.clone(), value.clone()))
                        .collect(),
                );
            }
        }
    }
    rows
}

/// The pieces of a rotated recording, oldest first.
pub fn pieces_in(directory: impl AsRef<Path>) -> Vec<PathBuf> {
    let all = fs::read_dir(directory)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut pieces: Vec<_> = all
        .filter(|path| path.to_str().unwrap().contains("/piece-"))
        .collect();
    pieces.sort();
    pieces
}

pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn dir(&self) -> &Path {
        self.0.path()
    }

    /// A copy of the binary that every user can run, in a directory that every user can write.
    pub fn public_tracer(&self) -> String {
        use std::os::unix::fs::PermissionsExt;

        fs::set_permissions(self.dir(), fs::Permissions::from_mode(0o1777)).unwrap();
        // By another process: a child forked here meanwhile would keep the file open for writing.
        if !fs::exists(self.path("tracer")).unwrap() {
            command("cp").args([TRACER, &self.path("tracer")]).exits(0);
        }
        self.path("tracer")
    }

    pub fn keep(self) -> PathBuf {
        self.0.keep()
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }
}

/// A child that does not outlive its test.
pub struct Guarded(pub Child);

impl Guarded {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().unwrap())
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id() as i32)
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("a child to exit", || self.0.try_wait().unwrap())
    }
}

impl Drop for Guarded {
    fn drop(&mut self) {
        if self.0.try_wait().unwrap().is_none() {
            for stat in ::samples::kit::descendants(self.pid()).iter().rev() {
                _ = kill(Pid::from_raw(stat.pid), Signal::SIGKILL);
            }
            _ = self.0.kill();
            _ = self.0.wait();
        }
    }
}

#[track_caller]
pub fn until_file_has(path: &str, text: &str) {
    wait_for(text, || {
        fs::read(path)
            .ok()
            .filter(|bytes| String::from_utf8_lossy(bytes).contains(text))
    });
}

/// A `tracer watch --json` of one process and its descendants.
pub struct Watch {
    pub child: Guarded,
    _scratch: Scratch,
    pub output: String,
    pub recording: String,
}

impl Watch {
    pub fn start(pid: Pid, args: &[&str]) -> Self {
        Self::filtered(&[&["--pid", &pid.to_string()], args].concat())
    }

    pub fn filtered(args: &[&str]) -> Self {
        let scratch = Scratch::new();
        let (output, recording) = (scratch.path("output"), scratch.path("recording"));
        let mut command = tracer(&["watch", "--json", "--record", &recording]);
        let child = Guarded::spawn(
            command
                .args(args)
                .stdout(fs::File::create(&output).unwrap()),
        );
        until_file_has(&output, "snapshot-end");
        Self {
            child,
            _scratch: scratch,
            output,
            recording,
        }
    }

    #[track_caller]
    pub fn until(&self, text: &str) {
        until_file_has(&self.output, text);
    }

    pub fn stop(&mut self) -> Vec<Value> {
        self.child.signal(Signal::SIGINT);
        assert!(self.child.wait().success());
        json_lines(&fs::read_to_string(&self.output).unwrap())
    }
}
