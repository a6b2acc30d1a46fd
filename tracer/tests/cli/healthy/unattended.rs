//! Builds, servers, pools and containers: the workloads that have no terminal.

use super::workload::{Step::*, Stop::*, *};
use crate::support::Signal::SIGHUP;

/// There are more jobs than slots, so that make has to wait for a slot.
const MAKEFILE: (&str, &str) = (
    "Makefile",
    "all: a b c d e f\na b c d e f:\n\t./work\n\
     recursive: left right\nleft right:\n\t$(MAKE) all\n",
);

const NINJA: &str = "rule work\n  command = ./work && touch $out\n\
                     build a: work\nbuild b: work\nbuild c: work\n";

const NGINX: &str = "daemon off; user root; worker_processes 2; pid nginx.pid;
error_log log notice;
events {}
http {
    access_log off;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    server { listen unix:@DIR@/socket; return 200; }
}";

const WSGI: &str = "def app(environment, start):
    start('200 OK', [])
    return [b'hello']";

const NODE_SERVER: &str =
    "const server = require('http').createServer((_, answer) => answer.end());
server.listen('socket');
process.on('SIGTERM', () => server.close());";

const NODE_CLUSTER: &str = "const cluster = require('cluster');
if (cluster.isPrimary) {
    cluster.fork(); cluster.fork();
    process.on('SIGTERM', () => cluster.disconnect());
} else {
    require('http').createServer((_, answer) => answer.end())
        .listen('socket', () => console.log('listening'));
}";

/// The server gets the accounts and the directory that it wants in a namespace, and the machine
/// keeps its own.
const SSHD: &str = "set -e
ssh-keygen -q -t ed25519 -N '' -f key
echo \"root:*:0:0::$PWD:/bin/sh\nsshd:*:65534:65534::/:/bin/false\" >passwd
echo root:*:20000:::::: >shadow
mount --bind passwd /etc/passwd
mount --bind shadow /etc/shadow
mount -t tmpfs none /run
mkdir -m 755 /run/sshd
exec /usr/sbin/sshd -D -e -f /dev/null -h $PWD/key -o ListenAddress=127.0.0.1:$PORT \
    -o AuthorizedKeysFile=$PWD/key.pub -o StrictModes=no -o PidFile=none";

const SSH: Step = Until(
    "ssh -q -F none -i key -p $PORT -o IdentityAgent=none -o StrictHostKeyChecking=no \
     -o UserKnownHostsFile=/dev/null -o BatchMode=yes 127.0.0.1 true",
);

const POOLS: (&str, &str) = (
    "pools.py",
    "import asyncio, concurrent.futures as futures, multiprocessing, os, subprocess, sys, time
def task(number):
    open(f'began{number}', 'w').close()
    while not os.path.exists('finish'): time.sleep(0.1)
def command(_):
    subprocess.run('./work', capture_output=True)
async def child():
    await (await asyncio.create_subprocess_exec('./work', stdout=subprocess.PIPE)).communicate()
async def children():
    await asyncio.gather(child(), child())
# Each pool of processes has a worker with nothing to do, as at the end of a batch.
if sys.argv[1] == 'pool':
    with multiprocessing.Pool(4) as pool: pool.map(task, range(2))
if sys.argv[1] == 'processes':
    with futures.ProcessPoolExecutor(3) as pool: list(pool.map(task, range(2)))
if sys.argv[1] == 'threads':
    with futures.ThreadPoolExecutor(2) as pool: list(pool.map(command, range(3)))
if sys.argv[1] == 'asyncio':
    asyncio.run(children())",
);

const BEGAN: Step = Until("test -e began0 -a -e began1");
const SERVES_SOCKET: Step = Until("curl -qsf --noproxy '*' --unix-socket socket http://localhost/");
const SERVES_PORT: Step = Until("curl -qsf --noproxy '*' http://127.0.0.1:$PORT/");

#[rustfmt::skip]
pub const ROWS: &[Workload] = &[
    Workload {
        name: "make -j2", line: "make -j2", program: "make", files: &[MAKEFILE],
        ready: &[Has(2, "work")], ..UNATTENDED
    },
    Workload {
        name: "recursive make -j4", line: "make -j4 recursive", program: "make", files: &[MAKEFILE],
        ready: &[Has(3, "make"), Has(4, "work")], ..UNATTENDED
    },
    Workload {
        name: "make into tee", line: "make -j2 2>&1 | tee build.log", program: "make",
        files: &[MAKEFILE], ready: &[Has(2, "work"), Has(1, "tee")], ..UNATTENDED
    },
    Workload {
        name: "xargs -P", line: "seq 5 | xargs -P3 -n1 ./work", program: "xargs",
        ready: &[Has(3, "work")], ..UNATTENDED
    },
    Workload {
        name: "gcc", line: "{ ./work; echo 'int answer;'; } | gcc -pipe -x c -c - -o answer.o",
        program: "gcc", ready: &[Has(1, "cc1"), Has(1, "as"), Has(1, "work")], ..UNATTENDED
    },
    Workload {
        name: "ninja", line: "ninja -j2", program: "ninja", files: &[("build.ninja", NINJA)],
        ready: &[Has(2, "work")], ..UNATTENDED
    },
    Workload {
        name: "nginx", line: "nginx -p \"$PWD\" -e log -c nginx.conf", program: "nginx",
        files: &[("nginx.conf", NGINX)], ready: &[Has(3, "nginx"), SERVES_SOCKET],
        actions: &[Send(SIGHUP), Until("test $(grep -c 'exited with' log) = 2"), SERVES_SOCKET],
        stop: Terminate, ..UNATTENDED
    },
    Workload {
        name: "http.server", line: "python3 -m http.server --bind 127.0.0.1 $PORT",
        program: "python3", ready: &[SERVES_PORT], stop: Terminate, ..UNATTENDED
    },
    Workload {
        name: "gunicorn", line: "gunicorn --workers 2 --bind unix:socket site_app:app",
        program: "gunicorn", files: &[("site_app.py", WSGI)],
        ready: &[Has(3, "gunicorn"), SERVES_SOCKET],
        actions: &[Send(SIGHUP), Until("test $(grep -c Booting output) -ge 4"), SERVES_SOCKET],
        stop: Terminate, ..UNATTENDED
    },
    Workload {
        name: "node server", line: "node server.js", program: "node",
        files: &[("server.js", NODE_SERVER)], ready: &[SERVES_SOCKET], stop: Terminate, ..UNATTENDED
    },
    Workload {
        name: "node cluster", line: "node cluster.js", program: "node",
        files: &[("cluster.js", NODE_CLUSTER)],
        ready: &[Until("test $(grep -c listening output) = 2"), SERVES_SOCKET],
        stop: Terminate, ..UNATTENDED
    },
    Workload {
        name: "redis", line: "redis-server --port 0 --unixsocket socket", program: "redis-server",
        ready: &[Until("redis-cli -s socket ping")],
        actions: &[Until("redis-cli -s socket bgsave"), Until("test -e dump.rdb")],
        stop: Terminate, ..UNATTENDED
    },
    Workload {
        name: "sshd", line: "unshare --mount sh serve", program: "sshd", files: &[("serve", SSHD)],
        ready: &[Until("grep -q listening output")],
        actions: &[SSH, Send(SIGHUP), Until("test $(grep -c listening output) = 2"), SSH],
        stop: Terminate, ..UNATTENDED
    },
    Workload {
        name: "multiprocessing.Pool", line: "python3 pools.py pool", program: "python3",
        files: &[POOLS], ready: &[BEGAN], ..UNATTENDED
    },
    Workload {
        name: "ProcessPoolExecutor", line: "python3 pools.py processes", program: "python3",
        files: &[POOLS], ready: &[BEGAN], ..UNATTENDED
    },
    Workload {
        name: "ThreadPoolExecutor", line: "python3 pools.py threads", program: "python3",
        files: &[POOLS], ready: &[Has(2, "work")], ..UNATTENDED
    },
    Workload {
        name: "asyncio", line: "python3 pools.py asyncio", program: "python3",
        files: &[POOLS], ready: &[Has(2, "work")], ..UNATTENDED
    },
    Workload {
        name: "node child_process", program: "node",
        line: "node -e \"child_process.execFile('./work'); child_process.spawn('./work')\"",
        ready: &[Has(2, "work")], ..UNATTENDED
    },
    Workload {
        name: "strace -f", line: "strace -f -o calls ./work", program: "strace",
        ready: &[Has(1, "work")], ..UNATTENDED
    },
    Workload {
        name: "yes | sha256sum", line: "nice -n 19 yes | nice -n 19 sha256sum",
        program: "sha256sum", busy: true, ready: &[Has(1, "yes"), Has(1, "sha256sum")],
        stop: TerminateGroup, ..UNATTENDED
    },
    Workload {
        name: "flock", line: "flock lock ./work", program: "flock",
        ready: &[Has(1, "work")], ..UNATTENDED
    },
    Workload {
        name: "timeout", line: "timeout 600 ./work", program: "timeout",
        ready: &[Has(1, "work")], ..UNATTENDED
    },
    Workload {
        name: "tini", line: "unshare --pid --fork tini -- sleep 600", program: "tini",
        ready: &[Has(1, "sleep")], stop: TerminateInit, ..UNATTENDED
    },
    Workload {
        name: "dumb-init", line: "unshare --pid --fork dumb-init sh -c 'sleep 600; true'",
        program: "dumb-init", ready: &[Has(1, "sleep")], stop: TerminateInit, ..UNATTENDED
    },
    Workload {
        name: "bash as an entrypoint", program: "bash",
        line: "unshare --pid --fork bash -c 'trap \"exit 0\" TERM; tail -f /dev/null & wait'",
        ready: &[Has(1, "tail")], stop: TerminateInit, ..UNATTENDED
    },
];
