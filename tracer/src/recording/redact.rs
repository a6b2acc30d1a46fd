//! Takes out of a recording what is private, and leaves what findings rest on.

use super::reader::Item;
use crate::event::{
    Body, Filter, Header, Mark, Text, command, omission::Omission, privacy::Redact,
};

#[derive(Default)]
pub struct Redactor {
    /// The host of the present run.
    host: Text,
    hosts: Vec<Text>,
    boots: Vec<Text>,
}

/// Only whether two runs share a name is kept.
fn alias(known: &mut Vec<Text>, name: &Text, noun: &str) -> Text {
    let index = known
        .iter()
        .position(|earlier| earlier == name)
        .unwrap_or(known.len());
    if index == known.len() {
        known.push(name.clone());
    }
    Text::new(format!("{noun}-{}", index + 1))
}

/// Leaves only what names the program: its interpreter and its script, or what makes it a helper.
pub fn drop_arguments(body: &mut Body) {
    let (args, truncated) = match body {
        Body::Found(found) => (&mut found.args, &mut found.truncated),
        Body::Exec(exec) => (&mut exec.args, &mut exec.truncated),
        _ => return,
    };
    let name = |word: &Text| Text::new(word.file_name());
    let second = match command::script(args) {
        Some(script) => Some(name(script)),
        None => {
            (command::is_helper(args) && !command::is_helper(&args[..1])).then(|| Text::new("-c"))
        }
    };
    *args = args.first().map(name).into_iter().chain(second).collect();
    *truncated = false;
}

/// The path of a piece can have a user's name in it, and a cause can quote the damaged line.
pub fn omission(omission: &mut Omission) {
    if let Omission::DamagedPiece(_, cause)
    | Omission::UnreadablePiece(_, cause)
    | Omission::UnknownName(_, cause) = omission
    {
        *cause = "[redacted]".into();
    }
    if let Some(piece) = omission.place_mut().and_then(|place| place.piece.as_mut()) {
        *piece = "A piece".into();
    }
}

impl Redactor {
    fn header(&mut self, header: &mut Header) {
        // Every field is named, so that a new one does not compile until it is classed.
        let Header {
            host,
            boot_id,
            filters:
                Filter {
                    unit,
                    container,
                    pid: _,
                    sid: _,
                    tty: _,
                    uid: _,
                },
            format: _,
            tracer: _,
            kernel: _,
            boot_time: _,
            started: _,
            hooks: _,
            observes: _,
            nested: _,
            partial: _,
            mount: _,
            period: _,
            command: _,
            incomplete: _,
            after_failure: _,
        } = header;
        self.host = host.clone();
        *host = alias(&mut self.hosts, host, "host");
        *boot_id = alias(&mut self.boots, boot_id, "boot");
        (*unit, *container) = (None, None);
    }

    pub fn redact(&mut self, item: &mut Item) {
        match item {
            Item::Header(header) => self.header(header),
            // It keeps its number, or it would count as lost.
            Item::Event(event) if matches!(event.body, Body::User(_)) => {
                event.body = Body::Tick(Mark {});
            }
            Item::Event(event) => event.body.redact(&self.host),
        }
    }
}
