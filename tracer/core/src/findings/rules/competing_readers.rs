use crate::{
    event::{Body, Pid, ReadAnomaly, Stamp, Who},
    findings::{Context, Diagnosis, Draft, Rule},
    model::{Model, Process, State},
    words,
};

pub const RULE: Rule = Rule {
    kind: "competing-readers",
    causes: &[],
    summary: "Two processes read the same terminal, and each misses keys",
    symptoms: &["an editor or a prompt gets only some of the keys"],
    rule: "Each key goes to only one reader. Two running processes in the foreground got the input \
           in turn. The culprit is the older one, which is often the parent. The subject is the \
           younger one.",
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
    fn draft(&self, model: &Model) -> Draft {
        let (who, other) = (self.intruder.who, self.other);
        let hint = if self.is_ancestor {
            format!(
                "have {} stop reading the terminal while {} runs.",
                words::program(model, who),
                words::program(model, other)
            )
        } else {
            format!(
                "give {} another stdin (`</dev/null`). If it needs the keys, redirect the other \
                 program instead.",
                words::program(model, who)
            )
        };
        Draft::about(self.at, &self.intruder)
            .culprit(who)
            .subjects([other])
            .say(format!(
                "{who} and {other} both read the terminal. Each gets only some of the keys."
            ))
            .hint(hint)
    }
}
