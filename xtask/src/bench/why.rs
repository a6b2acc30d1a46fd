//! How long `why` takes to answer from `/proc`, on a quiet machine and on a crowded one.

use std::{
    net::{Ipv4Addr, TcpListener, TcpStream},
    os::{fd::OwnedFd, unix::net::UnixStream},
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Result, ensure};
use nix::unistd::dup;

use super::{median, table, tools::Running, workload::Workshop};

const PROCESSES: usize = 1000;
const SOCKETS: usize = 10_000;

fn connection(listener: &TcpListener) -> Result<[OwnedFd; 2]> {
    let client = TcpStream::connect(listener.local_addr()?)?;
    Ok([client.into(), listener.accept()?.0.into()])
}

fn sleeper(stdout: Stdio) -> Result<Running> {
    Ok(Running(
        Command::new("sleep").arg("3600").stdout(stdout).spawn()?,
    ))
}

/// A reader, and the sleeper that has the other end of its stdin.
fn waiter([near, far]: [OwnedFd; 2]) -> Result<[Running; 2]> {
    let reader = Running(Command::new("cat").stdin(near).spawn()?);
    Ok([reader, sleeper(far.into())?])
}

/// Half of the processes have TCP connections, and the others have Unix sockets.
fn crowd(listener: &TcpListener) -> Result<Vec<Running>> {
    let member = |index: usize| {
        let mut inherited = Vec::new();
        while inherited.len() < SOCKETS / PROCESSES {
            let pair = match index % 2 {
                0 => connection(listener)?,
                _ => UnixStream::pair().map(|(one, other)| [one.into(), other.into()])?,
            };
            // A copy is not closed on exec.
            inherited.extend([dup(&pair[0])?, dup(&pair[1])?]);
        }
        sleeper(Stdio::null())
    };
    (0..PROCESSES).map(member).collect()
}

/// The answer must name the holder, or a quick failure would count as speed.
fn seconds(
    workshop: &Workshop,
    [reader, holder]: &[Running; 2],
    flags: &[&str],
    rounds: usize,
) -> Result<String> {
    let mut command = Command::new(&workshop.tracer);
    command
        .args(["why", &reader.0.id().to_string()])
        .args(flags);
    // The reader reaches its wait during this run, which also fills the caches.
    command.output()?;
    let round = |_| {
        let start = Instant::now();
        let answer = String::from_utf8(command.output()?.stdout)?;
        let elapsed = start.elapsed().as_secs_f64();
        ensure!(
            answer.contains(&format!("({})", holder.0.id())),
            "the holder is not in: {answer}"
        );
        Ok(elapsed)
    };
    Ok(format!(
        "{:.3} s",
        median((0..rounds).map(round).collect::<Result<_>>()?)
    ))
}

pub fn measure(workshop: &Workshop, rounds: usize) -> Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let (reader, writer) = std::io::pipe()?;
    let on_pipe = waiter([reader.into(), writer.into()])?;
    let on_connection = waiter(connection(&listener)?)?;
    let verdict = seconds(workshop, &on_pipe, &["--json"], rounds)?;
    let _crowd = crowd(&listener)?;
    let among = format!("among {PROCESSES} processes and {SOCKETS} sockets");
    let rows = [
        [
            "`why PID --json`, for a pipe".into(),
            verdict,
            "0.1 s".into(),
        ],
        [
            format!("`why PID`, for a pipe, {among}"),
            seconds(workshop, &on_pipe, &[], rounds)?,
            "0.2 s".into(),
        ],
        [
            format!("`why PID`, for a TCP connection, {among}"),
            seconds(workshop, &on_connection, &[], rounds)?,
            "0.2 s".into(),
        ],
    ];
    table(
        &["Question", "Time", "Target"].map(String::from),
        &rows.map(Vec::from),
    );
    Ok(())
}
