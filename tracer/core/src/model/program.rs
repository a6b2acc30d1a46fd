//! What a process runs, and which programs led to it.

use std::{iter, sync::Arc};

use crate::event::{Text, Who, command};

/// A lineage never grows beyond this. A script that executes itself could go on for ever.
const LONGEST: usize = 48;
/// A lineage that is too long keeps this many programs at each of its ends.
const KEPT_AT_EACH_END: usize = 16;

/// One exec. A process shares it with the children that it forks, until they call exec too. So it
/// lives for as long as some descendant is known, however many processes have ended in between.
#[derive(Clone)]
pub struct Program {
    /// The process that called exec, with the name that this gave it.
    pub who: Who,
    pub args: Arc<[Text]>,
    /// `args` is cut short.
    pub truncated: bool,
    /// The test that its environment names as running.
    pub test: Option<Text>,
    /// The program that ran before the exec, in this process or in the one that it was forked from.
    /// `None` if the trace did not see the exec.
    started_by: Option<Arc<Program>>,
    /// The number of programs in its lineage, itself included.
    length: usize,
}

impl Program {
    /// A program that was already running when the trace met it.
    pub(super) fn found(who: Who, args: &[Text], truncated: bool) -> Self {
        Self {
            who,
            args: args.into(),
            truncated,
            test: None,
            started_by: None,
            length: 1,
        }
    }

    /// The same program, as one that `starter` executed.
    pub(super) fn started_by(self, starter: &Arc<Self>) -> Arc<Self> {
        if starter.length < LONGEST {
            return self.after(Some(starter.clone()));
        }
        let mut lineage: Vec<_> = starter.lineage().collect();
        lineage.drain(KEPT_AT_EACH_END..LONGEST - KEPT_AT_EACH_END);
        let shortened = lineage
            .into_iter()
            .rev()
            .fold(None, |before, program| Some(program.clone().after(before)));
        self.after(shortened)
    }

    fn after(self, started_by: Option<Arc<Self>>) -> Arc<Self> {
        let length = started_by.as_ref().map_or(0, |starter| starter.length) + 1;
        Arc::new(Self {
            started_by,
            length,
            ..self
        })
    }

    /// A program can rewrite its arguments, and a snapshot then shows the new ones.
    pub(super) fn with_args(&self, args: &[Text], truncated: bool) -> Arc<Self> {
        Arc::new(Self {
            args: args.into(),
            truncated,
            ..self.clone()
        })
    }

    pub fn starter(&self) -> Option<&Self> {
        self.started_by.as_deref()
    }

    /// The program on whose behalf this one runs. It looks through helpers such as `kill` and `sh -c`.
    pub fn author(&self) -> &Self {
        let mut author = self;
        while command::is_helper(&author.args)
            && let Some(starter) = author.starter()
        {
            author = starter;
        }
        author
    }

    /// This program, then the one that started it, and so on. A long lineage lacks its middle.
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |program| program.starter())
    }
}

#[test]
fn an_endless_chain_keeps_both_its_ends() {
    use crate::event::{Comm, Pid};

    let program = |pid| {
        let who = Who {
            pid: Pid(pid),
            comm: Comm::default(),
            start: 0,
            ns_pid: None,
        };
        Program::found(who, &[], false)
    };
    let mut latest = Arc::new(program(1));
    for pid in 2..=100_000 {
        latest = program(pid).started_by(&latest);
        assert!(latest.lineage().count() <= LONGEST);
    }
    let pids: Vec<_> = latest.lineage().map(|program| program.who.pid.0).collect();
    assert_eq!(pids[..3], [100_000, 99_999, 99_998]);
    assert_eq!(pids[pids.len() - 3..], [3, 2, 1]);
}
