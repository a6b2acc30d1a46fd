//! What the front and the collector say to each other. A collector that came through sudo believes
//! none of it.

use std::{
    io::{self, IoSlice, Read, Write},
    os::{
        fd::AsRawFd,
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener, UnixStream},
    },
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::socket::{
        ControlMessage, MsgFlags, UnixCredentials, getsockopt, sendmsg, sockopt::PeerCredentials,
    },
    unistd::Uid,
};
use serde::{Deserialize, Serialize};

use crate::{
    capture::{clock::Clock, snapshot::Row},
    os::sys,
    trace::Pid,
};

/// What the collector knows of the other two.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Cast {
    pub front: Pid,
    pub command: Pid,
    /// The front gives the terminal to the command's own group.
    pub leads: bool,
}

/// It comes with the front's stderr.
#[derive(Serialize, Deserialize)]
struct Order {
    cast: Cast,
    /// The values of `VARIABLES`.
    values: [Option<String>; 5],
}

/// These shape the report, and sudo may have dropped them.
const VARIABLES: [&str; 5] = ["TZ", "TERM", "NO_COLOR", "CLICOLOR_FORCE", "CI"];
const LONGEST_ORDER: usize = 4096;

/// A time zone may be a path, which root must not read for the user.
fn is_harmless(value: &str) -> bool {
    let is_plain = value.bytes().all(|byte| byte.is_ascii_graphic());
    is_plain && !value.trim_start_matches(':').starts_with('/') && !value.contains("..")
}

/// A verdict can come in place of `READY`.
const READY: u8 = 255;

pub struct Link(UnixStream);

pub struct Door {
    listener: UnixListener,
    pub address: String,
}

impl Door {
    pub fn open() -> Result<Self> {
        let address = format!(
            "tracer-{:x}",
            std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::process::id())
        );
        let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&address)?)
            .context("cannot make a socket for the collector")?;
        listener.set_nonblocking(true)?;
        Ok(Self { listener, address })
    }

    /// Anybody can connect, but only root is let in.
    pub fn admit(self) -> Option<Link> {
        let mut callers = self.listener.incoming().map_while(Result::ok).map(Link);
        callers.find(|link| link.peer().is_ok_and(|peer| peer.uid() == 0))
    }
}

impl Link {
    pub fn pair() -> io::Result<(Self, Self)> {
        UnixStream::pair().map(|(one, other)| (Self(one), Self(other)))
    }

    fn peer(&self) -> nix::Result<UnixCredentials> {
        getsockopt(&self.0, PeerCredentials)
    }

    pub fn connect(address: &str, caller: Uid) -> Result<Self> {
        let link = Self(
            UnixStream::connect_addr(&SocketAddr::from_abstract_name(address)?)
                .context("cannot reach `tracer run`")?,
        );
        ensure!(
            link.peer()?.uid() == caller.as_raw(),
            "that socket is not of the user who called sudo"
        );
        Ok(link)
    }

    pub fn send_order(&mut self, cast: Cast) -> Result<()> {
        let order = serde_json::to_vec(&Order {
            cast,
            values: VARIABLES.map(|name| std::env::var(name).ok()),
        })?;
        let stderr = [ControlMessage::ScmRights(&[libc::STDERR_FILENO])];
        sendmsg::<()>(
            self.0.as_raw_fd(),
            &[IoSlice::new(&order)],
            &stderr,
            MsgFlags::empty(),
            None,
        )
        .context("cannot reach the collector")?;
        Ok(())
    }

    /// Takes the front's stderr for its own, and checks the rest with the kernel.
    pub fn await_order(&mut self, caller: Uid) -> Result<Cast> {
        let mut bytes = [0; LONGEST_ORDER];
        let (length, stderr) = sys::receive_with_descriptor(&self.0, &mut bytes)?;
        nix::unistd::dup2_stderr(stderr.context("`tracer run` sent no stderr")?)?;
        let Order { cast, values } =
            serde_json::from_slice(&bytes[..length]).context("`tracer run` sent no valid order")?;
        let command = Row::read(cast.command, Clock::new()).map(|row| row.view);
        let is_own = command
            .is_some_and(|command| command.ppid == cast.front && command.uid == caller.as_raw());
        ensure!(
            is_own && i64::from(self.peer()?.pid()) == i64::from(cast.front.0),
            "the command is not the caller's own child"
        );
        for (name, value) in VARIABLES.iter().zip(values) {
            if let Some(value) = value.filter(|value| is_harmless(value)) {
                sys::set_variable(name, &value)?;
            }
        }
        Ok(cast)
    }

    /// The probes are on.
    pub fn send_ready(&mut self) -> io::Result<()> {
        self.0
            .write_all(&[&[READY], &std::process::id().to_ne_bytes()[..]].concat())
    }

    /// The collector's pid. `None` if it could not start.
    pub fn await_ready(&mut self) -> Option<Pid> {
        let mut first = [0];
        nix::sys::socket::recv(self.0.as_raw_fd(), &mut first, MsgFlags::MSG_PEEK).ok()?;
        if first != [READY] {
            return None;
        }
        let mut pid = [0; 4];
        self.0
            .read_exact(&mut first)
            .and_then(|()| self.0.read_exact(&mut pid))
            .ok()?;
        Some(Pid(u32::from_ne_bytes(pid)))
    }

    /// The report and the recording are complete. The front may be gone.
    pub fn send_verdict(&mut self, status: u8) {
        _ = self.0.write_all(&[status]);
    }

    pub fn await_verdict(&mut self) -> Option<u8> {
        let mut status = [0];
        self.0.read_exact(&mut status).ok()?;
        Some(status[0])
    }
}
