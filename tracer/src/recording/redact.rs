//! Takes out of a recording what is private, and leaves what findings rest on.

use std::sync::Arc;

use super::reader::Item;
use crate::trace::{
    Body, Cgroup, Header, Text,
    event::{Exit, Mark},
    omission::Omission,
};

#[derive(Default)]
pub struct Redactor {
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

/// The bare name of its unit. An instance can be a user's name, and so can the rest of a path.
fn cgroup(path: &Cgroup) -> Option<Cgroup> {
    if path.container().is_some() {
        return None;
    }
    let unit = path.unit()?.to_string();
    let (stem, kind) = unit.rsplit_once('.')?;
    let template = stem.split_inclusive('@').next()?;
    Some(Cgroup(Text::new(format!("/{template}.{kind}"))))
}

fn path(path: &mut Option<Text>) {
    *path = path
        .take()
        .map(|path| cgroup(&Cgroup(path)).map_or_else(|| Text::new("[redacted]"), |unit| unit.0));
}

pub fn drop_arguments(body: &mut Body) {
    let (args, truncated) = match body {
        Body::Found(found) => (&mut found.args, &mut found.truncated),
        Body::Exec(exec) => (&mut exec.args, &mut exec.truncated),
        _ => return,
    };
    args.clear();
    *truncated = false;
}

fn body(body: &mut Body) {
    drop_arguments(body);
    match body {
        // It keeps its number, or it would count as lost.
        Body::User(_) => *body = Body::Tick(Mark {}),
        Body::Found(found) => found.cgroup = found.cgroup.as_ref().and_then(cgroup),
        Body::Moved(moved) => moved.cgroup = moved.cgroup.as_ref().and_then(cgroup),
        Body::Exit(Exit {
            oom: Some(shortage),
            ..
        }) => {
            path(&mut shortage.cgroup);
            path(&mut shortage.limited);
        }
        Body::Inspection(inspection) => Arc::make_mut(inspection)
            .processes
            .iter_mut()
            .for_each(|sighting| path(&mut sighting.frozen)),
        _ => {}
    }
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
        header.host = alias(&mut self.hosts, &header.host, "host");
        header.boot_id = alias(&mut self.boots, &header.boot_id, "boot");
        header.filters.unit = None;
        header.filters.container = None;
    }

    pub fn redact(&mut self, item: &mut Item) {
        match item {
            Item::Header(header) => self.header(header),
            Item::Event(event) => body(&mut event.body),
        }
    }
}

#[test]
fn a_unit_loses_its_instance_and_its_place() {
    let redacted = |path| cgroup(&Cgroup(Text::new(path))).map(|cgroup| cgroup.0.to_string());
    assert_eq!(
        redacted("/system.slice/sync@ana.service/job").unwrap(),
        "/sync@.service"
    );
    assert_eq!(redacted("/ana/build"), None);
}
