//! Events, and the values in them.

mod cgroup;
pub mod command;
pub mod filter;
pub mod header;
mod ids;
pub mod inspection;
pub mod json;
mod kinds;
mod macros;
mod names;
pub mod omission;
pub mod period;
pub mod privacy;
mod records;
pub mod request;
pub mod safe;
mod stream;
mod text;
mod time;
mod tty;

pub use cgroup::Cgroup;
pub use filter::Filter;
pub use header::{Header, Observable};
pub use ids::{Key, Mount, Pgid, Pid, Seq, Sid, Who};
pub use names::{Errno, Request, Signal, SignalSet};
pub use records::*;
pub use stream::{Stream, Streams};
pub use text::{Comm, Text, command_line};
pub use time::{Span, Stamp, Time};
pub use tty::{Device, Modes, Tty};

/// Makes a type a JSON string: written as `$show` gives it, and read with `FromStr`.
macro_rules! json_string {
    ($type:ident, $what:literal) => {
        $crate::event::json_string!($type, $what, |value| value);
    };
    ($type:ident, $what:literal, |$value:ident| $show:expr) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                let $value = self;
                out.collect_str(&$show)
            }
        }

        serde_plain::derive_deserialize_from_fromstr!($type, $what);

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
