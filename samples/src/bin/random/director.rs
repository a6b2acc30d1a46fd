//! Chooses the operations. It aims only at processes, groups and ptys of its own.

use std::{
    io::{PipeReader, PipeWriter, Read, Write, pipe},
    os::fd::AsFd,
};

use fastrand::Rng;
use nix::{
    fcntl::{FcntlArg, FdFlag, fcntl},
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::wait::{WaitPidFlag, waitpid},
};
use samples::kit::*;
use serde_json::json;

use crate::{
    observe::{Row, at_rest, describe},
    puppet::{FIRST_PIPE, FLAG, ORDERS, Order},
};

const SLOTS: i32 = 14;

struct Director {
    random: Rng,
    pipes: Vec<(PipeReader, PipeWriter)>,
    /// A closed one stays open on the slave side, so that its number cannot pass to anybody else.
    terminals: Vec<Terminal>,
    rows: Vec<Row>,
    free: Vec<i32>,
}

fn terminal() -> Terminal {
    let terminal = Terminal::new();
    fcntl(terminal.master(), FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
    terminal
}

impl Director {
    fn send(&self, slot: i32, order: Order, first: i32, second: i32) {
        let index = ORDERS
            .iter()
            .position(|(known, _)| *known == order)
            .unwrap() as i32;
        (&self.pipes[slot as usize].1)
            .write_all([index, first, second].map(i32::to_ne_bytes).as_flattened())
            .unwrap();
    }

    fn has_orders(&self, slot: i32) -> bool {
        poll(
            &mut [PollFd::new(
                self.pipes[slot as usize].0.as_fd(),
                PollFlags::POLLIN,
            )],
            PollTimeout::ZERO,
        ) == Ok(1)
    }

    /// Takes back the orders that a stopped or ended puppet has not read: they may name old pids.
    fn recall_orders(&self) {
        for slot in 0..SLOTS {
            while self.has_orders(slot) {
                (&self.pipes[slot as usize].0)
                    .read_exact(&mut [0; 12])
                    .unwrap();
            }
        }
    }

    fn pick(&mut self, wanted: impl Fn(&Row) -> bool) -> Option<Row> {
        self.random
            .choice(
                self.rows
                    .iter()
                    .filter(|row| wanted(row))
                    .collect::<Vec<_>>(),
            )
            .cloned()
    }

    fn order(&mut self, actor: &Row, alone: bool) -> Option<()> {
        let orders: Vec<_> = ORDERS
            .iter()
            .flat_map(|(order, weight)| std::iter::repeat_n(*order, *weight))
            .collect();
        let (order, noise) = (self.random.choice(orders)?, self.random.i32(0..100));
        let neighbour = self.pick(|row| row.sid == actor.sid)?;
        let (first, second) = match order {
            // Tracepoints learn late of a child that exits just as its parent starts to ignore
            // SIGCHLD.
            Order::DiscardChildren if noise % 2 == 0 && !alone => return None,
            // Two debuggers could wait for each other.
            Order::Debug if !alone => return None,
            Order::Debug => (neighbour.pid, noise),
            Order::Fork => (self.free.pop()?, 0),
            Order::Setpgid => {
                let target = self.pick(|row| row.pid == actor.pid || row.ppid == actor.pid)?;
                (target.pid, if noise < 60 { 0 } else { neighbour.pgid })
            }
            Order::Stop | Order::Kill => (
                if noise < 75 {
                    neighbour.pid
                } else {
                    -neighbour.pgid
                },
                noise,
            ),
            Order::Continue => (
                self.pick(|row| row.state == "stopped")
                    .map(|row| if noise < 50 { row.pid } else { -row.pgid })?,
                noise,
            ),
            Order::Acquire => (
                self.terminals[noise as usize / 50]
                    .path
                    .file_name()?
                    .to_str()?
                    .parse()
                    .ok()?,
                noise,
            ),
            Order::Foreground => (neighbour.pgid, 0),
            _ => (0, noise),
        };
        self.send(actor.slot?, order, first, second);
        Some(())
    }

    /// Returns how many operations it began.
    fn round(&mut self) -> u64 {
        let mut actors: Vec<_> = self
            .rows
            .iter()
            .filter(|row| row.state == "running")
            .cloned()
            .collect();
        self.random.shuffle(&mut actors);
        self.free = (0..SLOTS)
            .filter(|slot| {
                !self
                    .rows
                    .iter()
                    .any(|row| row.slot == Some(*slot) && row.state != "zombie")
            })
            .collect();
        match self.random.u32(0..100) {
            _ if actors.is_empty() && self.free.is_empty() => kill(
                Pid::from_raw(self.pick(|row| row.state == "stopped").unwrap().pid),
                SIGCONT,
            )
            .unwrap(),
            _ if actors.is_empty() => {
                let slot = self.free[0].to_string();
                spawn("new", || {
                    setsid().unwrap();
                    exec(&["random", FLAG, &slot]);
                });
            }
            0 => {
                self.terminals.remove(0).close();
                self.terminals.push(terminal());
            }
            // Ctrl-Z, without the kernel worker that a real key would go through.
            1 | 2 => ioctl(
                self.terminals[self.random.usize(0..2)].master(),
                libc::TIOCSIG,
                SIGTSTP as u8,
            )
            .unwrap(),
            3..=9 => _ = waitpid(None, Some(WaitPidFlag::WNOHANG)),
            _ => {
                actors.truncate(self.random.usize(1..=3));
                return actors
                    .iter()
                    .filter_map(|actor| self.order(actor, actors.len() == 1))
                    .count() as u64;
            }
        }
        1
    }

    fn report(&mut self) {
        let (rows, now) = at_rest();
        self.recall_orders();
        // Only where none was pending before can a new SIGHUP be seen.
        let fresh = |row: &&Row| {
            row.state != "zombie"
                && self
                    .rows
                    .iter()
                    .any(|old| old.pid == row.pid && !old.hung_up)
        };
        let watched: Vec<_> = rows
            .iter()
            .filter(fresh)
            .map(|row| json!([row.pid, row.hung_up]))
            .collect();
        println!(
            "{}",
            json!({"at": now as u64, "processes": describe(&rows), "watched": watched})
        );
        let hung_up: Vec<_> = rows
            .iter()
            .filter(|row| row.hung_up && row.state == "running")
            .filter_map(|row| row.slot)
            .collect();
        hung_up
            .iter()
            .for_each(|slot| self.send(*slot, Order::ForgetHangup, 0, 0));
        self.rows = if hung_up.is_empty() {
            rows
        } else {
            at_rest().0
        };
    }
}

pub fn direct(seed: u64, operations: u64) {
    let pipes: Vec<_> = (0..SLOTS).map(|_| pipe().unwrap()).collect();
    for (slot, (reader, _)) in (0..).zip(&pipes) {
        assert_eq!(
            fcntl(reader, FcntlArg::F_DUPFD(FIRST_PIPE + slot)),
            Ok(FIRST_PIPE + slot)
        );
    }
    let terminals = vec![terminal(), terminal()];
    let mut director = Director {
        random: Rng::with_seed(seed),
        pipes,
        terminals,
        rows: Vec::new(),
        free: Vec::new(),
    };
    let mut done = 0;
    while done < operations {
        done += director.round();
        director.report();
    }
}
