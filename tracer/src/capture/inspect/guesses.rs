//! What a thread waits for when the kernel hides its call, as Yama does from all but ancestors.
//!
//! The function in which the thread sleeps tells the kind of the wait. Its descriptors tell the rest
//! where only one of them fits.

use std::fs;

use super::{
    descriptors,
    parse::{self, Watched},
    sleeper::Sleeper,
};
use crate::event::inspection::{Channel, SocketState, Wait, WakerKind};

/// `None` if the kernel hides the function too.
pub fn guess(mut sleeper: Sleeper<'_>) -> Option<Wait> {
    let function = sleeper.function();
    let has = |part| function.contains(part);
    sleeper.wait.guessed = true;
    match &*function {
        "" | "0" => return None,
        "do_wait" | "kernel_clone" => sleeper.await_child(-1),
        _ if has("nanosleep") => sleeper.add(WakerKind::Timer),
        _ if has("sigsuspend") || has("pause") => sleeper.add(WakerKind::Signal),
        _ if has("sigtimedwait") => {
            sleeper.taken.0 = u64::MAX;
            sleeper.add(WakerKind::Signal);
        }
        _ if has("pipe_read") => only(&mut sleeper, false, |channel| {
            matches!(channel, Channel::Pipe(_))
        }),
        _ if has("pipe_write") => only(&mut sleeper, true, |channel| {
            matches!(channel, Channel::Pipe(_))
        }),
        _ if has("unix_stream") || has("sk_wait_data") => only(&mut sleeper, false, |channel| {
            matches!(channel, Channel::Socket(_))
        }),
        "wait_woken" | "n_tty_read"
            if sleeper.table.streams()[0].is_terminal() && sockets(&sleeper).is_empty() =>
        {
            sleeper.watch(Watched::reading(0));
        }
        _ if has("ep_poll") || has("epoll") => epolls(&mut sleeper),
        _ if has("accept") || has("poll") || has("select") => listeners(&mut sleeper),
        _ if has("lock") || has("setlk") => _ = lock(&mut sleeper),
        _ => {}
    }
    Some(sleeper.finish(&function))
}

fn only(sleeper: &mut Sleeper<'_>, write: bool, fits: fn(Channel) -> bool) {
    let table = sleeper.table;
    let mut found = table.list(descriptors::MOST).channels;
    found.retain(|&(descriptor, channel)| {
        fits(channel)
            && table
                .held(descriptor, channel)
                .is_some_and(|held| if write { held.write } else { held.read })
    });
    found.dedup_by_key(|(_, channel)| *channel);
    // A reader that has a pipe besides its stdin has opened that one in order to read it.
    if found.len() == 2 && !write && found[0].0 == 0 {
        found.remove(0);
    }
    if let [(descriptor, _)] = found[..] {
        sleeper.watch(Watched {
            descriptor,
            read: !write,
            write,
            inode: None,
        });
    }
}

fn sockets(sleeper: &Sleeper<'_>) -> Vec<(u32, u32)> {
    let channels = sleeper.table.list(descriptors::MOST).channels.into_iter();
    let socket = |(descriptor, channel)| match channel {
        Channel::Socket(inode) => Some((descriptor, inode)),
        _ => None,
    };
    channels.filter_map(socket).collect()
}

fn epolls(sleeper: &mut Sleeper<'_>) {
    let others = sleeper.table.list(descriptors::MOST).others.into_iter();
    let sets = others.filter(|(_, link)| link.as_os_str() == "anon_inode:[eventpoll]");
    let sets = sets
        .map(|(descriptor, _)| Watched::reading(descriptor.into()))
        .collect();
    sleeper.watch_set(Some(sets), false);
}

fn listeners(sleeper: &mut Sleeper<'_>) {
    for (descriptor, inode) in sockets(sleeper) {
        let known = sleeper.shared.sockets.look_up(inode, sleeper.table.thread);
        if known
            .and_then(|known| known.socket.as_ref())
            .is_some_and(|socket| socket.state == SocketState::Listening)
        {
            sleeper.watch(Watched::reading(descriptor.into()));
        }
    }
}

/// Anybody may read `/proc/locks`, which lists the waiters.
fn lock(sleeper: &mut Sleeper<'_>) -> Option<()> {
    let locks = parse::locks(&fs::read_to_string("/proc/locks").ok()?);
    let wanted = locks
        .iter()
        .find(|lock| lock.is_waiter && lock.pid == Some(sleeper.process.who.pid))?;
    let table = sleeper.table;
    let is_it = |descriptor: &u32| {
        table
            .file(*descriptor)
            .is_some_and(|(file, _)| file.inode == wanted.inode)
    };
    // The newest descriptor is the likeliest, as an older one may hold the lock.
    let descriptor = table
        .list(descriptors::MOST)
        .others
        .iter()
        .map(|(descriptor, _)| *descriptor)
        .rfind(is_it)?;
    sleeper.await_lock(
        descriptor,
        |file| descriptors::lock_channel(file, wanted),
        wanted.is_exclusive,
    )
}
