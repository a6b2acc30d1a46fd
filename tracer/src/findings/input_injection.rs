use super::{Context, Draft, Rule, Seen};
use crate::trace::{Body, Request, event::Ioctl};

pub const RULE: Rule = Rule {
    kind: "input-injection",
    summary: "A process tried to fake keystrokes with TIOCSTI",
    symptoms: &["text appears at the prompt that nobody typed"],
    rule: "`TIOCSTI` puts a byte in a terminal's input as if it had been typed, so whoever \
           reads next, often a shell with more rights, acts on it. The message says whether the \
           kernel allowed it; the byte is never read. The culprit is the caller.",
    example: "perl -e 'ioctl STDIN, 0x5412, my $byte = \" \"'",
    cures: &[
        "Run untrusted commands on a pty of their own (`su --pty`, sudo's `use_pty`).",
        "From Linux 6.2, `sysctl dev.tty.legacy_tiocsti=0` forbids it to all but root.",
    ],
    observe,
};

fn observe(context: &mut Context<'_>, seen: Seen<'_>) {
    let Seen::Event(Body::Ioctl(
        call @ Ioctl {
            request: Request::TIOCSTI,
            ..
        },
    )) = seen
    else {
        return;
    };
    let (who, tty) = (call.process.who(), call.tty);
    let (cause, message) = match call.error {
        None => (
            "allowed",
            format!(
                "{who} put input into {tty} as if it had been typed (TIOCSTI). It worked: \
                 whoever reads next will get it."
            ),
        ),
        Some(error) => (
            "refused",
            format!(
                "{who} tried to put input into {tty} as if it had been typed (TIOCSTI). The \
                 kernel refused with {error}."
            ),
        ),
    };
    context.report(
        Draft::new(context.model.now(), &call.process)
            .tty(Some(tty))
            .cause(cause)
            .culprit(who)
            .say(message)
            .hint(format!(
                "if you do not trust {}, run it on a pty of its own, or set \
                 dev.tty.legacy_tiocsti=0. If it is yours, have it write to a pty's master \
                 instead.",
                who.comm
            )),
    );
}
