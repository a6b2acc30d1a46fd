//! Starting, waiting for and resuming jobs.

use std::{
    fs::File,
    io::{PipeReader, pipe, stdin},
};

use nix::{
    sys::{
        signal::SigSet,
        termios::{SetArg, Termios, tcgetattr, tcsetattr},
        wait::{WaitPidFlag, waitpid},
    },
    unistd::{dup2_stdin, dup2_stdout},
};
use samples::kit::*;

use crate::faults::Fault;

struct Job {
    group: Pid,
    /// The members that have not been reaped.
    members: Vec<Pid>,
    modes: Option<Termios>,
}

pub struct Shell {
    fault: Option<Fault>,
    makes_groups: bool,
    /// `None` without a terminal.
    modes: Option<Termios>,
    jobs: Vec<Job>,
}

impl Shell {
    pub fn new(interactive: bool, fault: Option<Fault>) -> Self {
        let makes_groups =
            interactive && fault != Some(Fault::NoGroups) || fault == Some(Fault::GroupsInScripts);
        Self {
            fault,
            makes_groups,
            modes: tcgetattr(stdin()).ok(),
            jobs: Vec::new(),
        }
    }

    fn has(&self, fault: Fault) -> bool {
        self.fault == Some(fault)
    }

    fn hand_over(&self, group: Pid) {
        if self.makes_groups && self.modes.is_some() {
            _ = give_terminal(group);
        }
    }

    fn prepare_child(&self, group: Pid, in_front: bool) {
        if self.makes_groups && !self.has(Fault::OnlyShellSetsGroup) {
            _ = setpgid(OWN, group);
        }
        if in_front && !self.has(Fault::OnlyShellGivesTerminal)
            || self.has(Fault::BackgroundGetsTerminal)
        {
            self.hand_over(if group == OWN { getpid() } else { group });
        }
        if !in_front && self.has(Fault::BackgroundReadsNull) {
            dup2_stdin(File::open("/dev/null").unwrap()).unwrap();
        }
        default(&[SIGINT, SIGTSTP, SIGTTIN, SIGTTOU, SIGPIPE]);
        if !self.has(Fault::LeavesQuitIgnored) {
            default(&[SIGQUIT]);
        }
        if self.has(Fault::LeavesChildBlocked) {
            SigSet::from(SIGCHLD).thread_block().unwrap();
        }
    }

    pub fn launch(&mut self, stages: &[Vec<&str>], in_front: bool) {
        let (mut job, mut input) = (
            Job {
                group: OWN,
                members: Vec::new(),
                modes: None,
            },
            None::<PipeReader>,
        );
        for (index, words) in stages.iter().enumerate() {
            let output = (index + 1 < stages.len()).then(|| pipe().unwrap());
            let child = spawn("toysh", || {
                self.prepare_child(job.group, in_front);
                input.iter().for_each(|reader| dup2_stdin(reader).unwrap());
                output
                    .iter()
                    .for_each(|(_, writer)| dup2_stdout(writer).unwrap());
                exec(words);
            });
            job.group = if job.group == OWN { child } else { job.group };
            job.members.push(child);
            if self.makes_groups && !self.has(Fault::OnlyChildSetsGroup) {
                // EACCES only means that the child got there first.
                _ = setpgid(child, job.group);
            }
            if self.has(Fault::ReapsEarly) {
                job.members.retain(|member| {
                    waitpid(*member, Some(WaitPidFlag::WNOHANG)) == Ok(WaitStatus::StillAlive)
                });
            }
            input = output.map(|(reader, _)| reader);
        }
        if in_front {
            self.hand_over(job.group);
            self.wait(job);
        } else {
            if self.has(Fault::BackgroundGetsTerminal) {
                self.hand_over(job.group);
                self.hand_over(getpgrp());
            }
            self.jobs.push(job);
        }
    }

    /// Waits until every member has stopped or ended, and takes the terminal back.
    fn wait(&mut self, mut job: Job) {
        let flags = (!self.has(Fault::MissesStops)).then_some(WaitPidFlag::WUNTRACED);
        job.members
            .retain(|member| matches!(waitpid(*member, flags), Ok(WaitStatus::Stopped(..))));
        self.hand_over(getpgrp());
        job.modes = tcgetattr(stdin()).ok();
        if let Some(modes) = self
            .modes
            .as_ref()
            .filter(|_| !self.has(Fault::ForgetsModes))
        {
            _ = tcsetattr(stdin(), SetArg::TCSADRAIN, modes);
        }
        self.jobs.extend((!job.members.is_empty()).then_some(job));
    }

    pub fn resume(&mut self, in_front: bool) {
        let Some(job) = self.jobs.pop() else {
            return eprintln!("toysh: no job");
        };
        let wake = || {
            _ = if self.has(Fault::ContinuesLeaderOnly) {
                kill(job.group, SIGCONT)
            } else {
                killpg(job.group, SIGCONT)
            }
        };
        if self.has(Fault::ContinuesFirst) {
            wake();
        }
        if in_front {
            self.hand_over(job.group);
            job.modes
                .iter()
                .for_each(|modes| _ = tcsetattr(stdin(), SetArg::TCSADRAIN, modes));
        }
        wake();
        if in_front {
            self.wait(job)
        } else {
            self.jobs.push(job)
        }
    }

    /// Reaps the background jobs that have ended.
    pub fn collect(&mut self) {
        if !self.has(Fault::LeavesZombies) {
            let lives = |member: &Pid| {
                waitpid(*member, Some(WaitPidFlag::WNOHANG)) == Ok(WaitStatus::StillAlive)
            };
            self.jobs
                .iter_mut()
                .for_each(|job| job.members.retain(lives));
            self.jobs.retain(|job| !job.members.is_empty());
        }
    }
}
