//! Chooses the end of a walk that is worth telling, and concludes.

use rustc_hash::FxHashSet;

use super::{Clue, Graph, Node, Reason, Verdict, WaitState, clues, cures, walk::Walk};
use crate::{
    event::{Pid, Who, inspection::WakerKind},
    explain::{Cure, Holdup},
};

/// One process on the way, with the wait that leads on. A leftover at the end has none.
#[derive(Clone, Copy)]
pub struct Step<'g> {
    pub node: &'g Node<'g>,
    pub reason: Option<&'g Reason<'g>>,
}

#[derive(Clone, Copy)]
pub(super) struct End<'g> {
    pub step: Step<'g>,
    pub state: WaitState,
    /// It lies behind a lock or a connection that leaves the tree, so it is no part of the verdict.
    pub is_outside: bool,
}

pub struct Chain<'g> {
    pub verdict: Verdict,
    /// From the process that was asked about to the end that is most worth telling.
    pub path: Vec<Step<'g>>,
    /// The state of that end. Where it needs a cure, it may differ from the verdict.
    pub told: Verdict,
    /// The states of the other processes at which a wait ends, and how many there are in each.
    pub others: Vec<(WaitState, usize)>,
    pub cure: Option<Cure>,
    /// Set only where no cure is known.
    pub holdup: Option<Holdup>,
    pub clues: Vec<Clue>,
    /// A timer of the process that wants input, or of who could give it, may end the stall.
    pub may_pass: bool,
}

impl Chain<'_> {
    /// The parent that has probably lost a worker, if nothing else explains the wait.
    pub fn pool(&self) -> Option<Who> {
        self.clues.iter().find_map(|clue| match clue {
            Clue::ReplacedWorker { parent, .. } if self.told.state == WaitState::Unknown => {
                Some(*parent)
            }
            _ => None,
        })
    }
}

impl<'g> Graph<'g> {
    /// `None` if the process was not inspected.
    pub fn chain(&'g self, root: Pid) -> Option<Chain<'g>> {
        let walk = Walk::start_at(self, root)?;
        let best = walk
            .ends
            .iter()
            .filter(|end| !end.is_outside)
            .min_by_key(|end| end.state)?;
        // An end that needs a cure is told also where another end has hope.
        let troubled = walk.ends.iter().filter(|end| {
            !end.is_outside || matches!(end.state, WaitState::Deadlocked | WaitState::Stopped)
        });
        let with_cure = |end: &End<'g>| {
            let mut path = walk.path_to(end.step);
            walk.extend(&mut path, end.state);
            (*end, cures::choose(self, &path, end), path)
        };
        let may_need_cure =
            |end: &&End<'_>| end.state.is_stall() || end.state == WaitState::Blocked;
        let unread = (best.state == WaitState::Unknown)
            .then(|| walk.unread_output())
            .flatten();
        let trouble = troubled
            .chain(&unread)
            .filter(may_need_cure)
            .map(with_cure)
            .filter(|(_, cure, _)| cure.is_some());
        let (told, cure, path) = trouble
            .min_by_key(|(end, ..)| (!end.state.is_stall(), end.state))
            .unwrap_or_else(|| with_cure(best));
        let mut others = std::collections::BTreeMap::<_, FxHashSet<_>>::new();
        for end in walk.ends.iter().filter(|end| !end.is_outside) {
            let who = end.step.node.who();
            if !path.iter().any(|step| step.node.who() == who)
                && !others.values().any(|all| all.contains(&who.pid))
            {
                others.entry(end.state).or_default().insert(who.pid);
            }
        }
        let has_timer = |pid: &Pid| {
            self.node(*pid)
                .is_some_and(|node| node.has(WakerKind::Timer))
        };
        let wanting = walk
            .ends
            .iter()
            .filter(|end| end.state == WaitState::WantsInput && !end.is_outside);
        let mut parties = wanting.flat_map(|end| {
            end.step
                .reason
                .into_iter()
                .flat_map(|reason| reason.waker.actors())
                .filter(|pid| walk.is_in_tree(*pid))
                .chain([end.step.node.who().pid])
        });
        let may_pass = parties.any(|pid| has_timer(&pid));
        let clues = clues::find(self, &path, told.state);
        Some(Chain {
            verdict: walk.verdict(best),
            told: walk.verdict(&told),
            others: others
                .into_iter()
                .map(|(state, all)| (state, all.len()))
                .collect(),
            may_pass,
            holdup: cures::holdup(self, &path, &told, &clues)
                .filter(|_| matches!(cure, None | Some(Cure::LookAtStacks(_)))),
            clues,
            cure,
            path,
        })
    }
}
