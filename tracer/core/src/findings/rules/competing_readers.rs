use crate::{
    event::{Body, Pid, ReadAnomaly, Stamp, Who},
    findings::{Context, Diagnosis, Draft, Rule},
    model::{Model, Process, State},
};

pub const RULE: Rule = Rule {
    kind: "competing-readers",
    causes: &[],
    summary: "Two processes take the terminal's keys in turn",
    symptoms: &["an editor or a prompt gets only every other key"],
    rule: "Each key goes to only one reader. Two live processes of the foreground have been \
           getting the input in turn. The culprit is the one that should have paused: the \
           other's ancestor, or else the older. The subject is the other.",
    example: "python3 -c 'import fcntl, os, time, tty; tty.setcbreak(0); child = os.fork(); \
              [(time.sleep(0.1), fcntl.ioctl(0, 0x5412, b\"x\"), os.read(0, 1)) for _ in \
              range(20)]'",
    cures: &[
        "Have the parent stop reading while its child has the terminal.",
        "Or give one of the two another stdin (`ssh -n`, `ffmpeg -nostdin`, `</dev/null`).",
    ],
    on_event: Some(on_event),
    on_change: None,
};

struct Contest {
    at: Stamp,
    intruder: Process,
    other: Who,
    is_ancestor: bool,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::Read(read) = body
        && read.outcome == ReadAnomaly::Shared
    {
        context.report(check(context.model, read.process.pid, read.other));
    }
}

fn check(model: &Model, one: Pid, other: Option<Pid>) -> Option<Contest> {
    let mut pair = [model.process(one)?, model.process(other?)?];
    // A shell and its job take turns too, but never have the foreground together.
    if !pair
        .iter()
        .all(|reader| reader.state == State::Running && model.in_foreground(reader))
    {
        return None;
    }
    pair.sort_by_key(|reader| (reader.born, reader.who.start, reader.who.pid));
    let [older, younger] = pair;
    Some(Contest {
        at: model.now(),
        intruder: older.clone(),
        other: younger.who,
        is_ancestor: model.descends_from(younger, older.who),
    })
}

impl Diagnosis for Contest {
    fn draft(&self, _: &Model) -> Draft {
        let (who, other) = (self.intruder.who, self.other);
        let hint = if self.is_ancestor {
            format!(
                "have {} stop reading the terminal while {} runs.",
                who.comm, other.comm
            )
        } else {
            format!(
                "give {} another stdin (</dev/null), unless it is the one that needs the keys.",
                who.comm
            )
        };
        Draft::about(self.at, &self.intruder)
            .culprit(who)
            .subjects([other])
            .say(format!(
                "{who} and {other} are both reading the terminal, and each gets only some of \
                 the keys."
            ))
            .hint(hint)
    }
}
