//! Notices the end of the shell that started `run`.
//!
//! GitHub Actions cancels a step by signalling its shell alone. `run` then gets no signal, and is killed
//! a few seconds later with no chance to tell anything.

use std::{future::poll_fn, iter, os::fd::OwnedFd, task::Poll};

use tokio::io::unix::AsyncFd;

use crate::{
    capture::{clock::Clock, snapshot::Row},
    event::{Pid, View},
    os::sys::{self, Handle},
};

const MOST: usize = 8;

pub struct Starters(Vec<AsyncFd<OwnedFd>>);

impl Starters {
    /// The front's parent, and the scripts above that in the same group.
    pub fn of(front: Pid) -> Self {
        let clock = Clock::new();
        let view = |pid: Pid| Row::read(pid, clock).map(|row| row.view);
        let parent = view(front).and_then(|front| view(front.ppid));
        let next = |child: &View| view(child.ppid).filter(|parent| parent.pgid == child.pgid);
        let watch = |starter: View| Handle::open(starter.pid).and_then(sys::register).ok();
        Self(
            iter::successors(parent, next)
                .take(MOST)
                .filter_map(watch)
                .collect(),
        )
    }

    /// Completes when the first of them ends, and never again.
    pub async fn end(&mut self) {
        poll_fn(|context| {
            if !self
                .0
                .iter()
                .any(|starter| starter.poll_read_ready(context).is_ready())
            {
                return Poll::Pending;
            }
            self.0.clear();
            Poll::Ready(())
        })
        .await;
    }
}
