use crate::{
    event::{Body, Errno, Request, Stamp, Tty, View},
    findings::{Context, Diagnosis, Draft, Rule},
    model::Model,
};

pub const RULE: Rule = Rule {
    kind: "input-injection",
    causes: &["allowed", "refused"],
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
    on_event: Some(on_event),
    on_change: None,
};

struct Injection {
    at: Stamp,
    caller: View,
    tty: Tty,
    error: Option<Errno>,
}

fn on_event(context: &mut Context<'_>, body: &Body) {
    if let Body::Ioctl(call) = body
        && call.request == Request::TIOCSTI
    {
        let at = context.model.now();
        context.report(Some(Injection {
            at,
            caller: call.process,
            tty: call.tty,
            error: call.error,
        }));
    }
}

impl Diagnosis for Injection {
    fn draft(&self, _: &Model) -> Draft {
        let who = self.caller.who();
        let deed = format!(
            "put input into {} as if it had been typed (TIOCSTI)",
            self.tty
        );
        let draft = Draft::new(self.at, &self.caller)
            .tty(Some(self.tty))
            .culprit(who);
        let draft = match self.error {
            None => draft.cause("allowed").say(format!(
                "{who} {deed}. It worked: whoever reads next will get it."
            )),
            Some(error) => draft.cause("refused").say(format!(
                "{who} tried to {deed}. The kernel refused with {error}."
            )),
        };
        draft.hint(format!(
            "have {} write to a pty's master instead. If you do not trust it, run it on a pty \
             of its own, or set dev.tty.legacy_tiocsti=0.",
            who.comm
        ))
    }
}
