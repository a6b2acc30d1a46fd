//! Who is to wait for whom, from a seed.
//!
//! Each thread has one wait. The first to wake in a process gives all that the process holds, since
//! descriptors belong to no thread. A process ends with its last thread.

use fastrand::Rng;

const MOST_PROCESSES: usize = 7;

/// What a thread waits on, while other processes hold it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Medium {
    EmptyPipe,
    FullPipe,
    SocketPair,
    UnixConnection,
    TcpConnection,
    Flock,
    RecordLock,
    OpenFileLock,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Plain,
    Poll,
    Epoll,
}

#[derive(Clone, Debug)]
pub struct Need {
    pub medium: Medium,
    /// Any one of these processes can end the wait.
    pub holders: Vec<usize>,
}

#[derive(Clone, Debug)]
pub enum Wait {
    /// For the first of these needs that is met. Only a `Plain` call is never timed.
    Descriptors {
        needs: Vec<Need>,
        call: Call,
        is_timed: bool,
    },
    Child(usize),
    AnyChild,
    /// For the next thread of its process.
    Join,
    /// For the mutex of this thread of its process.
    Mutex(usize),
    Sleep,
    Pause,
    Accept,
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Handler {
    Alarm,
    Child,
}

#[derive(Debug)]
pub struct Process {
    /// `None` for a child of the director.
    pub parent: Option<usize>,
    /// The signal ends its call.
    pub handler: Option<Handler>,
    pub threads: Vec<Wait>,
}

impl Wait {
    pub fn is_for_thread(&self) -> bool {
        matches!(self, Self::Join | Self::Mutex(_))
    }

    pub fn needs(&self) -> &[Need] {
        match self {
            Self::Descriptors { needs, .. } => needs,
            _ => &[],
        }
    }
}

impl Process {
    /// Whether all its threads wake if one does. Otherwise `/proc` cannot show if it would end.
    fn ends_as_one(&self) -> bool {
        let last_of = |start: usize| {
            (0..self.threads.len()).fold(start, |thread, _| match self.threads[thread] {
                Wait::Join => thread + 1,
                Wait::Mutex(owner) => owner,
                _ => thread,
            })
        };
        let mut all = 0..self.threads.len();
        self.threads.iter().all(Wait::is_for_thread)
            || all.all(|thread| last_of(thread) == last_of(0))
                && !self.threads[last_of(0)].is_for_thread()
    }
}

struct Planner {
    rng: Rng,
    count: usize,
    /// Of a hundred waits, how many the outside can end. With few, most graphs have a deadlock.
    hope: u32,
}

impl Planner {
    fn chance(&mut self, percent: u32) -> bool {
        self.rng.u32(..100) < percent
    }

    fn other(&mut self, own: usize, count: usize) -> usize {
        (own + self.rng.usize(1..count)) % count
    }

    fn need(&mut self, own: usize, media: &[Medium]) -> Need {
        let mut medium = media[self.rng.usize(..media.len())];
        let mut holders = vec![self.other(own, self.count)];
        // The kernel refuses to close a cycle of plain record locks.
        if medium == Medium::RecordLock && holders[0] < own {
            medium = Medium::OpenFileLock;
        }
        if matches!(medium, Medium::EmptyPipe | Medium::FullPipe) && self.chance(25) {
            holders.push(self.other(own, self.count));
        }
        Need { medium, holders }
    }

    fn descriptors(&mut self, own: usize, is_alone: bool) -> Wait {
        use Medium::*;
        let streams = [
            EmptyPipe,
            EmptyPipe,
            FullPipe,
            SocketPair,
            UnixConnection,
            TcpConnection,
        ];
        let call = [Call::Plain, Call::Plain, Call::Poll, Call::Epoll][self.rng.usize(..4)];
        let needs = match call {
            Call::Plain if is_alone && self.chance(6) => vec![Need {
                holders: vec![own],
                ..self.need(own, &[EmptyPipe, FullPipe, Flock, OpenFileLock])
            }],
            Call::Plain if self.chance(40) => {
                vec![self.need(own, &[Flock, RecordLock, OpenFileLock])]
            }
            Call::Plain => vec![self.need(own, &streams)],
            _ => (0..self.rng.usize(1..=2))
                .map(|_| self.need(own, &streams))
                .collect(),
        };
        Wait::Descriptors {
            needs,
            call,
            is_timed: call != Call::Plain && self.chance(self.hope),
        }
    }

    /// `children` has only those that end as one, and `has_all` is set if there is no other.
    fn process(&mut self, own: usize, children: &[usize], has_all: bool) -> Process {
        let count = [1, 1, 1, 2, 3][self.rng.usize(..5)];
        let may_wait_for_any = has_all && !children.is_empty();
        let mut wait = |thread: usize| {
            if count > 1 && self.chance(50) {
                // The C library refuses two joins of one thread, and a cycle of two joins.
                if thread + 1 < count && self.chance(50) {
                    return Wait::Join;
                }
                return Wait::Mutex(self.other(thread, count));
            }
            if self.chance(self.hope) {
                return match self.rng.usize(..3 + usize::from(count == 1)) {
                    0 => Wait::Sleep,
                    1 => Wait::Pause,
                    2 => Wait::Accept,
                    _ => Wait::Stop,
                };
            }
            if !children.is_empty() && self.chance(50) {
                if may_wait_for_any && self.chance(40) {
                    return Wait::AnyChild;
                }
                return Wait::Child(children[self.rng.usize(..children.len())]);
            }
            self.descriptors(own, count == 1)
        };
        let threads: Vec<_> = (0..count).map(&mut wait).collect();
        // Among threads, a signal could go to one that returns to its mutex.
        let handler = match threads[..] {
            [Wait::Stop] => None,
            [_] if may_wait_for_any && self.chance(30) => Some(Handler::Child),
            _ => self.chance(self.hope / 3).then_some(Handler::Alarm),
        };
        Process {
            parent: None,
            handler,
            threads,
        }
    }
}

/// A parent comes before its children.
pub fn make(seed: u64) -> Vec<Process> {
    let mut rng = Rng::with_seed(seed);
    let (count, hope) = (
        rng.usize(2..=MOST_PROCESSES),
        [0, 15, 30, 45][rng.usize(..4)],
    );
    let mut planner = Planner { rng, count, hope };
    let parents: Vec<_> = (0..count)
        .map(|own| (own > 0 && planner.chance(85)).then(|| planner.rng.usize(..own)))
        .collect();
    // The waits of a parent depend on the threads of its children, so those are planned first.
    let mut backwards: Vec<Process> = Vec::new();
    for own in (0..count).rev() {
        let (whole, split): (Vec<_>, Vec<_>) = (own..count)
            .filter(|child| parents[*child] == Some(own))
            .partition(|child| backwards[count - 1 - child].ends_as_one());
        backwards.push(Process {
            parent: parents[own],
            ..planner.process(own, &whole, split.is_empty())
        });
    }
    backwards.into_iter().rev().collect()
}
