//! Who waits for whom, from an inspection.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::{Cure, Resumption};
use crate::{
    event::{
        Device, Pid, Text, Who,
        inspection::{Channel, Endpoint, Inspected, Inspection, Wait},
    },
    model::{Model, State},
};

const MOST_LINKS: usize = 12;

/// What keeps a process from going on.
pub enum Obstacle<'a> {
    Zombie,
    Frozen(&'a Text),
    Debugger(Pid),
    /// With the terminal call that it was in, if any.
    Stopped(Option<&'a Wait>),
    Children {
        wait: &'a Wait,
        children: Vec<Who>,
    },
    /// A pipe or a socket pair.
    Stream {
        wait: &'a Wait,
        end: Endpoint,
        holders: Vec<Holder>,
    },
    TerminalInput {
        device: Device,
    },
    TerminalOutput {
        device: Device,
    },
    /// The call is all that is known.
    Call(&'a Wait),
    Busy,
    Unknown,
}

#[derive(Clone, Copy)]
pub struct Holder {
    pub who: Who,
    pub descriptor: u32,
    /// A process that has ended left it behind.
    pub left_over: bool,
}

pub struct Link<'a> {
    pub inspected: &'a Inspected,
    pub obstacles: Vec<Obstacle<'a>>,
}

/// The waits that follow from one process, nearest first.
pub struct Chain<'a> {
    pub inspection: &'a Inspection,
    pub links: Vec<Link<'a>>,
    /// Those among them that only each other could wake.
    pub deadlock: Vec<Who>,
    pub is_cut_short: bool,
}

impl Obstacle<'_> {
    /// The processes that could end the wait.
    fn wakers(&self) -> Vec<Pid> {
        match self {
            Self::Debugger(pid) => vec![*pid],
            Self::Children { children, .. } => children.iter().map(|who| who.pid).collect(),
            Self::Stream { holders, .. } => holders.iter().map(|holder| holder.who.pid).collect(),
            _ => Vec::new(),
        }
    }
}

impl Link<'_> {
    fn wakers(&self) -> impl Iterator<Item = Pid> {
        self.obstacles.iter().flat_map(Obstacle::wakers)
    }

    /// Whether nothing but its wakers could wake it.
    fn is_closed(&self) -> bool {
        let inspected = self.inspected;
        let is_open = inspected.busy
            || inspected.partial
            || inspected.waits.iter().any(|wait| wait.open_ended);
        let is_on_process = |obstacle: &Obstacle<'_>| {
            matches!(
                obstacle,
                Obstacle::Children { .. } | Obstacle::Stream { .. }
            ) && !obstacle.wakers().is_empty()
        };
        let is_on_terminal = inspected
            .awaited()
            .any(|end| end.channel.stream().is_none());
        !is_open && !is_on_terminal && self.obstacles.iter().all(is_on_process)
    }
}

fn deadlock(links: &[Link<'_>]) -> Vec<Who> {
    let mut stuck: Vec<_> = links.iter().filter(|link| link.is_closed()).collect();
    // First drop those that somebody else could wake, and then those that only queue behind the
    // cycle.
    let rounds: [fn(&Link<'_>, &[&Link<'_>]) -> bool; 2] = [
        |link, stuck| {
            link.wakers()
                .all(|pid| stuck.iter().any(|other| other.inspected.process.pid == pid))
        },
        |link, stuck| {
            stuck
                .iter()
                .any(|other| other.wakers().any(|pid| pid == link.inspected.process.pid))
        },
    ];
    for stays in rounds {
        while let Some(index) = stuck.iter().position(|link| !stays(link, &stuck)) {
            stuck.remove(index);
        }
    }
    stuck.iter().map(|link| link.inspected.process).collect()
}

pub fn chain<'a>(model: &Model, inspection: &'a Inspection, from: Pid) -> Chain<'a> {
    let mut links: Vec<Link<'_>> = Vec::new();
    let mut queue = VecDeque::from([from]);
    let mut seen = FxHashSet::from_iter([from]);
    while links.len() < MOST_LINKS
        && let Some(pid) = queue.pop_front()
    {
        let Some(inspected) = inspection.inspected(pid) else {
            continue;
        };
        let link = Link {
            inspected,
            obstacles: obstacles(model, inspection, inspected),
        };
        queue.extend(link.wakers().filter(|pid| seen.insert(*pid)));
        links.push(link);
    }
    Chain {
        inspection,
        deadlock: deadlock(&links),
        links,
        is_cut_short: !queue.is_empty(),
    }
}

fn obstacles<'a>(
    model: &Model,
    inspection: &Inspection,
    inspected: &'a Inspected,
) -> Vec<Obstacle<'a>> {
    let state = model.find(inspected.process).map(|process| process.state);
    if let Some(obstacle) = standstill(inspected, state) {
        return vec![obstacle];
    }
    let mut obstacles = Vec::new();
    for wait in &inspected.waits {
        obstacles.extend(awaited_children(model, inspected, wait));
        obstacles.extend(
            wait.ends
                .iter()
                .filter_map(|end| obstacle(model, inspection, inspected, wait, *end)),
        );
    }
    if inspected.busy {
        obstacles.insert(0, Obstacle::Busy);
    }
    if obstacles.is_empty() {
        // Threads that wait for each other say least.
        let telling = inspected
            .waits
            .iter()
            .min_by_key(|wait| wait.is_in("futex"));
        obstacles.push(telling.map_or(Obstacle::Unknown, Obstacle::Call));
    }
    obstacles
}

fn awaited_children<'a>(
    model: &Model,
    inspected: &Inspected,
    wait: &'a Wait,
) -> Option<Obstacle<'a>> {
    let children = match wait.child? {
        Pid(0) => model.children(inspected.process.pid),
        pid => model.process(pid).into_iter().collect(),
    };
    let children: Vec<_> = children
        .iter()
        .filter(|child| child.is_alive())
        .map(|child| child.who)
        .collect();
    (!children.is_empty()).then_some(Obstacle::Children { wait, children })
}

fn obstacle<'a>(
    model: &Model,
    inspection: &Inspection,
    waiter: &Inspected,
    wait: &'a Wait,
    end: Endpoint,
) -> Option<Obstacle<'a>> {
    match end.channel {
        Channel::Terminal(device) if end.write => {
            return Some(Obstacle::TerminalOutput { device });
        }
        Channel::Terminal(device) => return Some(Obstacle::TerminalInput { device }),
        Channel::Master(_) => return None,
        Channel::Pipe(_) | Channel::Socket(_) => {}
    }
    let holder = |(inspected, held): (&Inspected, Endpoint)| Holder {
        who: inspected.process,
        descriptor: held.descriptor,
        left_over: end.read
            && super::leftovers::is_left_over(model, inspected.process, waiter.process, end),
    };
    let holders: Vec<_> = inspection.holders(&end).into_iter().map(holder).collect();
    // An event loop keeps a pipe to wake itself with.
    let is_loop = wait.open_ended || wait.ends.len() > 1 || waiter.waits.len() > 1;
    if is_loop && !holders.is_empty() && holders.iter().all(|holder| holder.who == waiter.process) {
        return None;
    }
    Some(Obstacle::Stream { wait, end, holders })
}

/// What holds a whole process, whatever its threads were doing.
fn standstill(inspected: &Inspected, state: Option<State>) -> Option<Obstacle<'_>> {
    if state == Some(State::Zombie) {
        return Some(Obstacle::Zombie);
    }
    if let Some(cgroup) = &inspected.frozen {
        return Some(Obstacle::Frozen(cgroup));
    }
    if let Some(debugger) = inspected.debugger {
        return Some(Obstacle::Debugger(debugger));
    }
    let is_on_terminal = |wait: &&Wait| {
        matches!(
            wait.ends[..],
            [Endpoint {
                channel: Channel::Terminal(_),
                ..
            }]
        ) && !wait.open_ended
    };
    (state == Some(State::Stopped))
        .then(|| Obstacle::Stopped(inspected.waits.iter().find(is_on_terminal)))
}

impl Chain<'_> {
    fn stream_cure(&self, waiter: Who, end: Endpoint, holders: &[Holder]) -> Option<Cure> {
        let other = holders.iter().find(|holder| holder.who != waiter);
        if self.deadlock.contains(&waiter) {
            return Some(match other {
                Some(reader) if end.write => Cure::ReadBeforeWaiting(reader.who, end),
                Some(writer) => Cure::CloseBeforeWaiting(writer.who, end),
                None => Cure::CloseUnusedEnd(waiter, end),
            });
        }
        let holder = other.filter(|_| holders.iter().all(|holder| holder.left_over))?;
        Some(Cure::Release {
            holder: holder.who,
            descriptor: holder.descriptor,
        })
    }

    /// The cure for the nearest link that looks wrong. `None` if all of it may be ordinary.
    pub fn cure(&self, model: &Model) -> Option<Cure> {
        self.links
            .iter()
            .find_map(|link| self.link_cure(model, link))
    }

    pub fn link_cure(&self, model: &Model, link: &Link<'_>) -> Option<Cure> {
        let who = link.inspected.process;
        link.obstacles.iter().find_map(|obstacle| match *obstacle {
            Obstacle::Frozen(cgroup) => Some(Cure::Thaw(cgroup.clone())),
            Obstacle::Debugger(debugger) => Some(Cure::ReleaseFromDebugger {
                debugger,
                target: who,
            }),
            Obstacle::Stopped(call) => Some(Cure::Continue(Resumption::of(
                model,
                model.find(who)?,
                call.is_some(),
            ))),
            Obstacle::Stream {
                end, ref holders, ..
            } => self.stream_cure(who, end, holders),
            Obstacle::TerminalOutput { device } => {
                super::terminal::jam(self.inspection, device).map(Cure::Unjam)
            }
            _ => None,
        })
    }
}
