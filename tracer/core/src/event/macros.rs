//! The shapes that the records of a trace share.

/// Redacts a field by the class that it was given, or else by its type.
macro_rules! redact_field {
    ($field:expr, $host:ident) => {
        $crate::event::privacy::Redact::redact(&mut $field, $host)
    };
    ($field:expr, $host:ident, $class:ident) => {
        $crate::event::privacy::$class(&mut $field, $host)
    };
}

/// Structs whose fields after the `;` are left out of JSON while they are false, zero or null.
/// `= CLASS` after a type says what `--redact` does with the field.
macro_rules! records {
    ($($(#[$meta:meta])* $name:ident {
        $($(#[$need_meta:meta])* $need:ident: $need_type:ty $(= $need_class:ident)?),*;
        $($(#[$may_meta:meta])* $may:ident: $may_type:ty $(= $may_class:ident)?,)*
    })*) => {$(
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
        $(#[$meta])*
        pub struct $name {
            $($(#[$need_meta])* pub $need: $need_type,)*
            $($(#[$may_meta])* #[serde(default, skip_serializing_if = "unset")] pub $may: $may_type,)*
        }

        impl $crate::event::privacy::Redact for $name {
            fn redact(&mut self, _host: &$crate::event::Text) {
                $($crate::event::macros::redact_field!(self.$need, _host $(, $need_class)?);)*
                $($crate::event::macros::redact_field!(self.$may, _host $(, $may_class)?);)*
            }
        }
    )*};
}

macro_rules! choices {
    ($($(#[$meta:meta])* $name:ident { $($(#[$case_meta:meta])* $case:ident,)* })*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
        #[serde(rename_all = "kebab-case")]
        $(#[$meta])*
        pub enum $name { $($(#[$case_meta])* $case,)* }

        $crate::event::privacy::public_types!($name);
    )*};
}

pub(super) use {choices, records, redact_field};
