//! One process of a graph: it takes what it holds, waits, and gives all of it once it wakes.

use std::{
    cell::UnsafeCell,
    os::{
        fd::{AsFd, AsRawFd, OwnedFd},
        unix::thread::JoinHandleExt,
    },
    ptr,
    sync::{Once, OnceLock, atomic::Ordering::SeqCst},
    thread,
};

use nix::{
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::wait::waitpid,
};
use samples::kit::*;

use crate::{
    board::{Board, MOST_THREADS},
    plan::{Call, Handler, Medium, Process, Wait},
    props,
};

/// No timer may run out by itself. The director stands in for one with `outside_signal`.
const TIMER_SECONDS: i32 = 86_400;

/// Only threads that have a timer, or that wait for any signal, are sent this one.
pub fn outside_signal() -> i32 {
    libc::SIGRTMIN()
}

/// A descriptor, and the processes that keep it.
pub struct Prop {
    pub end: OwnedFd,
    pub keepers: Vec<usize>,
    pub part: Part,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    /// This thread waits on it.
    Awaited(usize),
    Held(Medium),
}

/// The C library's own mutex, since Rust's does not record its owner.
struct Mutex(UnsafeCell<libc::pthread_mutex_t>);

// SAFETY: it is used only through the C library's calls, which are made for threads.
unsafe impl Sync for Mutex {}

static MUTEXES: [Mutex; MOST_THREADS] =
    [const { Mutex(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER)) }; MOST_THREADS];
static THREADS: [OnceLock<libc::pthread_t>; MOST_THREADS] =
    [const { OnceLock::new() }; MOST_THREADS];

impl Mutex {
    fn lock(&'static self) {
        // SAFETY: it is initialised, and never moves.
        unsafe { libc::pthread_mutex_lock(self.0.get()) };
    }

    fn unlock(&'static self) {
        // SAFETY: as in `lock`, and each caller has locked it.
        unsafe { libc::pthread_mutex_unlock(self.0.get()) };
    }
}

/// The handler does nothing, and the call that it interrupts fails.
fn interrupt_with(signal: i32) {
    extern "C" fn nothing(_: i32) {}
    // SAFETY: zeroes are a valid `sigaction`, and the handler touches nothing.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = nothing as *const () as usize;
        action.sa_flags = libc::SA_NOCLDSTOP;
        assert_eq!(libc::sigaction(signal, &action, ptr::null_mut()), 0);
    }
}

fn epoll(ends: &[(&OwnedFd, PollFlags)], limit: i32, announce: impl Fn()) {
    let event = |events| libc::epoll_event { events, u64: 0 };
    // SAFETY: each call gets one event that outlives it.
    unsafe {
        let set = libc::epoll_create1(0);
        for (end, flags) in ends {
            let mut wanted = event(flags.bits() as u32);
            libc::epoll_ctl(set, libc::EPOLL_CTL_ADD, end.as_raw_fd(), &mut wanted);
        }
        announce();
        libc::epoll_wait(set, &mut event(0), 1, limit);
    }
}

struct Actor {
    plan: &'static [Process],
    board: Board,
    own: usize,
    props: Vec<Prop>,
    giving: Once,
}

impl Actor {
    /// Nothing may sleep between `announce` and the call, or the director would take it for the wait.
    fn wait(&self, thread: usize, announce: impl Fn()) {
        let wait = &self.plan[self.own].threads[thread];
        let own = self
            .props
            .iter()
            .filter(|prop| prop.part == Part::Awaited(thread));
        let ends: Vec<_> = own.map(|prop| &prop.end).collect();
        if let Wait::Descriptors {
            needs,
            call: call @ (Call::Poll | Call::Epoll),
            is_timed,
        } = wait
        {
            let flags = needs.iter().map(|need| match need.medium {
                Medium::FullPipe => PollFlags::POLLOUT,
                _ => PollFlags::POLLIN,
            });
            let ends: Vec<_> = ends.into_iter().zip(flags).collect();
            let limit = if *is_timed { TIMER_SECONDS * 1000 } else { -1 };
            if *call == Call::Epoll {
                return epoll(&ends, limit, announce);
            }
            let mut set: Vec<_> = ends
                .iter()
                .map(|(end, flags)| PollFd::new(end.as_fd(), *flags))
                .collect();
            announce();
            _ = poll(&mut set, PollTimeout::try_from(limit).unwrap());
            return;
        }
        announce();
        match wait {
            Wait::Descriptors { needs, .. } => props::wait(needs[0].medium, ends[0]),
            Wait::Child(child) => _ = waitpid(self.board[*child][0].id(), None),
            Wait::AnyChild => _ = waitpid(None, None),
            Wait::Join => {
                let next = *THREADS[thread + 1].get().unwrap();
                // SAFETY: no other thread joins or detaches that one.
                assert_eq!(unsafe { libc::pthread_join(next, ptr::null_mut()) }, 0);
            }
            Wait::Mutex(owner) => {
                MUTEXES[*owner].lock();
                MUTEXES[*owner].unlock();
            }
            Wait::Sleep => _ = nix::unistd::sleep(TIMER_SECONDS.unsigned_abs()),
            Wait::Pause => nix::unistd::pause(),
            Wait::Accept => _ = nix::sys::socket::accept(ends[0]),
            Wait::Stop => raise(SIGSTOP).unwrap(),
        }
    }

    fn held(&self) -> impl Iterator<Item = (Medium, &OwnedFd)> {
        self.props.iter().filter_map(|prop| match prop.part {
            Part::Held(medium) => Some((medium, &prop.end)),
            Part::Awaited(_) => None,
        })
    }

    fn play(&self, thread: usize) {
        let slot = &self.board[self.own][thread];
        MUTEXES[thread].lock();
        slot.enrol();
        wait_for("the other threads to take their locks", || {
            let mut rows = self.plan.iter().zip(self.board);
            rows.all(|(process, row)| {
                row[..process.threads.len()]
                    .iter()
                    .all(|slot| slot.id().is_some())
            })
            .then_some(())
        });
        self.wait(thread, || slot.is_waiting.store(true, SeqCst));
        slot.has_woken.store(true, SeqCst);
        self.giving.call_once(|| {
            self.held()
                .for_each(|(medium, end)| props::give(medium, end))
        });
        MUTEXES[thread].unlock();
    }
}

/// Forks the children of `parent`. Each takes its copy of the descriptors, and closes the others'.
pub fn start_children(
    plan: &'static [Process],
    board: Board,
    parent: Option<usize>,
    props: &mut Vec<Prop>,
) {
    for own in (0..plan.len()).filter(|own| plan[*own].parent == parent) {
        spawn(&format!("actor{own}"), || {
            run(plan, board, own, std::mem::take(props))
        });
    }
}

fn run(plan: &'static [Process], board: Board, own: usize, mut props: Vec<Prop>) {
    start_children(plan, board, Some(own), &mut props);
    props.retain(|prop| prop.keepers.contains(&own));
    // The reader of the director's output must not be led to the graph.
    nix::unistd::dup2_stdin(null()).unwrap();
    nix::unistd::dup2_stdout(null()).unwrap();
    interrupt_with(outside_signal());
    match plan[own].handler {
        Some(Handler::Alarm) => interrupt_with(libc::SIGALRM),
        Some(Handler::Child) => interrupt_with(libc::SIGCHLD),
        None => {}
    }
    let actor = &*Box::leak(Box::new(Actor {
        plan,
        board,
        own,
        props,
        giving: Once::new(),
    }));
    actor
        .held()
        .for_each(|(medium, end)| props::lock(medium, end));
    for (index, handle) in THREADS
        .iter()
        .enumerate()
        .take(plan[own].threads.len())
        .skip(1)
    {
        handle.get_or_init(|| thread::spawn(move || actor.play(index)).into_pthread_t());
    }
    actor.play(0);
    // SAFETY: this ends the first thread alone, and the others use nothing on its stack.
    unsafe { libc::syscall(libc::SYS_exit, 0) };
}
