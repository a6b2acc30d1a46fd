//! Events, and reading and writing recordings of them.

mod batches;
pub mod destination;
pub mod event;
mod framing;
pub mod header;
mod ids;
pub mod json;
mod migrate;
mod names;
mod notes;
mod parse;
mod pieces;
pub mod reader;
pub mod recorder;
mod source;
mod text;
mod time;
mod tty;

pub use event::{Body, Event, View};
pub use header::{Filter, Header};
pub use ids::{Key, Mount, Pgid, Pid, Seq, Sid, Who};
pub use names::{Errno, Request, Signal, SignalSet};
pub use text::{Comm, Text};
pub use time::{Span, Stamp, Time};
pub use tty::{Device, Modes, Tty};

/// Makes a type a JSON string: written as `$show` gives it, and read with `FromStr`.
macro_rules! json_string {
    ($type:ident, $what:literal) => {
        $crate::trace::json_string!($type, $what, |value| value);
    };
    ($type:ident, $what:literal, |$value:ident| $show:expr) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                let $value = self;
                out.collect_str(&$show)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                struct Visitor;
                impl serde::de::Visitor<'_> for Visitor {
                    type Value = $type;
                    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                        out.write_str($what)
                    }
                    fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<$type, E> {
                        let unexpected = serde::de::Unexpected::Str(text);
                        text.parse().map_err(|_| E::invalid_value(unexpected, &self))
                    }
                }
                from.deserialize_str(Visitor)
            }
        }

        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }
            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({ "type": "string", "description": $what })
            }
        }
    };
}
pub(crate) use json_string;

/// For `skip_serializing_if`: a field at its default is left out.
pub fn unset<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
