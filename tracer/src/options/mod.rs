//! The options that several commands share.
//!
//! The core knows nothing of clap, users or files. So its values are made here, from what was typed.

mod filter;
pub mod moment;
mod policy;
pub mod window;

use std::ops::{Deref, DerefMut};

use clap::{ArgMatches, Args, Command, Error, FromArgMatches, Id};

/// Options that together make one value of the core.
pub trait Options: Args {
    type Value;
    fn into_value(self) -> Self::Value;
}

/// The value of some options, as a field of a command's arguments.
pub struct Parsed<O: Options>(pub O::Value);

pub type FilterArgs = Parsed<filter::FilterOptions>;
pub type PolicyArgs = Parsed<policy::PolicyOptions>;

impl<O: Options> Deref for Parsed<O> {
    type Target = O::Value;
    fn deref(&self) -> &O::Value {
        &self.0
    }
}

impl<O: Options> DerefMut for Parsed<O> {
    fn deref_mut(&mut self) -> &mut O::Value {
        &mut self.0
    }
}

impl<O: Options> FromArgMatches for Parsed<O> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, Error> {
        Ok(Self(O::from_arg_matches(matches)?.into_value()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl<O: Options> Args for Parsed<O> {
    fn group_id() -> Option<Id> {
        O::group_id()
    }

    fn augment_args(command: Command) -> Command {
        O::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        O::augment_args_for_update(command)
    }
}
