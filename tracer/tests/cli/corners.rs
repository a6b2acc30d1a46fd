//! Corners of the kernel in which a trace must still be true.

use std::fs;

use ::samples::kit;
use serde_json::Value;

use crate::support::*;

const PRELUDE: &str = "
import ctypes, errno, fcntl, os, signal, struct, termios, time
libc = ctypes.PyDLL(None)
def until(condition):
    while not condition(): time.sleep(0.001)
def state(pid): return open(f'/proc/{pid}/stat').read().rsplit(') ')[1][0]
def child(body):
    pid = os.fork()
    if pid == 0: body(); os._exit(0)
    return pid
";

fn python(script: &str) -> [String; 3] {
    ["python3".into(), "-c".into(), format!("{PRELUDE}{script}")]
}

/// The JSON lines of a script's run.
fn trace(script: &str) -> Vec<Value> {
    json_lines(
        &tracer(&["run", "--json", "--"])
            .args(python(script))
            .exits(0)
            .stderr,
    )
}

/// The script ends by staying for ever. By then the kernel has one zombie below it, and the tree
/// must too.
fn assert_leaves_one_zombie(script: &str) {
    let scratch = Scratch::new();
    let file = scratch.path("recording");
    let script = format!("{script}\nos.execvp('sleep', ['sleep', '600'])");
    let front = Guarded::spawn(tracer(&["run", "--record", &file, "--"]).args(python(&script)));
    until_file_has(&file, "\"args\":[\"sleep\"");
    let real: Vec<_> = kit::descendants(front.pid())
        .into_iter()
        .filter(|stat| stat.state == 'Z')
        .collect();
    let rows = tree_rows(&json_lines(&tracer(&["tree", "--json", &file]).ran().stdout)[0]);
    let seen: Vec<_> = rows.iter().filter(|row| row["state"] == "zombie").collect();
    assert_eq!((real.len(), seen.len()), (1, 1));
    assert_eq!(seen[0]["pid"], real[0].pid);
}

#[test]
#[ignore = "needs root"]
fn a_debuggers_wait_reaps_nothing() {
    assert_leaves_one_zombie(
        "
victim = child(signal.pause)
def debug():
    assert libc.ptrace(0x4206, victim, None, None) == 0
    os.kill(victim, 9)
    os.waitpid(victim, 0x40000000)
os.waitpid(child(debug), 0)",
    );
}

#[test]
#[ignore = "needs root"]
fn a_debuggers_wait_ends_a_child_whose_parent_keeps_no_zombies() {
    let lines = trace(
        "
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
victim = child(signal.pause)
def debug():
    assert libc.ptrace(0x4206, victim, None, None) == 0
    os.kill(victim, 9)
    os.waitpid(victim, 0x40000000)
    assert not os.path.exists(f'/proc/{victim}')
    os.setsid()
debugger = child(debug)
until(lambda: not os.path.exists(f'/proc/{debugger}'))",
    );
    let victim = &of_type(&lines, "kill")[0]["pid"];
    let is_release = |reap: &&Value| reap["pid"] == *victim && !reap["start"].is_null();
    let release = of_type(&lines, "reap")
        .into_iter()
        .find(is_release)
        .unwrap();
    let next_call = of_type(&lines, "setsid")[0];
    assert!(release["seq"].as_u64() < next_call["seq"].as_u64());
}

#[cfg(target_arch = "x86_64")]
#[test]
#[ignore = "needs root"]
fn a_child_without_sigchld_is_not_discarded() {
    assert_leaves_one_zombie(
        "
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
pid = libc.syscall(56, 0, None, None, None, None) or os._exit(0)
until(lambda: state(pid) == 'Z')",
    );
}

#[test]
#[ignore = "needs root"]
fn a_fractional_time_offset_splits_no_process() {
    let script = format!(
        "
assert libc.unshare(0x80) == 0
open('/proc/self/timens_offsets', 'w').write('boottime 100 9999999')
os.waitpid(child(lambda: os.execvp('tracer', 'tracer run --json --hooks {} -- true'.split())), 0)",
        hooks()
    );
    let [program, arguments @ ..] = python(&script);
    let lines = json_lines(&command(program).args(arguments).exits(0).stderr);
    let start = |name| &of_type(&lines, name)[0]["process"]["start"];
    assert_eq!(start("process"), start("exit"));
}

#[test]
#[ignore = "needs root"]
fn an_exec_lists_every_ignored_and_blocked_signal() {
    let lines = trace(
        "
signal.signal(signal.SIGUSR2, signal.SIG_IGN), signal.signal(50, signal.SIG_IGN)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM, 64])
os.execvp('true', ['true'])",
    );
    let exec = of_type(&lines, "exec").pop().unwrap();
    assert_has(
        &exec["ignored"].to_string(),
        &["SIGUSR2", "SIGPIPE", "\"50\""],
    );
    assert_eq!(exec["blocked"], serde_json::json!(["SIGALRM", "64"]));
}

#[test]
#[ignore = "needs root"]
fn a_terminal_gained_through_its_master_is_seen() {
    let lines = trace(
        "
master, _ = os.openpty()
os.waitpid(child(lambda: (os.setsid(), fcntl.ioctl(master, 0x5441, os.O_RDWR))), 0)",
    );
    assert!(of_type(&lines, "open").pop().unwrap()["process"]["tty"].is_string());
}

#[test]
#[ignore = "needs root"]
fn eio_from_preadv2_and_splice_is_seen() {
    let lines = trace(
        "
_, slave = os.openpty()
def read():
    os.setpgid(0, 0), signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    for call in (lambda: os.preadv(slave, [bytearray(1)], -1, os.RWF_HIPRI), lambda: os.splice(slave, os.pipe()[1], 1)):
        try: call()
        except OSError as error: assert error.errno == errno.EIO
os.waitpid(child(lambda: (os.setsid(), fcntl.ioctl(slave, termios.TIOCSCTTY, 0), os.waitpid(child(read), 0))), 0)",
    );
    assert_eq!(of_type(&lines, "io-error").len(), 2);
}

#[test]
#[ignore = "needs root"]
fn terminals_of_two_mounts_stay_apart() {
    let lines = trace(
        "
def login():
    assert libc.unshare(0x20000) == 0
    os.system('mount --make-rprivate / && mount -t devpts -o newinstance x /dev/pts && mount -B /dev/pts/ptmx /dev/ptmx')
    os.setsid(), fcntl.ioctl(os.openpty()[1], termios.TIOCSCTTY, 1)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
os.waitpid(child(lambda: (login(), os.waitpid(child(login), 0))), 0)",
    );
    let takings: Vec<_> = of_type(&lines, "ioctl")
        .into_iter()
        .filter(|call| call["request"] == "TIOCSCTTY")
        .collect();
    assert_eq!(takings[0]["tty"], takings[1]["tty"]);
    assert_ne!(takings[0]["mount"], takings[1]["mount"]);
    assert!(
        of_type(&lines, "finding")
            .iter()
            .all(|finding| finding["kind"] != "terminal-stolen")
    );
}

#[test]
#[ignore = "needs root"]
fn other_users_of_perf_still_count() {
    let scratch = Scratch::new();
    let script = "
kind = int(open('/sys/kernel/tracing/events/syscalls/sys_exit_read/id').read())
number = {'x86_64': 298, 'aarch64': 241}[os.uname().machine]
counter = libc.syscall(number, struct.pack('IIQ48x', 2, 64, kind), 0, -1, -1, 0)
zero = os.open('/dev/zero', os.O_RDONLY)
[os.read(zero, 1) for _ in range(1000)]
assert struct.unpack('Q', os.read(counter, 8))[0] >= 1000";
    let mounted = "mount -t tracefs tracefs /sys/kernel/tracing 2>/dev/null; exec \"$@\"";
    let mut run = tracer(&[
        "run",
        "--hooks",
        "tracepoints",
        "--",
        "unshare",
        "-m",
        "sh",
        "-c",
        mounted,
        "-",
    ]);
    run.args(python(script)).current_dir(scratch.dir()).exits(0);
}

#[test]
#[ignore = "needs root"]
fn run_passes_on_each_signal_once() {
    let scratch = Scratch::new();
    let log = scratch.path("log");
    // Real-time signals queue, so a second copy would show.
    let script = format!(
        "
wanted = [signal.SIGWINCH, signal.SIGPIPE, signal.SIGTERM, 40]
signal.pthread_sigmask(signal.SIG_BLOCK, wanted)
log = open('{log}', 'w', buffering=1)
front = os.getppid()
def take(): print(int(signal.sigwait(wanted)), file=log)
for number in wanted[:2]: os.kill(front, number), take()
try: signal.pidfd_send_signal(os.pidfd_open(front), 40, None, 4)
except OSError: os.killpg(front, 40)
take(), os.kill(front, signal.SIGTERM), take()
assert not signal.sigpending()"
    );
    std::os::unix::process::CommandExt::process_group(&mut tracer(&["run", "--"]), 0)
        .args(python(&script))
        .exits(0);
    assert_eq!(fs::read_to_string(log).unwrap(), "28\n13\n40\n15\n");
}
