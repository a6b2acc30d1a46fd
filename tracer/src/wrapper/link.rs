//! What the front and the collector say to each other. A collector that came through sudo believes
//! none of it.

use std::{
    io::{self, IoSlice, Read, Write},
    net::Shutdown,
    os::{
        fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd},
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixListener, UnixStream},
    },
};

use anyhow::{Context, Result, ensure};
use nix::{
    sys::socket::{
        ControlMessage, MsgFlags, UnixCredentials, getsockopt, send, sendmsg,
        sockopt::PeerCredentials,
    },
    unistd::Uid,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::signals::has_input;
use crate::{
    capture::{clock::Clock, snapshot::Row},
    event::{Pid, Signal},
    os::sys,
};

/// What the collector knows of the other two.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Roles {
    pub front: Pid,
    pub command: Pid,
    /// The front leads its process group.
    pub front_leads: bool,
}

/// It comes with the front's stderr.
#[derive(Serialize, Deserialize)]
struct Order {
    roles: Roles,
    /// The values of `VARIABLES`.
    values: [Option<String>; VARIABLES.len()],
}

/// These shape the report, and sudo may have dropped them.
const VARIABLES: [&str; 6] = [
    "TZ",
    "TERM",
    "NO_COLOR",
    "CLICOLOR_FORCE",
    "CI",
    "GITHUB_ACTIONS",
];
/// Room for the largest baseline, however much of it has to be escaped.
const LARGEST_PARCEL: u32 = 32 << 20;

/// A time zone may be a path, which root must not read for the user.
fn is_harmless(value: &str) -> bool {
    let is_plain = value.bytes().all(|byte| byte.is_ascii_graphic());
    is_plain && !value.trim_start_matches(':').starts_with('/') && !value.contains("..")
}

/// What the collector tells the front.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Report {
    /// The probes are on. It has the collector's pid.
    Ready(Pid),
    /// The front got this signal from a `kill(-1, …)`.
    SentToEveryone(Signal),
    /// The report and the recording are complete. It comes with no `Ready` if the start failed.
    Verdict(u8),
}

pub struct Link(UnixStream);

pub struct Listener {
    listener: UnixListener,
    pub address: String,
}

impl Listener {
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
    pub fn admit(&self) -> Option<Link> {
        let mut callers = self.listener.incoming().map_while(Result::ok).map(Link);
        callers.find(|link| link.peer().is_ok_and(|peer| peer.uid() == 0))
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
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
                .context("cannot reach the tracer that called sudo")?,
        );
        ensure!(
            link.peer()?.uid() == caller.as_raw(),
            "that socket is not of the user who called sudo"
        );
        Ok(link)
    }

    /// Sends a value and a descriptor to the privileged half.
    pub fn send_parcel(&mut self, value: &impl Serialize, descriptor: BorrowedFd) -> Result<()> {
        let bytes = serde_json::to_vec(value)?;
        let length = u32::try_from(bytes.len())?.to_ne_bytes();
        sendmsg::<()>(
            self.0.as_raw_fd(),
            &[IoSlice::new(&length)],
            &[ControlMessage::ScmRights(&[descriptor.as_raw_fd()])],
            MsgFlags::empty(),
            None,
        )
        .map_err(io::Error::from)
        .and_then(|_| self.0.write_all(&bytes))
        .context("cannot reach the collector")
    }

    pub fn receive_parcel<T: DeserializeOwned>(&mut self) -> Result<(T, OwnedFd)> {
        let mut length = [0; 4];
        let (_, descriptor) = sys::receive_with_descriptor(&self.0, &mut length)?;
        let descriptor = descriptor.context("the tracer that called sudo has ended")?;
        let length = u32::from_ne_bytes(length).min(LARGEST_PARCEL);
        let mut bytes = vec![0; length as usize];
        self.0.read_exact(&mut bytes)?;
        let value = serde_json::from_slice(&bytes)
            .context("the tracer that called sudo sent no valid order")?;
        Ok((value, descriptor))
    }

    pub fn send_order(&mut self, roles: Roles) -> Result<()> {
        let values = VARIABLES.map(|name| std::env::var(name).ok());
        self.send_parcel(&Order { roles, values }, io::stderr().as_fd())
    }

    /// Takes the front's stderr for its own, and checks the rest with the kernel.
    pub fn await_order(&mut self, caller: Uid) -> Result<Roles> {
        let (Order { roles, values }, stderr) = self.receive_parcel()?;
        nix::unistd::dup2_stderr(stderr)?;
        let command = Row::read(roles.command, Clock::new()).map(|row| row.view);
        let is_own = command
            .is_some_and(|command| command.ppid == roles.front && command.uid == caller.as_raw());
        ensure!(
            is_own && i64::from(self.peer()?.pid()) == i64::from(roles.front.0),
            "the command is not the caller's own child"
        );
        for (name, value) in VARIABLES.iter().zip(values) {
            if let Some(value) = value.filter(|value| is_harmless(value)) {
                sys::set_variable(name, &value)?;
            }
        }
        Ok(roles)
    }

    /// Never waits, since the front may be stopped.
    pub fn send(&self, report: Report) -> nix::Result<()> {
        let words: [u32; 2] = match report {
            Report::Ready(collector) => [0, collector.0],
            Report::SentToEveryone(signal) => [1, signal.0],
            Report::Verdict(status) => [2, status.into()],
        };
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
        send(self.0.as_raw_fd(), bytemuck::bytes_of(&words), flags).map(drop)
    }

    /// `None` once the collector is gone.
    pub fn receive(&mut self) -> Option<Report> {
        let mut words = [0_u32; 2];
        self.0.read_exact(bytemuck::bytes_of_mut(&mut words)).ok()?;
        Some(match words {
            [0, collector] => Report::Ready(Pid(collector)),
            [1, signal] => Report::SentToEveryone(Signal(signal)),
            [_, status] => Report::Verdict(status as u8),
        })
    }

    /// Tells a collector that is starting that the command will never run.
    pub fn cancel(&self) {
        _ = self.0.shutdown(Shutdown::Write);
    }

    /// True after `cancel`, or after the front's death.
    pub fn is_cancelled(&self) -> bool {
        has_input(self)
    }
}

impl AsFd for Link {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
