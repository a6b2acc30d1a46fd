//! What is private in an event.
//!
//! Each field of a record is classed, by its type or by `= CLASS` after the type. Text has no class
//! of its own, so a new field of text does not compile until it is given one of the functions here.

use super::{
    Cgroup, Comm, Device, Errno, Modes, Mount, Pgid, Pid, Request, Seq, Sid, Signal, SignalSet,
    Stream, Streams, Text, Tty, Who,
    inspection::{Channel, FileId},
};

/// A value that can take out of itself what is private.
#[diagnostic::on_unimplemented(note = "class the field with a function of `event/privacy.rs`")]
pub trait Redact {
    /// `host` is the name of the machine, which may be a part of other names.
    fn redact(&mut self, host: &Text);
}

/// Types whose values are never private.
macro_rules! public_types {
    ($($type:ty),*) => {$(
        impl $crate::event::privacy::Redact for $type {
            fn redact(&mut self, _: &$crate::event::Text) {}
        }
    )*};
}
pub(super) use public_types;

public_types!(
    bool, u8, i32, u32, u64, Seq, Errno, Request, Signal, SignalSet
);
public_types!(Comm, Who, Pid, Pgid, Sid);
public_types!(Channel, Device, FileId, Modes, Mount, Stream, Streams, Tty);

impl<T: Redact> Redact for Option<T> {
    fn redact(&mut self, host: &Text) {
        self.iter_mut().for_each(|value| value.redact(host));
    }
}

impl<T: Redact> Redact for Vec<T> {
    fn redact(&mut self, host: &Text) {
        self.iter_mut().for_each(|value| value.redact(host));
    }
}

impl<T: Redact> Redact for Box<T> {
    fn redact(&mut self, host: &Text) {
        (**self).redact(host);
    }
}

impl<T: Redact + Clone> Redact for std::sync::Arc<T> {
    fn redact(&mut self, host: &Text) {
        Self::make_mut(self).redact(host);
    }
}

/// The class of text that the tracer chose itself.
pub fn public<T>(_: &mut T, _: &Text) {}

/// The class of what is removed.
pub fn private<T: Default>(value: &mut T, _: &Text) {
    *value = T::default();
}

/// The class of a cgroup, of which the first word of its unit stays.
pub fn unit_only(cgroup: &mut Option<Cgroup>, host: &Text) {
    *cgroup = cgroup.as_ref().and_then(|path| bare_unit(path, host));
}

/// As `unit_only`, for a field whose presence is a fact of its own.
pub fn unit_or_mark(path: &mut Option<Text>, host: &Text) {
    *path = path.take().map(|path| {
        bare_unit(&Cgroup(path), host).map_or_else(|| Text::new("[redacted]"), |unit| unit.0)
    });
}

/// Programs put ids, hosts and users into a unit's name in every possible form. They put them after
/// a word of their own, or else begin with an id.
fn bare_unit(path: &Cgroup, host: &Text) -> Option<Cgroup> {
    if path.container().is_some() {
        return None;
    }
    let unit = path.unit()?.to_string();
    let (stem, kind) = unit.rsplit_once('.')?;
    let word = first_word(stem);
    let is_private = word.bytes().all(|byte| byte.is_ascii_hexdigit())
        || word.eq_ignore_ascii_case(first_word(&host.to_string()));
    let separator = stem[word.len()..].chars().next();
    let word = if is_private { "redacted" } else { word };
    let rest = match separator {
        None => "",
        Some('@') => "@",
        Some(_) => "-redacted",
    };
    Some(Cgroup(Text::new(format!("/{word}{rest}.{kind}"))))
}

fn first_word(name: &str) -> &str {
    name.split(|letter: char| !letter.is_ascii_alphanumeric())
        .next()
        .unwrap_or_default()
}

#[test]
fn a_unit_keeps_only_its_first_word() {
    let id = "0123456789abcdef".repeat(4);
    let cases = [
        ("/system.slice/nginx.service", Some("/nginx.service")),
        ("/a/sync@ana.service/job", Some("/sync@.service")),
        ("/session-4.scope", Some("/session-redacted.scope")),
        (
            "/actions.runner.org.db7.service",
            Some("/actions-redacted.service"),
        ),
        ("/web3.service", Some("/redacted.service")),
        (
            &format!("/{id}-5a.service"),
            Some("/redacted-redacted.service"),
        ),
        (&format!("/libpod-conmon-{id}.scope"), None),
        ("/machine.slice/machine-db7.scope", None),
        ("/ana/build", None),
    ];
    for (path, expected) in cases {
        let unit = bare_unit(&Cgroup(Text::new(path)), &Text::new("web3.example.org"));
        assert_eq!(unit.map(|unit| unit.0), expected.map(Text::new), "{path}");
    }
}
