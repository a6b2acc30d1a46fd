//! Inspects on a thread of its own, so that events go on being drained.

use std::{
    collections::VecDeque,
    sync::{Arc, mpsc},
    thread,
    time::Duration,
};

use caps::{CapSet, Capability};
use tokio::sync::Notify;

use super::inspect;
use crate::{
    capture::clock::Clock,
    event::{
        inspection::{Inspection, Purpose},
        request::Request,
    },
};

/// The least time between two inspections.
const REST: Duration = Duration::from_millis(50);
/// How long the end of a trace waits for an answer. A read of `/proc` can hang.
const LAST_WAIT: Duration = Duration::from_secs(2);
/// A reader refuses a record of over 1 MiB.
const LARGEST_RECORD: usize = 900 << 10;

pub struct Inspector {
    clock: Clock,
    /// The thread starts with the first request.
    worker: Option<Worker>,
    /// Signalled when there is an answer.
    pub answered: Arc<Notify>,
    /// The purposes of the requests that have no answer yet, oldest first.
    in_hand: VecDeque<Purpose>,
    /// How many requests of rules no thread could take.
    refused: u64,
}

struct Worker {
    requests: mpsc::Sender<Request>,
    answers: mpsc::Receiver<Inspection>,
}

/// Drops the processes that were found last, until it fits in a record.
fn shorten(mut inspection: Inspection) -> Inspection {
    while serde_json::to_vec(&inspection).is_ok_and(|record| record.len() > LARGEST_RECORD) {
        inspection.partial = true;
        inspection
            .about
            .truncate(inspection.about.len().div_ceil(2));
        inspection.unread.truncate(inspection.unread.len() / 2);
        inspection
            .processes
            .truncate(inspection.processes.len() / 2);
    }
    inspection
}

impl Worker {
    fn start(clock: Clock, answered: Arc<Notify>) -> Option<Self> {
        let (requests, queue) = mpsc::channel();
        let (outbox, answers) = mpsc::channel();
        let work = move || {
            // Listing the descriptors of another user's process takes this. A collector that has
            // given up root uses it on this thread alone, which opens no file that the user names.
            _ = caps::raise(None, CapSet::Effective, Capability::CAP_DAC_READ_SEARCH);
            for request in queue {
                _ = outbox.send(shorten(inspect(&request, clock)));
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
            in_hand: VecDeque::new(),
            refused: 0,
        }
    }

    /// The rules' requests wait for this, and merge meanwhile, so there is never a backlog.
    pub fn is_idle(&self) -> bool {
        self.in_hand.is_empty()
    }

    pub fn ask(&mut self, request: Request) {
        if self.worker.is_none() {
            self.worker = Worker::start(self.clock, self.answered.clone());
        }
        let purpose = request.purpose;
        match &self.worker {
            Some(worker) if worker.requests.send(request).is_ok() => {
                self.in_hand.push_back(purpose);
            }
            _ => self.refused += u64::from(purpose == Purpose::Rule),
        }
    }

    pub fn answer(&mut self) -> Option<Inspection> {
        let inspection = self.worker.as_ref()?.answers.try_recv().ok()?;
        self.in_hand.pop_front();
        Some(inspection)
    }

    /// The answers that are still owed. An empty one counts those that the rules did not get.
    pub fn finish(&mut self) -> Vec<Inspection> {
        let mut answers = Vec::new();
        while !self.is_idle()
            && let Some(worker) = &self.worker
            && let Ok(answer) = worker.answers.recv_timeout(LAST_WAIT)
        {
            self.in_hand.pop_front();
            answers.push(answer);
        }
        let unanswered = self
            .in_hand
            .drain(..)
            .filter(|purpose| *purpose == Purpose::Rule);
        let passed_over = self.refused + unanswered.count() as u64;
        if passed_over > 0 {
            answers.push(Inspection {
                passed_over,
                ..Inspection::empty(Purpose::Rule, Vec::new())
            });
        }
        answers
    }
}
