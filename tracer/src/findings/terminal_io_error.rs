use super::{Context, Draft, Rule, Seen, words};
use crate::trace::{
    Body, Errno, Request, View,
    event::{Handling, Origin},
};

pub const RULE: Rule = Rule {
    kind: "terminal-io-error",
    summary: "A background call on the terminal failed instead of stopping",
    symptoms: &["\"read error: Input/output error\", \"setRawMode EIO\""],
    rule: "A background job that touches the terminal is normally stopped until it gets the \
           foreground. The call fails instead if the group is orphaned, since nobody would \
           continue it (`orphaned`), or if the reader ignores or blocks SIGTTIN \
           (`ttin-ignored`). The error is EIO, or ENOTTY from `tcsetpgrp`. The caller is both \
           culprit and subject. EIO from a terminal that has been closed is no finding.",
    example: "(trap '' TTIN; cat) &",
    cures: &[
        "Keep the parent alive, waiting, for as long as the child uses the terminal.",
        "Restore SIGTTIN to its default between `fork` and `exec`: an ignored signal is inherited.",
        "Give the program another stdin.",
    ],
    observe,
};

/// A call that job control made fail.
pub struct Refusal<'a> {
    pub caller: &'a View,
    action: String,
    error: Errno,
    /// How it keeps SIGTTIN away; `None` if the cause is an orphaned group.
    shield: Option<&'static str>,
}

pub fn refusal(body: &Body) -> Option<Refusal<'_>> {
    let (caller, origin, request, error, shield) = match body {
        Body::IoError(call) if !call.closed => {
            let shield = if call.handling == Handling::Ignored {
                Some("ignores")
            } else {
                call.blocked.then_some("blocks")
            };
            // With SIGTTOU kept away a write goes through, so its failure has some other cause.
            let explained = if shield.is_some() {
                !call.write
            } else {
                call.orphaned != Some(false)
            };
            let origin = if call.write {
                Origin::BackgroundWrite
            } else {
                Origin::BackgroundRead
            };
            explained.then_some((&call.process, origin, None, Errno::EIO, shield))?
        }
        Body::Ioctl(call)
            if call.controlling
                && !call.closed
                && call.handling != Handling::Ignored
                && !call.blocked =>
        {
            let expected = if call.request == Request::TIOCSPGRP {
                Errno::ENOTTY
            } else {
                Errno::EIO
            };
            let explained = call.error == Some(expected)
                && call.orphaned != Some(false)
                && call.process.in_background();
            explained.then_some((
                &call.process,
                Origin::BackgroundIoctl,
                Some(call.request),
                expected,
                None,
            ))?
        }
        _ => return None,
    };
    Some(Refusal {
        caller,
        action: words::access(origin, request),
        error,
        shield,
    })
}

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Event(body) = seen else { return };
    let Some(Refusal {
        caller,
        action,
        error,
        shield,
    }) = refusal(body)
    else {
        return;
    };
    let (model, who) = (context.model, caller.who());
    let owner = caller
        .foreground
        .filter(|_| caller.in_background())
        .map(|owner| format!("The terminal belonged to {}.", words::group(model, owner)));
    let draft = Draft::new(model.now(), caller)
        .culprit(who)
        .subjects([who])
        .explained_by(model.now());
    let draft = draft.say(format!(
        "{who} {action} while in the background, and the call failed with {error}."
    ));
    let cut = model.group(caller.pgid).and_then(|group| group.cut);
    let draft = match shield {
        Some(shield) => draft
            .cause("ttin-ignored")
            .say(format!(
                "It {shield} SIGTTIN, so the kernel could not stop it to wait for the foreground."
            ))
            .hint(format!(
                "run {} in the foreground or give it another stdin; if it inherited the ignored \
                 SIGTTIN, have its parent restore the default before exec.",
                who.comm
            )),
        None => draft
            .cause("orphaned")
            .evidence(cut.and_then(|cut| cut.act()).map(|act| act.at))
            .say(format!(
                "Its group {} is orphaned{}: no shell would continue it, so the kernel does not \
                 stop it.",
                caller.pgid,
                cut.map_or_else(String::new, |cut| format!(", since {}", words::cut(cut)))
            ))
            .hint(format!(
                "keep the parent of {} waiting for as long as it uses the terminal, or give it \
                 another stdin.",
                who.comm
            )),
    };
    context.report(draft.say(owner));
}
