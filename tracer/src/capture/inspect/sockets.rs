//! What each socket is connected to. Each table is read once, and only when it is needed.

use std::{
    ffi::OsStr,
    fs,
    net::SocketAddr,
    os::{
        fd::AsRawFd,
        unix::{ffi::OsStrExt, fs::MetadataExt},
    },
    path::Path,
};

use netlink_packet_core::{
    NLM_F_DUMP, NLM_F_REQUEST, NetlinkHeader, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_sock_diag::{
    SockDiagMessage,
    constants::TCP_LISTEN,
    unix::{ShowFlags, StateFlags, UnixRequest, UnixResponse, nlas::UnixDiagName},
};
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket,
};
use procfs::net::{TcpNetEntry, TcpState, UdpNetEntry};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::event::{
    Pid, Text,
    inspection::{Protocol, Socket, SocketState},
};

#[derive(Clone)]
pub struct Known {
    /// `None` for one end of an unnamed pair.
    pub socket: Option<Socket>,
    pub peer: Option<u32>,
}

#[derive(Default)]
pub struct Sockets {
    by_inode: FxHashMap<u32, Known>,
    has_read_unix: bool,
    /// The network namespaces whose TCP and UDP sockets have been read.
    namespaces: FxHashSet<u64>,
    /// The local ports of the connections that are in TIME_WAIT.
    pub closing_ports: FxHashSet<u16>,
}

/// As `ss -x` does: `/proc` does not show the peer of a Unix socket. It has only the tracer's own
/// network namespace.
fn dump_unix() -> Option<Vec<UnixResponse>> {
    let link = socket(
        AddressFamily::Netlink,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::NetlinkSockDiag,
    )
    .ok()?;
    let mut header = NetlinkHeader::default();
    header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    let request = SockDiagMessage::UnixRequest(UnixRequest {
        state_flags: StateFlags::from_bits_retain(u32::MAX),
        inode: 0,
        show_flags: ShowFlags::NAME | ShowFlags::PEER | ShowFlags::ICONS,
        cookie: [0xff; 8],
    });
    let mut message = NetlinkMessage::new(header, request.into());
    message.finalize();
    let mut buffer = vec![0; 1 << 16];
    let length = message.buffer_len();
    message.serialize(&mut buffer[..length]);
    send(link.as_raw_fd(), &buffer[..length], MsgFlags::empty()).ok()?;
    let mut sockets = Vec::new();
    loop {
        let length = recv(link.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT).ok()?;
        let mut rest = &buffer[..length];
        while let Some(size) = rest
            .first_chunk()
            .map(|size| u32::from_ne_bytes(*size) as usize)
        {
            // One socket with an odd name must not hide the others.
            match NetlinkMessage::deserialize(rest).map(|message| message.payload) {
                Ok(NetlinkPayload::InnerMessage(SockDiagMessage::UnixResponse(socket))) => {
                    sockets.push(*socket)
                }
                Ok(NetlinkPayload::Done(_) | NetlinkPayload::Error(_)) => return Some(sockets),
                _ => {}
            }
            rest = rest
                .get(size.max(1).next_multiple_of(4)..)
                .unwrap_or_default();
        }
    }
}

fn unix_name(socket: &UnixResponse) -> Option<Text> {
    Some(match socket.name()? {
        UnixDiagName::Pathname(path) => Text::new(path.as_bytes()),
        UnixDiagName::Abstract(name) => Text::new([b"@", &name[..]].concat()),
    })
}

/// An IPv6 socket shows its IPv4 connections with mapped addresses.
fn plain(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

fn inet(
    inode: u64,
    protocol: Protocol,
    state: SocketState,
    local: SocketAddr,
    remote: SocketAddr,
) -> Socket {
    let text = |address| Some(Text::new(plain(address).to_string()));
    let listens = state == SocketState::Listening;
    Socket {
        inode: inode as u32,
        protocol,
        state,
        local: text(local),
        remote: if listens { None } else { text(remote) },
        port: Some(if listens { local.port() } else { remote.port() }),
    }
}

/// Whether a socket that is bound to `bound` gets what is sent to `target`.
fn serves(bound: SocketAddr, target: SocketAddr) -> bool {
    bound.port() == target.port() && (bound.ip().is_unspecified() || plain(bound) == plain(target))
}

impl Sockets {
    fn read_unix(&mut self) {
        if std::mem::replace(&mut self.has_read_unix, true) {
            return;
        }
        let all = dump_unix().unwrap_or_default();
        let names: FxHashMap<_, _> = all
            .iter()
            .filter_map(|one| Some((one.header.inode, unix_name(one)?)))
            .collect();
        let mut listeners = FxHashMap::default();
        for listener in &all {
            let clients = listener.pending_connections().unwrap_or_default();
            listeners.extend(
                clients
                    .iter()
                    .map(|client| (*client, listener.header.inode)),
            );
        }
        for one in &all {
            let inode = one.header.inode;
            let listener = listeners.get(&inode).copied();
            let peer = listener.or(one.peer()).filter(|peer| *peer != 0);
            let local = names.get(&inode).cloned();
            let remote = peer.and_then(|peer| names.get(&peer).cloned());
            let takes_datagrams = i32::from(one.header.kind) == libc::SOCK_DGRAM && peer.is_none();
            let state = match listener {
                Some(_) => SocketState::Unaccepted,
                None if one.header.state == TCP_LISTEN || takes_datagrams => SocketState::Listening,
                None => SocketState::Connected,
            };
            let socket = (local.is_some() || remote.is_some()).then_some(Socket {
                inode,
                protocol: Protocol::Unix,
                state,
                local,
                remote,
                port: None,
            });
            self.by_inode.insert(inode, Known { socket, peer });
        }
    }

    fn add_tcp(&mut self, table: &[TcpNetEntry]) {
        let by_addresses: FxHashMap<_, _> = table
            .iter()
            .map(|one| {
                (
                    (plain(one.local_address), plain(one.remote_address)),
                    one.inode as u32,
                )
            })
            .collect();
        let listeners: Vec<_> = table
            .iter()
            .filter(|one| one.state == TcpState::Listen)
            .collect();
        for one in table {
            let (local, remote) = (one.local_address, one.remote_address);
            let (state, peer) = match (&one.state, by_addresses.get(&(plain(remote), plain(local))))
            {
                (TcpState::TimeWait, _) => {
                    self.closing_ports.insert(local.port());
                    continue;
                }
                (TcpState::Listen, _) => (SocketState::Listening, None),
                (TcpState::SynSent, _) => (SocketState::Connecting, None),
                // The server's end has no inode until it is accepted.
                (TcpState::Established, Some(0)) => {
                    let listener = listeners
                        .iter()
                        .find(|one| serves(one.local_address, remote));
                    (
                        SocketState::Unaccepted,
                        listener.map(|one| one.inode as u32),
                    )
                }
                (_, peer) => (
                    SocketState::Connected,
                    peer.copied().filter(|peer| *peer != 0),
                ),
            };
            let socket = Some(inet(one.inode, Protocol::Tcp, state, local, remote));
            self.by_inode
                .insert(one.inode as u32, Known { socket, peer });
        }
    }

    fn add_udp(&mut self, table: &[UdpNetEntry]) {
        for one in table {
            let (local, remote) = (one.local_address, one.remote_address);
            let state = if remote.port() == 0 {
                SocketState::Listening
            } else {
                SocketState::Connected
            };
            let is_local = remote.ip().to_canonical().is_loopback();
            let server = table
                .iter()
                .find(|other| is_local && serves(other.local_address, remote));
            let known = Known {
                socket: Some(inet(one.inode, Protocol::Udp, state, local, remote)),
                peer: server.map(|server| server.inode as u32),
            };
            self.by_inode.insert(one.inode as u32, known);
        }
    }

    /// Reads the TCP and UDP sockets of the network namespace that `user` is in.
    fn read_inet(&mut self, user: Pid) {
        let namespace = fs::metadata(format!("/proc/{user}/ns/net")).map_or(0, |link| link.ino());
        let Ok(process) = procfs::process::Process::new(user.0 as i32) else {
            return;
        };
        if !self.namespaces.insert(namespace) {
            return;
        }
        let tcp = [process.tcp(), process.tcp6()]
            .into_iter()
            .flatten()
            .flatten();
        self.add_tcp(&tcp.collect::<Vec<_>>());
        let udp = [process.udp(), process.udp6()]
            .into_iter()
            .flatten()
            .flatten();
        self.add_udp(&udp.collect::<Vec<_>>());
    }

    /// `None` for a socket of another family, such as netlink. `user` is a process that has it.
    pub fn look_up(&mut self, inode: u32, user: Pid) -> Option<&Known> {
        self.read_unix();
        if !self.by_inode.contains_key(&inode) {
            self.read_inet(user);
        }
        self.by_inode.get(&inode)
    }

    /// The Unix sockets that were bound to this path. One of the two may be relative.
    pub fn at_path(&mut self, path: &[u8]) -> Vec<Socket> {
        self.read_unix();
        let is_same = |own: &Text| {
            let (own, path) = (
                Path::new(OsStr::from_bytes(own.bytes())),
                Path::new(OsStr::from_bytes(path)),
            );
            own.ends_with(path) || path.ends_with(own)
        };
        let sockets = self
            .by_inode
            .values()
            .filter_map(|known| known.socket.as_ref());
        sockets
            .filter(|socket| {
                socket.protocol == Protocol::Unix && socket.local.as_ref().is_some_and(is_same)
            })
            .cloned()
            .collect()
    }

    /// The sockets with this local port, in the network namespace of `user`.
    pub fn on_port(&mut self, port: u16, user: Pid) -> Vec<Socket> {
        self.read_inet(user);
        let suffix = format!(":{port}");
        let sockets = self
            .by_inode
            .values()
            .filter_map(|known| known.socket.as_ref());
        let has_port = |socket: &&Socket| {
            let local = socket.local.as_ref();
            socket.protocol != Protocol::Unix
                && socket.inode != 0
                && local.is_some_and(|local| local.bytes().ends_with(suffix.as_bytes()))
        };
        sockets.filter(has_port).cloned().collect()
    }
}
