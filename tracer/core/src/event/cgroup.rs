//! A cgroup's path, and the unit or container that it stands for.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Text;

/// A path in the unified cgroup hierarchy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Cgroup(pub Text);

/// How engines name a cgroup after its container: what comes before and after the name.
const NAMED: [(&str, &str); 3] = [
    ("lxc.payload.", ""),
    ("systemd-nspawn@", ".service"),
    ("machine-", ".scope"),
];
/// Older LXC, and Proxmox, have one cgroup for each container below this one.
const PARENT_OF_NAMED: &str = "lxc";
const ID_LENGTH: usize = 64;
/// As `docker ps` shows it.
const SHORT_ID_LENGTH: usize = 12;

/// Every engine that has an id in the name puts it last, after words of its own.
fn container<'a>(parent: &str, part: &'a str) -> Option<&'a str> {
    let bare = part.strip_suffix(".scope").unwrap_or(part);
    let last_word = bare.rsplit(['-', ':']).next()?;
    if last_word.len() == ID_LENGTH && last_word.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Some(last_word);
    }
    if parent == PARENT_OF_NAMED {
        return Some(part);
    }
    NAMED
        .iter()
        .find_map(|(before, after)| part.strip_prefix(before)?.strip_suffix(after))
}

impl Cgroup {
    fn parts(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0
            .bytes()
            .split(|byte| *byte == b'/')
            .filter_map(|part| str::from_utf8(part).ok())
    }

    /// The ids or names of the containers that it is in, outermost first.
    fn containers(&self) -> impl Iterator<Item = &str> {
        let parents = std::iter::once("").chain(self.parts());
        parents
            .zip(self.parts())
            .filter_map(|(parent, part)| container(parent, part))
    }

    /// The innermost service or scope.
    pub fn unit(&self) -> Option<Text> {
        self.parts()
            .rfind(|part| part.ends_with(".service") || part.ends_with(".scope"))
            .map(Text::new)
    }

    pub fn container(&self) -> Option<Text> {
        let id = self.containers().last()?;
        Some(Text::new(
            &id.as_bytes()[..if id.len() == ID_LENGTH {
                SHORT_ID_LENGTH
            } else {
                id.len()
            }],
        ))
    }

    /// At any depth. The suffix may be left out.
    pub fn is_in_unit(&self, unit: &Text) -> bool {
        let is_named = |name: &str| name.as_bytes().eq_ignore_ascii_case(unit.bytes());
        let mut units = self
            .parts()
            .filter_map(|part| Some((part, part.rsplit_once('.')?.0)));
        units.any(|(name, stem)| is_named(name) || is_named(stem))
    }

    pub fn is_in_container(&self, start: &Text) -> bool {
        let start = start.bytes();
        self.containers().any(|id| {
            id.as_bytes()
                .get(..start.len())
                .is_some_and(|head| head.eq_ignore_ascii_case(start))
        })
    }

    /// Whether it is that of a login.
    pub fn is_session(&self) -> bool {
        self.unit()
            .is_some_and(|unit| unit.bytes().starts_with(b"session-"))
    }
}

#[test]
fn paths_lead_to_units_and_containers() {
    let id = "0123456789abcdef".repeat(4);
    for path in [
        format!("/system.slice/docker-{id}.scope"),
        format!("/docker/{id}"),
        format!("/machine.slice/libpod-{id}.scope/libpod-payload-{id}"),
        format!("/machine.slice/libpod-conmon-{id}.scope"),
        format!("/kubepods.slice/crio-conmon-{id}.scope"),
        format!("/system.slice/containerd.service/pod1.slice:cri-containerd:{id}"),
        format!("/machine.slice/libpod-{id}.scope/container"),
        format!("/kubepods/besteffort/pod1/{id}"),
    ] {
        let cgroup = Cgroup(Text::new(&path));
        assert_eq!(
            cgroup.container(),
            Some(Text::new("0123456789ab")),
            "{path}"
        );
        assert!(
            cgroup.is_in_container(&Text::new("0123"))
                && !cgroup.is_in_container(&Text::new("123"))
        );
    }
    for (path, name) in [
        ("/machine.slice/machine-db.scope/payload", Some("db")),
        ("/lxc/100/ns/system.slice/cron.service", Some("100")),
        ("/lxc.payload.web/init.scope", Some("web")),
        ("/system.slice/lxc.service", None),
    ] {
        assert_eq!(Cgroup(Text::new(path)).container(), name.map(Text::new));
    }
    let nested = Cgroup(Text::new(
        "/user.slice/user@1000.service/app.slice/sync.service/worker",
    ));
    assert_eq!(nested.unit(), Some(Text::new("sync.service")));
    assert!(
        ["Sync", "user@1000.service", "app.slice"]
            .iter()
            .all(|unit| nested.is_in_unit(&Text::new(unit)))
    );
    assert!(!nested.is_in_unit(&Text::new("syn")));
}
