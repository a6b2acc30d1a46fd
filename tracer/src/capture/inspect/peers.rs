//! Finds the other end of a Unix socket, as `ss -x` does. `/proc` does not show it.

use std::os::fd::AsRawFd;

use bytemuck::{Pod, Zeroable};
use nix::sys::socket::{
    AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket,
};

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const UDIAG_SHOW_PEER: u32 = 4;
const UNIX_DIAG_PEER: u16 = 2;

/// `struct nlmsghdr`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Header {
    length: u32,
    kind: u16,
    flags: u16,
    unused: [u32; 2],
}

/// With `struct unix_diag_req`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Question {
    header: Header,
    family: [u8; 4],
    states: u32,
    inode: u32,
    show: u32,
    cookie: [u32; 2],
}

/// With `struct unix_diag_msg`, and its first attribute.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Answer {
    header: Header,
    socket: [u32; 4],
    attribute_length: u16,
    attribute: u16,
    peer: u32,
}

/// `None` for any other socket, and for one in another network namespace.
pub fn of(inode: u32) -> Option<u32> {
    let link = socket(
        AddressFamily::Netlink,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::NetlinkSockDiag,
    )
    .ok()?;
    let question = Question {
        header: Header {
            length: size_of::<Question>() as u32,
            kind: SOCK_DIAG_BY_FAMILY,
            flags: libc::NLM_F_REQUEST as u16,
            unused: [0; 2],
        },
        family: [libc::AF_UNIX as u8, 0, 0, 0],
        states: u32::MAX,
        inode,
        show: UDIAG_SHOW_PEER,
        // Any socket with that inode.
        cookie: [u32::MAX; 2],
    };
    send(
        link.as_raw_fd(),
        bytemuck::bytes_of(&question),
        MsgFlags::empty(),
    )
    .ok()?;
    let mut answer = Answer::zeroed();
    recv(
        link.as_raw_fd(),
        bytemuck::bytes_of_mut(&mut answer),
        MsgFlags::MSG_DONTWAIT,
    )
    .ok()?;
    let is_peer = answer.header.kind == SOCK_DIAG_BY_FAMILY && answer.attribute == UNIX_DIAG_PEER;
    (is_peer && answer.peer != 0).then_some(answer.peer)
}
