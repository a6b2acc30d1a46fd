use crate::{
    event::{Stamp, Who},
    findings::{Context, Diagnosis, Draft, Rule, Topic},
    limits::PATIENCE,
    model::{Change, Model, Process, State},
    words,
};

pub const RULE: Rule = Rule {
    kind: "zombies-unreaped",
    causes: &[],
    summary: "Zombies pile up under a parent that does not wait",
    symptoms: &[
        "`<defunct>` processes pile up",
        "\"fork: Resource temporarily unavailable\" in a container",
    ],
    rule: "A process that has ended is a zombie until its parent collects its status with `wait`. \
           A zombie still uses a pid. Here one running parent had five or more zombies for two \
           seconds. The culprit is the parent, and the subjects are the zombies. The finding is a \
           warning if the parent adopted five or more of them, as pid 1 of a container does. \
           Otherwise it is `info`, because the parent may wait later.",
    example: "perl -e 'fork or exit for 1 .. 5; sleep 5'",
    cures: &[
        "Have the parent wait for each child, or for any child when SIGCHLD comes.",
        "In a container, run a small init as pid 1 (`docker run --init`, tini).",
    ],
    on_event: None,
    on_change: Some(on_change),
};

const PILE: usize = 5;

struct Pile {
    at: Stamp,
    parent: Process,
    zombies: Vec<Who>,
    /// How many of them were not its own children.
    adopted: usize,
}

fn on_change(context: &mut Context<'_>, change: &Change) {
    let Change::Ended { who, .. } = *change else {
        return;
    };
    let model = context.model;
    let Some(ended) = model.find(who) else { return };
    // The reaper gets the zombies that it had not waited for.
    for pid in [ended.ppid].into_iter().chain(ended.reaper()) {
        if model.zombie_count(pid) >= PILE
            && let Some(parent) = model.process(pid)
            && context.claim(Topic::Process(pid), PATIENCE)
        {
            let (at, parent) = (model.now(), parent.who);
            context.unless_resolved(PATIENCE, move |model| check(model, at, parent));
        }
    }
}

fn check(model: &Model, at: Stamp, parent: Who) -> Option<Pile> {
    let parent = model
        .alive(parent)
        .filter(|parent| parent.state == State::Running)?;
    let mut zombies = model.children(parent.who.pid);
    zombies.retain(|child| !child.is_alive());
    let is_old = |zombie: &&&Process| zombie.end.as_ref().is_none_or(|end| end.at <= at);
    if zombies.iter().filter(is_old).count() < PILE {
        return None;
    }
    let was_adopted =
        |zombie: &&&Process| zombie.creator.is_some_and(|creator| creator != parent.who);
    let adopted = zombies.iter().filter(was_adopted).count();
    Some(Pile {
        at,
        parent: parent.clone(),
        zombies: words::whos(zombies),
        adopted,
    })
}

impl Diagnosis for Pile {
    fn draft(&self, model: &Model) -> Draft {
        let who = self.parent.who;
        let draft = Draft::about(self.at, &self.parent)
            .info_if(self.adopted < PILE)
            .once_per_culprit(true)
            .culprit(who)
            .subjects(self.zombies.iter().copied())
            .say(format!(
                "{who} has {} zombies: {}. They have ended, but their parent has not waited for \
                 them.",
                self.zombies.len(),
                words::list(&self.zombies)
            ));
        if self.adopted > 0 && Model::is_init(who) {
            return draft
                .say(format!(
                    "The parent is pid 1, and adopted {} of them as orphans.",
                    self.adopted
                ))
                .hint(format!(
                    "run a small init as pid 1 (`docker run --init`, tini), or have {} wait for \
                     any child.",
                    words::program(model, who)
                ));
        }
        draft.hint(format!(
            "have {} wait for its children: call waitpid(-1, …, WNOHANG) in a loop when SIGCHLD \
             comes.",
            words::program(model, who)
        ))
    }
}
