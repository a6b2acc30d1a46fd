use super::{Context, Draft, Rule, Seen, Wait, words};
use crate::{
    model::{Change, MODE_CHANGES, ModeChange},
    trace::Modes,
};

pub const RULE: Rule = Rule {
    kind: "modes-not-restored",
    summary: "A job left the terminal without echo or line editing",
    symptoms: &[
        "typing shows nothing, Ctrl-C does nothing, or output forms a staircase, until `reset`",
    ],
    rule: "A job turned off echo, line mode, signal keys or output processing, which it had \
           found on, and ended. The next change of modes did not turn them on again, or none \
           came within a second. The culprit is the process that turned them off. `stty` exists \
           to do this, and is exempt.",
    example: "python3 -c 'import tty; tty.setraw(0)'",
    cures: &[
        "Save the modes with `tcgetattr`, and restore them on every way out, signals and errors \
         included.",
        "Have the parent save and restore them around a child that it may kill.",
        "To mend the terminal now, type `stty sane`.",
    ],
    observe,
};

fn turned_off(change: &ModeChange, lost: &[&str]) -> bool {
    change.before.is_some_and(|before| {
        before
            .lost_in(change.after)
            .iter()
            .any(|switch| lost.contains(switch))
    })
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Change(&Change::ModesLeft {
        pgid,
        sid,
        device,
        found,
    }) = seen
    else {
        return;
    };
    let (model, ended) = (context.model, context.model.now());
    let lost_by = move |modes: Modes| found.lost_in(modes);
    let Some(lost) = model
        .mode_changes(device)
        .next_back()
        .map(|latest| lost_by(latest.after))
    else {
        return;
    };
    let Some(&change) = model
        .mode_changes(device)
        .rfind(|change| turned_off(change, &lost))
    else {
        return;
    };
    if change.pgid != pgid || change.act.by.comm.bytes() == b"stty" {
        return;
    }
    let ending = model
        .find(change.act.by)
        .map_or("ended".into(), words::ending);
    context.after(Wait::Grace, move |context| {
        let model = context.model;
        let later: Vec<_> = model
            .mode_changes(device)
            .filter(|next| next.act.at > ended)
            .collect();
        let still: Vec<_> = later.first().map_or(lost.clone(), |next| {
            lost_by(next.after)
                .into_iter()
                .filter(|switch| lost.contains(switch))
                .collect()
        });
        // A line editor turns some off for its prompt, so look at what it gives the next command.
        let restored = later.iter().any(|next| {
            lost_by(next.after)
                .iter()
                .all(|switch| !lost.contains(switch))
        });
        let in_use = model
            .session(sid)
            .is_some_and(|session| session.tty == Some(device.tty));
        if still.is_empty() || restored || !in_use || later.len() == MODE_CHANGES {
            return;
        }
        let who = change.act.by;
        context.report(
            Draft::placed(ended, pgid, sid, Some(device.tty))
                .culprit(who)
                .evidence([change.act.at])
                .say(format!(
                    "{who} turned off the terminal's {} and {ending}.",
                    words::list(still)
                ))
                .say(
                    "Its job ended without turning them on again, and nothing has done so since."
                        .to_owned(),
                )
                .hint(format!(
                    "have {} restore the modes that it saved, also after an error or a signal. \
                     `stty sane` mends the terminal now.",
                    who.comm
                )),
        );
    });
}
