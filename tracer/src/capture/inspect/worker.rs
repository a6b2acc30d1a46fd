//! Inspects on a thread of its own, so that events go on being drained.

use std::{
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use tokio::sync::Notify;

use super::{Budget, inspect};
use crate::{
    capture::clock::Clock,
    trace::inspection::{Inspection, Purpose, Request},
};

/// The least time between two inspections.
const REST: Duration = Duration::from_millis(50);
/// Requests of rules beyond this backlog are dropped, and counted.
const BACKLOG: usize = 8;

pub struct Inspector {
    clock: Clock,
    /// The thread starts with the first request.
    worker: Option<Worker>,
    /// Signalled when there is an answer.
    pub answered: Arc<Notify>,
    in_hand: usize,
    passed_over: u64,
}

struct Worker {
    requests: mpsc::Sender<Request>,
    answers: mpsc::Receiver<Inspection>,
}

impl Worker {
    fn start(clock: Clock, answered: Arc<Notify>) -> Option<Self> {
        let (requests, queue) = mpsc::channel();
        let (outbox, answers) = mpsc::channel();
        let work = move || {
            for request in queue {
                _ = outbox.send(inspect(&request, Budget::RECORDED, clock));
                answered.notify_one();
                thread::sleep(REST);
            }
        };
        thread::Builder::new().spawn(work).ok()?;
        Some(Self { requests, answers })
    }
}

impl Inspector {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            worker: None,
            answered: Arc::default(),
            in_hand: 0,
            passed_over: 0,
        }
    }

    pub fn ask(&mut self, request: Request) {
        if self.worker.is_none() {
            self.worker = Worker::start(self.clock, self.answered.clone());
        }
        let has_room = self.in_hand < BACKLOG || request.purpose == Purpose::ExplainAfter;
        if has_room
            && self
                .worker
                .as_ref()
                .is_some_and(|worker| worker.requests.send(request).is_ok())
        {
            self.in_hand += 1;
        } else {
            self.passed_over += 1;
        }
    }

    pub fn answer(&mut self) -> Option<Inspection> {
        let inspection = self.worker.as_ref()?.answers.try_recv().ok()?;
        self.in_hand -= 1;
        Some(Inspection {
            passed_over: std::mem::take(&mut self.passed_over),
            ..inspection
        })
    }
}
